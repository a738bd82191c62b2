"""The walk affinity, from a problem to its scan and its answers."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from scap_core._engine.clusters import agreement, components, renumbered
from scap_core._engine.run import Run
from scap_core._input.params import Params
from scap_core._labels.naming import Naming
from scap_core._problem.answer import Answer, Level
from scap_core._problem.plateaus import Stretch, is_plateau, stretches
from scap_core._problem.problem import Problem
from scap_core._runtime.progress import Progress
from scap_core._tree.layout import Layout
from scap_core._tree.mend import mend
from scap_core._walk.exemplars import centralities, nearest_members, through_metacells
from scap_core._walk.partitions import DEFAULT, RESOLUTIONS, Partitions, count_clusters, nearest_step


class WalkSolver:
    def __init__(self, problem: Problem, progress: Progress) -> None:
        self._problem = problem
        share = 0.5 if problem.known.n_classes else 1
        self._layout = Layout.of(problem, progress.part(0, share))
        spreading = progress.part(share, 1, "spreading the labels")
        self._naming = Naming(problem, self._layout, spreading) if problem.known.n_classes else None
        self._partitions = Partitions(problem, self._layout, self._naming)

    def survey(self, progress: Progress) -> tuple[list[Level], list[Stretch]]:
        levels = self._levels
        found = stretches(levels)
        # The clusters at resolution 1 are each the most stable of their branch of the tree, so that level leads.
        chosen = next(stretch for stretch in found if stretch.first <= DEFAULT <= stretch.last)
        crumbs = levels[-1].n_clusters / 2  # Near the finest level the count holds for want of metacells to split.
        inner = [s for s in found[:-1] if s is not chosen and is_plateau(s) and 1 < levels[s.first].n_clusters < crumbs]
        inner.sort(key=lambda stretch: -stretch.stability)
        lead = replace(chosen, middle=DEFAULT, stability=max(s.stability for s in [chosen, *inner]))
        return levels, [lead, *inner]

    def solve(self, params: Params, progress: Progress) -> Answer:
        layout, problem, partitions = self._layout, self._problem, self._partitions
        runs, penalty = layout.runs, layout.penalty
        if params.penalty is not None:
            seeds, runs = partitions.at_penalty(params.penalty, progress.part(0, 0.5))
            penalty = params.penalty
        elif params.n_clusters is not None:
            seeds = partitions.with_count(params.n_clusters)
        else:
            params = replace(params, resolution=params.resolution or 1.0)
            seeds = partitions.by_resolution[nearest_step(params.resolution or 1.0)]
        cells, graph, progress = layout.cells, layout.graph, progress.part(0.5, 1)

        if self._naming:
            labels, probabilities, confidence = self._naming.assign(partitions.complete_new(seeds), params, progress)
        else:
            clusters, min_size = partitions.complete(seeds), params.min_cluster_size
            labels, probabilities = mend(
                layout.plain_graph, cells, clusters, problem.copies, min_size, params.n_jobs, progress
            )
            own_share = probabilities[np.arange(len(labels)), labels]
            confidence = np.where(np.diff(graph.indptr) > 0, own_share, problem.copies > 1)
        progress.report(1)

        centrality = centralities(layout, labels, confidence)
        closest = self._closest(runs, cells.labelled_by(labels))
        choices = np.full(len(cells.sizes), -1)
        choices[cells.linked] = np.where(closest.choices >= 0, cells.linked[closest.choices], -1)
        exemplars = through_metacells(graph, cells, choices, labels, centrality)
        for known_class in range(problem.known.n_classes):
            progress.report(1)
            rows = np.flatnonzero(labels == known_class)
            exemplars[rows] = nearest_members(graph, rows, problem.known.given, centrality)
        return Answer(
            labels, exemplars, probabilities, confidence, centrality, cells.of_point, closest, penalty, params
        )

    @cached_property
    def _levels(self) -> list[Level]:
        sizes, n_known = self._layout.cells.sizes, self._problem.known.n_classes
        levels: list[Level] = []
        previous, level = None, None
        for resolution, seeds in zip(RESOLUTIONS, self._partitions.by_resolution, strict=True):
            if level is None or not np.array_equal(seeds, previous):  # type: ignore[arg-type]
                count = n_known + count_clusters(seeds)
                level = Level(0, renumbered(seeds + 1), sizes, count)
            levels.append(replace(level, resolution=float(resolution)))
            previous = seeds
        return levels

    def _closest(self, runs: list[Run], cell_labels: np.ndarray) -> Run:
        """The run that agrees best with the clusters; of equals, one that converged."""
        cells = self._layout.cells
        if not len(cells.linked):
            return replace(runs[0], converged=True)
        labels, sizes = cell_labels[cells.linked], cells.sizes[cells.linked]
        return max(runs, key=lambda one: (agreement(components(one.choices), labels, sizes), one.converged))
