"""Known classes under the walk affinity: every unlabelled point picks a label node, or a new cluster."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from scap_core._engine.clusters import membership
from scap_core._input.params import Params
from scap_core._labels.classes import TINY, ClassScorer
from scap_core._labels.discover import found_clusters, novelty
from scap_core._labels.seeds import Seeds
from scap_core._problem.problem import Problem
from scap_core._runtime.progress import Progress
from scap_core._runtime.warn import warn
from scap_core._tree.layout import Layout
from scap_core._walk.picking import keep_sizes, pick_nodes

SHARPNESS = 0.65  # The power on class scores that makes them match how often they are right.


class Naming:
    """`regions` gives each node of the tree the node that would found a new cluster there, or -1."""

    def __init__(self, problem: Problem, layout: Layout, scorer: ClassScorer, sown: Seeds, progress: Progress) -> None:
        self._problem, self._layout, self._scorer = problem, layout, scorer
        known, cells, tree = problem.known, layout.cells, layout.tree
        self.n_classes, seeds = len(sown.classes), sown.codes
        self._scores, self._agreement, around = scorer.scores(seeds, self.n_classes, sown.weights, progress)
        self._agreement[seeds != known.codes] = 0
        labelled = np.zeros((len(cells.sizes), self.n_classes))
        np.add.at(labelled, (cells.of_point[seeds >= 0], seeds[seeds >= 0]), 1)
        self.seeded_cells = np.bincount(cells.of_point, known.given | (seeds >= 0)) > 0
        self._reached = (np.bincount(cells.parts, labelled.any(axis=1)) > 0)[cells.parts]
        expected, remoteness = membership(cells.of_point).T @ self._scores, None
        if around:
            centres = tree.summed(layout.leaves.centres * cells.sizes[:, None]) / tree.sizes[:, None]
            remoteness = around.remoteness(centres).min(axis=1)
        self.novelty = novelty(tree, labelled, expected, remoteness, self._reached) * problem.params.discover
        founded = found_clusters(tree, self.novelty, expected, problem.params, progress.part(1, 1))
        self.novelty[~tree.greatest_above(founded)] = self.novelty[~tree.greatest_above(founded)].clip(max=0.99)
        taken = tree.summed(tree.highest(founded)[: tree.n_leaves] >= 0) > 0
        self.regions = tree.highest(founded | (~taken & (self.novelty > 0)))

    def assign(
        self, new: np.ndarray, params: Params, progress: Progress
    ) -> tuple[np.ndarray, sp.csr_array, np.ndarray]:
        """From each metacell's new cluster (0 and up, or -1), return labels, probabilities and confidence."""
        known, of_point, n_known = self._problem.known, self._layout.cells.of_point, self.n_classes
        # New clusters that border on another compete for points. Those that are whole components do not.
        edges = self._layout.cells.graph.tocoo()
        bordering = np.setdiff1d(new[edges.row[new[edges.row] != new[edges.col]]], -1)
        clusters = np.r_[:n_known, n_known + bordering]
        homes = np.where(new >= 0, n_known + new, -1)[of_point]
        homes[known.given], scores = -1, self._scores
        if len(bordering):
            scores = self._scorer.with_new(scores, homes[:, None] == clusters[n_known:], progress)

        penalties = np.zeros(scores.shape[1])
        penalties[:n_known] = (params.penalty or 0) if params.label_penalty is None else params.label_penalty
        apart = (homes >= 0) & ~np.isin(homes, clusters)
        labels = np.where(apart, homes, known.codes)
        free = np.flatnonzero(labels < 0)
        choices, shares = pick_nodes(SHARPNESS * np.log(scores[free] + TINY), penalties, params, progress)
        labels[free], copies = clusters[choices], self._problem.copies
        floor = np.r_[np.zeros(n_known), np.bincount(homes[homes >= 0] - n_known, copies[homes >= 0], new.max() + 1)]
        bounds = np.zeros(len(labels) + 1, np.int64)
        bounds[free + 1] = np.diff(shares.indptr)
        probabilities = sp.csr_array(
            (shares.data, clusters[shares.indices], bounds.cumsum()), (len(labels), len(floor))
        )
        probabilities = probabilities + membership(labels, len(floor), (apart | known.given).astype(np.float32))
        labels = keep_sizes(labels, homes, copies, floor.clip(max=max(2, params.min_cluster_size)))

        confidence = probabilities[np.arange(len(labels)), labels]
        # Doubt about known or new counts half: not at all would suit complete labels, and in full hidden kinds.
        chance_of_new = 1 - 1 / (1 + self._layout.tree.greatest_above(self.novelty))[of_point]
        confidence *= 1 - np.where(labels < n_known, chance_of_new, 1 - chance_of_new) / 2
        confidence[known.given] = self._agreement[known.given]
        stranded = ~self._reached[of_point] & (labels < n_known) & ~known.given
        if stranded.any() and not self._layout.places.shape[1]:
            confidence[stranded] = 0
            warn(
                f"{copies[stranded].sum():,} points have no path in the graph to any labelled point, so their class "
                "is a guess with confidence 0. Label some of them, pass features, or let `discover` be True."
            )
        return labels, probabilities, confidence
