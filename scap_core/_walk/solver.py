"""The walk affinity, from a problem to its scan and its answers."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from scap_core._batches.joint import without_batches
from scap_core._batches.unnamed import note_unnamed_batch
from scap_core._engine.clusters import agreement, components, renumbered
from scap_core._engine.run import Run
from scap_core._input.params import Params
from scap_core._problem.answer import Answer, Level
from scap_core._problem.plateaus import Stretch, is_plateau
from scap_core._problem.problem import Problem
from scap_core._runtime.findings import Findings
from scap_core._runtime.progress import Progress
from scap_core._walk.exemplars import along_picks, centralities, through_metacells
from scap_core._walk.levels import nested_levels
from scap_core._walk.markers import with_chosen_types
from scap_core._walk.memory import tree_of
from scap_core._walk.naming import Naming
from scap_core._walk.partitions import Partitions
from scap_core._walk.refinement import refine
from scap_core._walk.resolution import DEFAULT, RESOLUTIONS
from scap_core._walk.stability import of_points, share_kept
from scap_core._walk.support import support


class WalkSolver:
    def __init__(self, problem: Problem, progress: Progress) -> None:
        self._problem = problem = without_batches(problem, progress.part(0, 0.05, "matching the batches"))
        self._tree = tree_of(problem, progress.part(0.05, 0.7 if problem.known.n_classes else 1))
        self._naming = self._choice = None
        self._classes = np.arange(problem.known.n_classes)
        if markers := problem.known.markers:
            choosing = progress.part(0.7, 0.7, "choosing the types")
            problem, self._classes, self._choice = with_chosen_types(problem, markers, self._tree, choosing)
            self._problem = problem
        if problem.known.n_classes:
            naming = Naming(problem, self._tree, progress.part(0.7, 1, "spreading the labels"))
            if naming.n_classes:
                self._naming = naming
            elif all(hints.fit is None for hints in problem.known.hints):
                cause = "`hints` fit no group of points, so all clusters are new."
                problem.findings.add("unfit_hints", f"{cause} Check that they belong to these points.")
        self._partitions = Partitions(problem, self._tree, self._naming)

    def survey(self, progress: Progress) -> tuple[list[Level], list[Stretch]]:
        """Return the count at each resolution, and the plateaus: first the default's, then the most stable.

        The partitions are nested, so they hold still wherever their count does.
        """
        counts = np.array([self._partitions.count_at(one) for one in RESOLUTIONS])
        bounds = np.r_[0, np.flatnonzero(np.diff(counts)) + 1, len(counts)].tolist()
        stretches = [Stretch(a, b - 1, (a + b - 1) // 2, (b - a) / len(counts)) for a, b in pairwise(bounds)]
        default = next(stretch for stretch in stretches if stretch.first <= DEFAULT <= stretch.last)
        most = counts[-1] / 2  # Near the finest level the count holds for want of metacells to split.
        others = [s for s in stretches[:-1] if s is not default and is_plateau(s) and 1 < counts[s.first] < most]
        others.sort(key=lambda stretch: -stretch.stability)
        nothing = np.empty(0)
        levels = [Level(float(r), nothing, nothing, int(k)) for r, k in zip(RESOLUTIONS, counts, strict=True)]
        return levels, [replace(default, middle=DEFAULT), *others]

    def solve(self, params: Params, findings: Findings, progress: Progress) -> Answer:
        tree = self._tree
        metacells = tree.metacells
        runs = tree.runs
        if params.penalty is not None:
            clusters, runs = self._partitions.at_penalty(params.penalty, progress.part(0, 0.5))
        elif params.n_clusters is not None:
            clusters = self._partitions.with_count(params.n_clusters)
        else:
            params = replace(params, resolution=params.resolution or 1.0)
            clusters = self._partitions.at_resolution(params.resolution or 1.0)
        assigning = progress.part(0.5, 1)
        labels, probabilities, confidence, classes = self._assign_points(clusters, params, findings, assigning)

        if self._problem.batches is None and self._naming:
            parts = tree.dendrogram.default_cut[metacells.of_point]
            note_unnamed_batch(self._problem, tree.embedding, labels, len(classes), parts, findings)
        shared = metacells.counts(labels)
        metacell_labels = np.ravel(shared.argmax(axis=1))
        centrality = centralities(tree, labels, metacell_labels, confidence)
        closest = self._closest_run(runs, metacell_labels)
        if self._naming:
            exemplars = along_picks(tree.graph, labels, self._problem.known.given, centrality)
        else:
            choices = np.full(len(metacells.sizes), -1)
            choices[metacells.linked] = np.where(closest.choices >= 0, metacells.linked[closest.choices], -1)
            exemplars = through_metacells(tree.graph, metacells, choices, labels, centrality)
            # To keep its cluster, a point must stay with its metacell, and that with the cluster.
            kept = share_kept(shared, self._partitions.resampled(params, runs))
            confidence = confidence * of_points(kept, shared, metacells.of_point, labels)

        penalty = tree.penalty if params.penalty is None else params.penalty
        answer = Answer(
            labels, exemplars, probabilities, confidence, centrality, metacells.of_point, closest, penalty, params
        )
        levels = nested_levels(tree, labels, shared)
        ratings = self._choice.ratings(labels) if self._choice else None
        return replace(
            answer, levels=levels, support=support(tree, shared), classes=self._classes[classes], ratings=ratings
        )

    def _assign_points(
        self, clusters: np.ndarray, params: Params, findings: Findings, progress: Progress
    ) -> tuple[np.ndarray, sp.csr_array, np.ndarray, np.ndarray]:
        """Return the points' labels, probabilities and confidence, and the known classes that got points."""
        copies = self._problem.copies
        if self._naming:
            labels, probabilities, confidence = self._naming.assign(clusters, params, findings, progress)
            classes = self._naming.classes
        else:
            labels, probabilities = refine(self._tree, clusters, copies, params, progress)
            has_edges = np.diff(self._tree.graph.indptr) > 0
            confidence = np.where(has_edges, probabilities[np.arange(len(labels)), labels], copies > 1)
            classes = np.empty(0, int)
        progress.report(1)
        used = np.bincount(labels, minlength=probabilities.shape[1]) > 0
        if not used.all():
            labels = renumbered(labels)
            probabilities = probabilities[:, np.flatnonzero(used)]
        return labels, probabilities, confidence, classes[used[: len(classes)]]

    def _closest_run(self, runs: list[Run], metacell_labels: np.ndarray) -> Run:
        """Return the run that agrees best with the clusters; of equals, one that converged."""
        linked = self._tree.metacells.linked
        if not len(linked):
            return replace(runs[0], converged=True)
        labels = metacell_labels[linked]
        sizes = self._tree.metacells.sizes[linked]
        return max(runs, key=lambda one: (agreement(components(one.choices), labels, sizes), one.converged))
