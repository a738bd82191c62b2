"""The walk affinity, from a problem to its scan and its answers."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

import numpy as np

from scap_core._batches.joint import without_batches
from scap_core._batches.unnamed import warn_of_unnamed_batch
from scap_core._engine.clusters import agreement, components, renumbered
from scap_core._engine.run import Run
from scap_core._input.params import Params
from scap_core._problem.answer import Answer, Level
from scap_core._problem.plateaus import Stretch, is_plateau
from scap_core._problem.problem import Problem
from scap_core._runtime.progress import Progress
from scap_core._runtime.warn import warn
from scap_core._walk.exemplars import along_picks, centralities, through_metacells
from scap_core._walk.levels import nested_levels, support
from scap_core._walk.memory import layout_of
from scap_core._walk.mend import mend
from scap_core._walk.naming import Naming
from scap_core._walk.partitions import DEFAULT, RESOLUTIONS, Partitions
from scap_core._walk.stability import of_points, share_kept


class WalkSolver:
    def __init__(self, problem: Problem, progress: Progress) -> None:
        problem = without_batches(problem, progress.part(0, 0.05, "matching the batches"))
        self._problem, share = problem, 0.7 if problem.known.n_classes else 1
        self._layout = layout_of(problem, progress.part(0.05, share))
        self._naming, self._classes = None, np.empty(0, int)
        if problem.known.n_classes:
            naming = Naming(problem, self._layout, progress.part(share, 1, "spreading the labels"))
            self._classes = naming.classes
            if naming.n_classes:
                self._naming = naming
            elif all(hints.fit is None for hints in problem.known.hints):
                warn("`hints` fit no group of points, so all clusters are new. Check that they belong to these points.")
        self._partitions = Partitions(problem, self._layout, self._naming)

    def survey(self, progress: Progress) -> tuple[list[Level], list[Stretch]]:
        """The partitions are nested, so they hold still wherever their count does. The default leads."""
        counts, nothing = np.array([self._partitions.count_at(one) for one in RESOLUTIONS]), np.empty(0)
        bounds = np.r_[0, np.flatnonzero(np.diff(counts)) + 1, len(counts)].tolist()
        found = [Stretch(a, b - 1, (a + b - 1) // 2, (b - a) / len(counts)) for a, b in pairwise(bounds)]
        chosen = next(stretch for stretch in found if stretch.first <= DEFAULT <= stretch.last)
        crumbs = counts[-1] / 2  # Near the finest level the count holds for want of metacells to split.
        inner = [s for s in found[:-1] if s is not chosen and is_plateau(s) and 1 < counts[s.first] < crumbs]
        inner.sort(key=lambda stretch: -stretch.stability)
        lead = replace(chosen, middle=DEFAULT)
        levels = [Level(float(r), nothing, nothing, int(k)) for r, k in zip(RESOLUTIONS, counts, strict=True)]
        return levels, [lead, *inner]

    def solve(self, params: Params, progress: Progress) -> Answer:
        layout, problem, partitions = self._layout, self._problem, self._partitions
        runs, penalty = layout.runs, layout.penalty
        if params.penalty is not None:
            clusters, runs = partitions.at_penalty(params.penalty, progress.part(0, 0.5))
            penalty = params.penalty
        elif params.n_clusters is not None:
            clusters = partitions.with_count(params.n_clusters)
        else:
            params = replace(params, resolution=params.resolution or 1.0)
            clusters = partitions.at_resolution(params.resolution or 1.0)
        cells, graph, progress = layout.cells, layout.graph, progress.part(0.5, 1)

        if self._naming:
            names = self._naming.assign(clusters, params, progress)
            labels, probabilities, confidence = names.labels, names.probabilities, names.confidence
        else:
            labels, probabilities = mend(layout, clusters, problem.copies, params, progress)
            own_share = probabilities[np.arange(len(labels)), labels]
            confidence = np.where(np.diff(graph.indptr) > 0, own_share, problem.copies > 1)
        progress.report(1)
        used = np.bincount(labels, minlength=probabilities.shape[1]) > 0
        if not used.all():  # A hinted class has got no points.
            labels, probabilities = renumbered(labels), probabilities[:, np.flatnonzero(used)]
        classes = self._classes[used[: len(self._classes)]]

        shared = cells.counts(labels)
        if problem.batches is None and params.resolution == 1:
            sizes = shared.sum(axis=0)
            warn_of_unnamed_batch(shared.T @ layout.leaves.centres / sizes[:, None], sizes, len(classes))
        cell_labels = np.ravel(shared.argmax(axis=1))
        centrality, closest = centralities(layout, labels, cell_labels, confidence), self._closest(runs, cell_labels)
        choices = np.full(len(cells.sizes), -1)
        choices[cells.linked] = np.where(closest.choices >= 0, cells.linked[closest.choices], -1)
        if self._naming:
            exemplars = along_picks(graph, labels, problem.known.given, centrality)
        else:
            exemplars = through_metacells(graph, cells, choices, labels, centrality)
        if not self._naming:  # To keep its cluster, a point must stay with its metacell, and that with the cluster.
            kept = share_kept(shared, partitions.resampled(params, runs))
            confidence = confidence * of_points(kept, shared, cells.of_point, labels)
        answer = Answer(
            labels, exemplars, probabilities, confidence, centrality, cells.of_point, closest, penalty, params
        )
        levels = nested_levels(layout, labels, shared)
        return replace(answer, levels=levels, support=support(layout, shared), classes=classes)

    def _closest(self, runs: list[Run], cell_labels: np.ndarray) -> Run:
        """The run that agrees best with the clusters; of equals, one that converged."""
        cells = self._layout.cells
        if not len(cells.linked):
            return replace(runs[0], converged=True)
        labels, sizes = cell_labels[cells.linked], cells.sizes[cells.linked]
        return max(runs, key=lambda one: (agreement(components(one.choices), labels, sizes), one.converged))
