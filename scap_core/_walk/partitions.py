"""The clusters of metacells that each way of setting the scale asks for.

A partition gives each metacell the number of its cluster. With known classes only the new clusters are numbered, and
the metacells at -1 go to the classes. Each *step* makes one more cluster: it cuts a link, or founds the first new one.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from scap_core._engine.clusters import agreement, best_of_each, components, renumbered
from scap_core._engine.run import Run
from scap_core._input.params import Params
from scap_core._problem.problem import Problem
from scap_core._runtime.progress import Progress
from scap_core._tree.cluster_tree import ClusterTree
from scap_core._tree.diffusion import run_at_lengths
from scap_core._walk.naming import Naming
from scap_core._walk.resolution import schedule
from scap_core._walk.stability import resampled_priorities

WALK_AT_A_PENALTY = 8.0  # Steps: long enough to pass between metacells, and short enough that the penalty decides.


class Partitions:
    def __init__(self, problem: Problem, tree: ClusterTree, naming: Naming | None) -> None:
        self._problem = problem
        self._tree = tree
        self._naming = naming
        self._n_rows = np.bincount(tree.metacells.of_point, problem.copies)
        self._least_rows = max(2, problem.params.min_cluster_size)
        self._priorities = self._priorities_beside(naming) if naming else tree.dendrogram.priorities
        self._n_first = naming.n_classes if naming else tree.dendrogram.n_roots
        self._order, self._resolutions = schedule(self._priorities, self._n_first)

    def _priorities_beside(self, naming: Naming) -> np.ndarray:
        """Return one for each link, and then for each root. A link needs a new cluster on each side."""
        dendrogram = self._tree.dendrogram
        large_enough = dendrogram.summed(self._n_rows) >= self._least_rows
        wholly_new = dendrogram.least_of_leaves(naming.odds) * large_enough
        holds_new = dendrogram.greatest_below(wholly_new)
        new_on_both_sides = holds_new[dendrogram.children].min(axis=1) * (1 - 1e-9)  # Its root comes first.
        return np.r_[np.minimum(dendrogram.priorities, new_on_both_sides), holds_new[dendrogram.parents < 0]]

    def count_at(self, resolution: float) -> int:
        return self._n_first + int(np.searchsorted(self._resolutions, resolution))

    def at_resolution(self, resolution: float) -> np.ndarray:
        return self.with_count(self.count_at(resolution))

    def with_count(self, n_clusters: int) -> np.ndarray:
        steps = self._order[: max(0, n_clusters - self._n_first)]
        return self._new_clusters(steps, self._naming) if self._naming else self._tree.dendrogram.cut(steps)

    def at_penalty(self, penalty: float, progress: Progress) -> tuple[np.ndarray, list[Run]]:
        """Return the clusters of the run that agrees best with the others, at one length of walk; and the runs."""
        metacells = self._tree.metacells
        runs = run_at_lengths(self._tree.diffusion, np.array([WALK_AT_A_PENALTY]), penalty, self._problem, progress)
        best = runs[0]
        if len(metacells.linked):
            partitions = [components(one.choices) for one in runs]
            sizes = metacells.sizes[metacells.linked]
            agreements = [sum(agreement(one, other, sizes) for other in partitions) for one in partitions]
            best = runs[np.argmax(agreements)]
        clusters = self._of_run(best)
        if self._naming:
            is_new = (np.bincount(clusters, self._naming.seeded) == 0) & self._problem.params.discover
            clusters = _numbered(np.where(is_new[clusters], clusters, -1))
        return clusters, runs

    def resampled(self, params: Params, runs: list[Run]) -> Iterator[np.ndarray]:
        """Yield partitions that a subset of the points might give at this scale, where no class is known.

        A penalty does not use the dendrogram, so its `runs` stand in.
        """
        if params.penalty is not None:
            yield from map(self._of_run, runs)
            return
        dendrogram = self._tree.dendrogram
        for priorities in resampled_priorities(dendrogram, params.random_state):
            order, resolutions = schedule(priorities, self._n_first)
            if params.n_clusters is None:
                n_steps = int(np.searchsorted(resolutions, params.resolution or 1.0))
            else:
                n_steps = max(0, params.n_clusters - self._n_first)
            yield dendrogram.cut(order[:n_steps])

    def _of_run(self, run: Run) -> np.ndarray:
        metacells = self._tree.metacells
        n_metacells = len(metacells.sizes)
        clusters = n_metacells + np.arange(n_metacells)
        if len(metacells.linked):
            clusters[metacells.linked] = components(run.choices)
        return self._without_small(renumbered(clusters))

    def _new_clusters(self, steps: np.ndarray, naming: Naming) -> np.ndarray:
        dendrogram = self._tree.dendrogram
        if not len(steps):
            return np.full(dendrogram.n_leaves, -1)
        n_links = len(dendrogram.links)
        clusters = dendrogram.cut(steps[steps < n_links])
        founded = np.zeros(len(dendrogram.sizes), bool)
        founded[np.flatnonzero(dendrogram.parents < 0)[steps[steps >= n_links] - n_links]] = True
        founded = dendrogram.greatest_above(founded)[: dendrogram.n_leaves]

        # All that is likelier new than not joins in, unless it must wait for a step of its own.
        next_priority = self._priorities[self._order[len(steps) :]].max(initial=0)
        least_odds = min(self._priorities[steps[-1]], max(1, next_priority * (1 + 1e-6)))
        return _numbered(np.where(founded & (naming.odds >= least_odds), clusters, -1))

    def _without_small(self, clusters: np.ndarray) -> np.ndarray:
        """Join each cluster that is too small to another, by its link of lowest priority."""
        dendrogram = self._tree.dendrogram
        ends = np.vstack([dendrogram.links, dendrogram.links[:, ::-1]])
        priorities = np.tile(dendrogram.priorities, 2)
        while True:
            own, other = clusters[ends].T
            small = np.bincount(clusters, self._n_rows) < self._least_rows
            ways_out = np.flatnonzero((own != other) & small[own])
            if not len(ways_out):
                return clusters
            best = best_of_each(own[ways_out], -priorities[ways_out], len(small))
            targets = np.where(best >= 0, other[ways_out][best], -1)
            clusters = components(targets)[clusters]


def _numbered(clusters: np.ndarray) -> np.ndarray:
    """Close the gaps in the numbers, and keep -1."""
    return np.unique(np.r_[-1, clusters], return_inverse=True)[1][1:] - 1
