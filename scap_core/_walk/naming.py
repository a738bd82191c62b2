"""Name the points in two runs of the semi-supervised model.

The first run has the knowledge as the user gave it. It shows which classes are present, and which points fit none.
The second has a discriminant that is fitted to the first run's answer, and a node for each candidate new cluster.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from scap_core._input.labels import UNKNOWN
from scap_core._input.params import Params
from scap_core._labels.calibration import exponent_for, sharpened
from scap_core._labels.evidence import ClassShapes
from scap_core._labels.hints import Opinion, denied, renamed, subgroups
from scap_core._labels.model import Model
from scap_core._labels.novelty import design_effect, probability_of_new_class
from scap_core._labels.separation import mixed
from scap_core._labels.short_rows import NEGLIGIBLE
from scap_core._labels.tables import has_entries, one_hot, row_argmax, scaled_rows, widened
from scap_core._labels.walks import Walks, slips
from scap_core._problem.problem import Problem
from scap_core._runtime.findings import Findings
from scap_core._runtime.progress import Progress
from scap_core._tree.cluster_tree import ClusterTree
from scap_core._walk.refinement import keep_sizes

NODE_PENALTY = 2.0  # For a node without labels. Two or three points that are sure of it can pay that.


class Names(NamedTuple):
    labels: np.ndarray
    probabilities: sp.csr_array
    confidence: np.ndarray


@dataclass(frozen=True)
class _FirstRun:
    seeds: np.ndarray  # metacells by classes: the points with a label or a hint
    shapes: ClassShapes
    probabilities: sp.csr_array


class Naming:
    """The first run, which does not depend on how many clusters are asked for.

    Attributes
    ----------
    classes
        The known classes that are present.
    odds
        Per metacell, the odds that it is of none of them.
    seeded
        Per metacell, whether it holds a label or a hint.
    """

    def __init__(self, problem: Problem, tree: ClusterTree, progress: Progress) -> None:
        self._problem = problem
        self._tree = tree
        self._model = Model(tree.graph, tree.metacells.order)
        self._walks = Walks(tree.metacells)
        known = problem.known
        self._with_priors = any(hints.fit for hints in known.hints)
        codes = np.where(slips(self._walks, tree.metacells.of_point, known.codes), UNKNOWN, known.codes)
        opinion = self._tested_opinion(codes, progress.part(0, 0.5)) if known.hints else None
        first = self._first_run(codes, opinion, progress.part(0.5, 1))

        self._undescribed = self._probability_of_none(first, opinion)
        named = row_argmax(first.probabilities)[self._undescribed <= 0.5]
        self.classes = np.setdiff1d(np.r_[named, known.codes], UNKNOWN)
        mean_undescribed = np.bincount(tree.metacells.of_point, self._undescribed) / tree.metacells.sizes
        self.odds = mean_undescribed / (1 - mean_undescribed).clip(min=1e-6)
        self.seeded = first.seeds.any(axis=1)

        self._labels = one_hot(codes, known.n_classes)[:, self.classes]
        self._hints = None if opinion is None else opinion.classes[:, self.classes]
        self._seeds = first.seeds[:, self.classes]
        self._members = first.probabilities[:, self.classes].power(2)

    @property
    def n_classes(self) -> int:
        return len(self.classes)

    def _first_run(self, codes: np.ndarray, opinion: Opinion | None, progress: Progress) -> _FirstRun:
        n_classes, params = self._problem.known.n_classes, self._problem.params
        seeds = one_hot(codes if opinion is None else np.where(codes == UNKNOWN, opinion.guesses, codes), n_classes)
        counts = self._tree.metacells.sums(seeds)
        # A few labels cannot show how a class varies, so their neighbours help.
        labelled = np.flatnonzero(codes != UNKNOWN)
        members = seeds + self._model.transitions(labelled).T @ seeds[labelled]
        shapes = ClassShapes.fit(self._tree, self._walks, counts, n_classes, members, self._with_priors)
        hints = None if opinion is None else opinion.classes
        evidence = shapes.evidence(hints, params.n_jobs, progress.part(0, 0.3))
        labels = one_hot(codes, n_classes)
        if opinion is None:  # Labels say which classes are present, and their walks have already followed the graph.
            probabilities = self._model.node_picks(labels, evidence)
        else:
            penalties = self._penalties(np.arange(n_classes), params)
            probabilities = self._model.solve(labels, evidence, penalties, params, progress.part(0.3, 1))
        return _FirstRun(counts.toarray(), shapes, probabilities)

    def _tested_opinion(self, codes: np.ndarray, progress: Progress) -> Opinion:
        """Run on the hints alone, and test them on the groups of points that share a default cluster and a class."""
        problem, dendrogram = self._problem, self._tree.dendrogram
        alone = self._first_run(np.full_like(codes, UNKNOWN), Opinion.of(problem.known), progress)
        probabilities = alone.probabilities
        if any(hints.noisy for hints in problem.known.hints):
            # Points that were grouped by their own stray signs would pass any test on those signs.
            probabilities = self._model.neighbor_means(probabilities) + NEGLIGIBLE * probabilities
        hinted = row_argmax(probabilities)
        clusters = dendrogram.default_cut[self._tree.metacells.of_point]
        opinion = Opinion.of(problem.known, subgroups(clusters, hinted), problem.point_of_row)
        hinted[opinion.undescribed > 0.5] = UNKNOWN
        deniable = (hinted == UNKNOWN) | (not all(hints.gated for hints in problem.known.hints))
        against = denied(codes, clusters, hinted) & deniable
        opinion = opinion.without(against, renamed(codes, hinted, against))
        return opinion if problem.params.discover else opinion.closed()

    def _probability_of_none(self, first: _FirstRun, opinion: Opinion | None) -> np.ndarray:
        """Per point. Where a hint speaks it decides, and elsewhere the lack of labels and hints does."""
        tree, params = self._tree, self._problem.params
        if not params.discover:
            return np.zeros(self._problem.n_points)
        if opinion is not None and opinion.spoken.all():
            return opinion.undescribed.astype(float)
        members = tree.metacells.sums(first.probabilities).toarray()
        effect = design_effect(self._problem.known.given, self._problem.batches)
        missed = probability_of_new_class(tree, first.seeds, members, first.shapes.discriminant, effect)
        missed = missed[tree.metacells.of_point]
        if opinion is None:
            return missed
        return np.where(opinion.spoken, opinion.undescribed, missed) * ~self._named_by_labels(first)

    def _named_by_labels(self, first: _FirstRun) -> np.ndarray:
        """Mark the points that would join a class which no hint knows, in a default cluster that has labels of it.

        Such labels are given to name a cluster that came out as new, so they speak for all of it.
        """
        known = self._problem.known
        classes = row_argmax(first.probabilities)
        is_hinted = np.isin(classes, np.concatenate([hints.classes for hints in known.hints]))
        groups = subgroups(self._tree.dendrogram.default_cut[self._tree.metacells.of_point], classes)
        has_labels = np.bincount(groups, known.given & (known.codes == classes)) > 0
        return has_labels[groups] & ~is_hinted

    def _penalties(self, classes: np.ndarray, params: Params) -> np.ndarray:
        """By default a class with labels costs nothing, since its labelled points pick it in any case."""
        chosen = params.penalty if params.label_penalty is None else params.label_penalty
        if chosen is not None:
            return np.full(len(classes), chosen, float)
        return np.where(np.isin(classes, self._problem.known.codes), 0, NODE_PENALTY)

    def assign(self, candidates: np.ndarray, params: Params, findings: Findings, progress: Progress) -> Names:
        """Make the second run. `candidates` gives each metacell the number of a new cluster, or -1."""
        known = self._problem.known
        homes = np.where(candidates >= 0, self.n_classes + candidates, -1)[self._tree.metacells.of_point]
        homes[known.given] = -1
        probabilities, evidence = self._second_run(homes, self.n_classes + candidates.max() + 1, params, progress)

        labels = row_argmax(probabilities)
        labels = np.where(labels < 0, homes, labels)
        labels[known.given] = np.searchsorted(self.classes, known.codes[known.given])
        if (stranded := labels < 0).any():
            labels[stranded] = np.bincount(labels[~stranded], minlength=1).argmax()
            rows = stranded[self._problem.point_of_row]
            message = (
                f"{rows.sum():,} points have no path in the graph to any class that they may pick, so their class is a "
                "guess with confidence 0. Label some of them, pass features, lower `label_penalty`, or let `discover` "
                "be True."
            )
            findings.add("stranded", message, rows)
        labels = self._with_least_sizes(labels, homes, probabilities.shape[1], params)
        return self._calibrated(labels, probabilities, evidence)

    def _second_run(
        self, homes: np.ndarray, n_nodes: int, params: Params, progress: Progress
    ) -> tuple[sp.csr_array, sp.csr_array]:
        """Return the probabilities and the evidence, as points by nodes: the classes, and then the candidates.

        `homes` is each point's candidate, or -1. One more node takes the doubt of the points that are in no
        candidate, so a row of probabilities may sum to less than 1.
        """
        metacells = self._tree.metacells
        asked_for = (homes >= 0) & (self.odds <= 1)[metacells.of_point]  # by `n_clusters`, `resolution` or `penalty`
        undescribed = np.where(asked_for, 1, self._undescribed)
        founders = one_hot(homes, n_nodes)
        members = widened(scaled_rows(self._members, homes < 0), n_nodes) + scaled_rows(founders, undescribed)
        starts = metacells.sums(founders) + widened(sp.csr_array(self._seeds), n_nodes)
        shapes = ClassShapes.fit(self._tree, self._walks, starts, self.n_classes, members, self._with_priors)
        evidence = widened(shapes.evidence(self._hints, params.n_jobs, progress.part(0, 0.3)), n_nodes + 1)

        doubt_node = np.where(homes >= 0, homes, n_nodes)
        doubt = one_hot(np.where(undescribed > NEGLIGIBLE, doubt_node, -1), n_nodes + 1)
        strength = evidence.sum(axis=1).clip(min=1)
        evidence = scaled_rows(evidence, 1 - undescribed) + scaled_rows(doubt, undescribed * strength)

        penalties = np.full(n_nodes + 1, params.penalty or NODE_PENALTY)
        penalties[: self.n_classes] = self._penalties(self.classes, params)
        penalties[n_nodes] = 0
        labels = widened(self._labels, n_nodes + 1)
        probabilities = self._model.solve(labels, evidence, penalties, params, progress.part(0.3, 1))
        if self._with_priors and shapes.discriminant is not None:  # Neighbours cannot vouch for a doublet.
            mixtures = mixed(self._tree.embedding, shapes.discriminant)
            probabilities = scaled_rows(probabilities, 1 - (homes < 0) * mixtures / 2)
        return probabilities[:, :n_nodes], evidence

    def _with_least_sizes(self, labels: np.ndarray, homes: np.ndarray, n_nodes: int, params: Params) -> np.ndarray:
        """A candidate that nobody picks is dropped, unless `n_clusters` counts on it. None is left too small."""
        copies = self._problem.copies
        at_home = np.bincount(homes[homes >= 0], copies[homes >= 0], n_nodes)
        least = at_home.clip(max=max(2, params.min_cluster_size))
        if params.n_clusters is None:
            least *= np.bincount(labels, minlength=n_nodes) > 0
        return keep_sizes(labels, homes, copies, least)

    def _calibrated(self, labels: np.ndarray, raw: sp.csr_array, evidence: sp.csr_array) -> Names:
        """The confidence is the probability of a point's own cluster; for a labelled point, without its label."""
        # In flat data classes are seldom Gaussian, so more labels do not make the discriminant right.
        n_dimensions = 0 if self._tree.null_model.flat else self._tree.embedding.shape[1]
        exponent = exponent_for(labels, self._labels.sum(axis=0), n_dimensions)
        probabilities = sharpened(raw, exponent)
        confidence = probabilities[np.arange(len(labels)), labels]
        if len(labelled := np.flatnonzero(has_entries(self._labels))):
            unlabelled = self._model.one_step(labelled, widened(raw, evidence.shape[1]), evidence)
            unlabelled = sharpened(unlabelled[:, : raw.shape[1]], exponent)
            confidence[labelled] = unlabelled[np.arange(len(labelled)), labels[labelled]]
        return Names(labels, probabilities, confidence)
