"""The clusters of metacells that each way of setting the scale asks for.

A partition gives each metacell the number of its cluster, or -1 if it is left over. With known labels only the new
clusters are numbered, and the left-over metacells go to the known classes.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from scap_core._engine.clusters import agreement, best_of_each, components, renumbered
from scap_core._engine.run import Run
from scap_core._labels.naming import Naming
from scap_core._problem.problem import Problem
from scap_core._runtime.progress import Progress
from scap_core._tree.choose import LEFT_OVER_COST, RESOLUTION_POWER, at_resolutions, exactly, worth_at_a_count
from scap_core._tree.ladder import climb
from scap_core._tree.layout import Layout
from scap_core._tree.mend import absorb, adopt

STEPS_PER_OCTAVE = 6
RESOLUTIONS = 2.0 ** (np.arange(-8 * STEPS_PER_OCTAVE, 6 * STEPS_PER_OCTAVE + 1) / STEPS_PER_OCTAVE)
DEFAULT = 8 * STEPS_PER_OCTAVE  # Where the resolution is 1.
WALK_AT_A_PENALTY = 8.0  # Steps: long enough to pass between metacells, and short enough that the penalty decides.


def nearest_step(resolution: float) -> int:
    return int(np.abs(np.log(RESOLUTIONS) - np.log(resolution)).argmin())


class Partitions:
    def __init__(self, problem: Problem, layout: Layout, naming: Naming | None) -> None:
        self._problem, self._layout, self._naming = problem, layout, naming
        self._rows = np.bincount(layout.cells.of_point, problem.copies)
        self._min_size = problem.params.min_cluster_size
        self._nothing = np.full(len(self._rows), -1)

    @cached_property
    def by_resolution(self) -> list[np.ndarray]:
        """A partition for each of RESOLUTIONS. Going up from 1 the count never falls, and going down never rises."""
        tree = self._layout.tree
        if not self._problem.params.discover:
            return [self._nothing] * len(RESOLUTIONS)
        allowed = (tree.summed(self._rows) >= self._min_size) & (tree.sizes > 1)
        found = list(at_resolutions(tree, self._layout.chance, allowed, RESOLUTIONS).T)
        if self._naming:
            novel = tree.highest(self._naming.novelty[:, None] * RESOLUTIONS**RESOLUTION_POWER > 1)[: tree.n_leaves]
            found = [self._new_clusters(seeds, region) for seeds, region in zip(found, novel.T, strict=True)]
        counts = [count_clusters(seeds) for seeds in found]
        for step, steps in ((1, range(DEFAULT + 1, len(found))), (-1, range(DEFAULT - 1, -1, -1))):
            for k in steps:
                if step * (counts[k] - counts[k - step]) < 0:
                    found[k], counts[k] = found[k - step], counts[k - step]
        return found

    def with_count(self, n_clusters: int) -> np.ndarray:
        tree, default = self._layout.tree, self.by_resolution[DEFAULT]
        count = max(0, n_clusters - self._problem.known.n_classes)
        if count_clusters(default) == count or not self._problem.params.discover:
            return default
        allowed, worth = tree.summed(self._rows) >= max(2, self._min_size), worth_at_a_count(tree)
        if self._naming:
            novelty = self._naming.novelty
            worth = np.where(
                allowed & (novelty > 0), tree.shares * (1 - 1 / (1 + novelty)) * (1 + worth / tree.shares), -np.inf
            )
            return exactly(tree, worth, np.zeros(len(worth)), count)
        roots = tree.parents < 0
        # Separate points that would fill half an average cluster are never left over.
        large_and_apart = (tree.is_component | tree.bridges) & allowed & (2 * count * tree.shares >= 1)
        left_over = np.where(roots | large_and_apart, -np.inf, -LEFT_OVER_COST * tree.shares)
        return exactly(tree, np.where(allowed | roots, worth, -np.inf), left_over, count)

    def at_penalty(self, penalty: float, progress: Progress) -> tuple[np.ndarray, list[Run]]:
        """The clusters of the run that agrees best with the others, at one length of walk. Also return the runs."""
        layout, cells = self._layout, self._layout.cells
        runs = climb(layout.walks, np.array([WALK_AT_A_PENALTY]), penalty, self._problem, progress)
        seeds = len(cells.sizes) + np.arange(len(cells.sizes))
        if len(cells.linked):
            found = [components(one.choices) for one in runs]
            sizes = cells.sizes[cells.linked]
            seeds[cells.linked] = max(found, key=lambda one: sum(agreement(one, other, sizes) for other in found))
        if self._naming:
            labelled = np.bincount(seeds, self._naming.labelled_cells) > 0
            return self._large(np.where(labelled[seeds] | (not self._problem.params.discover), -1, seeds)), runs
        return self._large(seeds), runs

    def complete(self, seeds: np.ndarray) -> np.ndarray:
        """Give every metacell a cluster, numbered from 0."""
        layout = self._layout
        clusters = absorb(layout.cells, seeds)
        if (clusters < 0).any() and (clusters >= 0).any() and layout.centres is not None:
            clusters = adopt(layout.centres, clusters, layout.parts)
        return renumbered(np.where(clusters < 0, clusters.max() + 1 + layout.parts, clusters))

    def complete_new(self, seeds: np.ndarray) -> np.ndarray:
        """Number the new clusters from 0. In a component that has no label, they take in the left-over metacells."""
        assert self._naming
        new = np.where(self._naming.reached_cells, seeds, absorb(self._layout.cells, seeds))
        new[new >= 0] = renumbered(new[new >= 0])
        return new

    def _new_clusters(self, seeds: np.ndarray, regions: np.ndarray) -> np.ndarray:
        """Cut the novel regions into the clusters that `seeds` has there. A region without any is one cluster."""
        inside = np.flatnonzero((regions >= 0) & (seeds >= 0))
        new = np.where(np.isin(regions, regions[inside]) | (regions < 0), -1, len(self._layout.tree.sizes) + regions)
        new[inside] = seeds[inside]
        heaviest = (
            inside[best_of_each(regions[inside], self._rows[inside])[regions.clip(0, regions[inside].max())]]
            if len(inside)
            else 0
        )
        return self._large(np.where((new < 0) & (regions >= 0), new[heaviest], new))

    def _large(self, seeds: np.ndarray) -> np.ndarray:
        sizes = np.bincount(seeds + 1, self._rows)[seeds + 1]
        return np.where(sizes >= max(2, self._min_size), seeds, -1)


def count_clusters(seeds: np.ndarray) -> int:
    return int(np.count_nonzero(np.bincount(seeds + 1)[1:]))
