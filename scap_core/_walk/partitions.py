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
from scap_core._tree.ladder import climb
from scap_core._tree.layout import Layout
from scap_core._walk.naming import Naming
from scap_core._walk.stability import resampled_evidence

RESOLUTIONS = 2.0 ** (np.arange(-48, 37) / 6)  # Those that a scan tries.
DEFAULT = 48  # Where the resolution is 1.
GROWTH = 1.3  # The count, plus 4, grows with at most this power of the resolution.
WALK_AT_A_PENALTY = 8.0  # Steps: long enough to pass between metacells, and short enough that the penalty decides.


def in_turn(evidence: np.ndarray, n_first: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the steps by falling evidence, and the resolution above which each is taken. `n_first` need no step.

    That is 1 over the evidence, except that steps wait their turn, so that the count never leaps.
    """
    order = np.argsort(-evidence, kind="stable")[: np.count_nonzero(evidence)]
    logs = -np.log(evidence[order])
    if n_taken := int(np.sum(logs < 0)):
        logs[:n_taken] *= min(1, np.log(RESOLUTIONS[6]) / logs[0])  # The coarsest scan has taken none.
    turns = np.log(np.arange(len(order)) + n_first + 5) / GROWTH
    logs -= turns
    logs[n_taken:] = np.maximum.accumulate(np.maximum(logs[n_taken:], -turns[n_taken : n_taken + 1]))
    logs[:n_taken] = np.minimum.accumulate(logs[:n_taken][::-1])[::-1]
    return order, np.exp(logs + turns)


class Partitions:
    def __init__(self, problem: Problem, layout: Layout, naming: Naming | None) -> None:
        self._problem, self._layout, self._naming = problem, layout, naming
        tree = layout.tree
        evidence, self._n_first = tree.evidence, tree.n_leaves - len(tree.links)
        if naming:
            evidence, self._n_first = self._steps_beside(naming), naming.n_classes
        self._evidence = evidence
        self._order, self._resolutions = in_turn(evidence, self._n_first)

    def _steps_beside(self, naming: Naming) -> np.ndarray:
        """Return the evidence for each link, and then for each root. A link needs a new cluster on each side."""
        tree = self._layout.tree
        large_enough = tree.summed(np.bincount(self._layout.cells.of_point, self._problem.copies)) >= self._min_size
        odds = tree.greatest_below(tree.least_of_leaves(naming.odds) * large_enough)
        links = np.minimum(tree.evidence, odds[tree.children].min(axis=1) * (1 - 1e-9))
        return np.r_[links, odds[tree.parents < 0]]

    @property
    def _min_size(self) -> int:
        return max(2, self._problem.params.min_cluster_size)

    def count_at(self, resolution: float) -> int:
        return self._n_first + int(np.searchsorted(self._resolutions, resolution))

    def at_resolution(self, resolution: float) -> np.ndarray:
        return self.with_count(self.count_at(resolution))

    def with_count(self, n_clusters: int) -> np.ndarray:
        return self._after(self._order[: max(0, n_clusters - self._n_first)])

    def at_penalty(self, penalty: float, progress: Progress) -> tuple[np.ndarray, list[Run]]:
        """The clusters of the run that agrees best with the others, at one length of walk. Also return the runs."""
        layout, cells = self._layout, self._layout.cells
        runs = climb(layout.walks, np.array([WALK_AT_A_PENALTY]), penalty, self._problem, progress)
        best = runs[0]
        if len(cells.linked):
            each, sizes = [components(one.choices) for one in runs], cells.sizes[cells.linked]
            best = runs[np.argmax([sum(agreement(one, other, sizes) for other in each) for one in each])]
        found = self._of_run(best)
        if self._naming:
            known = np.bincount(found, self._naming.seeded) > 0
            return _numbered(np.where(known[found] | (not self._problem.params.discover), -1, found)), runs
        return found, runs

    def resampled(self, params: Params, runs: list[Run]) -> Iterator[np.ndarray]:
        """Yield partitions that a subset of the points might give at this scale, where no class is known.

        A penalty does not use the tree, so its `runs` stand in.
        """
        tree = self._layout.tree
        if params.penalty is not None:
            yield from map(self._of_run, runs)
            return
        for evidence in resampled_evidence(tree, params.random_state):
            order, resolutions = in_turn(evidence, self._n_first)
            if params.n_clusters is None:
                n_steps = int(np.searchsorted(resolutions, params.resolution or 1.0))
            else:
                n_steps = max(0, params.n_clusters - self._n_first)
            yield tree.cut(order[:n_steps])

    def _of_run(self, run: Run) -> np.ndarray:
        cells = self._layout.cells
        found = len(cells.sizes) + np.arange(len(cells.sizes))
        if len(cells.linked):
            found[cells.linked] = components(run.choices)
        return self._large(renumbered(found))

    def _after(self, steps: np.ndarray) -> np.ndarray:
        tree = self._layout.tree
        if not self._naming:
            return tree.cut(steps)
        if not len(steps):
            return np.full(tree.n_leaves, -1)
        # All that is likelier new than not joins in, unless it must wait for a step of its own.
        waiting = self._evidence[self._order[len(steps) :]].max(initial=0)
        bar = min(self._evidence[steps[-1]], max(1, waiting * (1 + 1e-6)))
        clusters = tree.cut(steps[steps < len(tree.links)])
        roots = np.flatnonzero(tree.parents < 0)[steps[steps >= len(tree.links)] - len(tree.links)]
        founded = tree.greatest_above(np.isin(np.arange(len(tree.sizes)), roots))[: tree.n_leaves]
        return _numbered(np.where(founded & (self._naming.odds >= bar), clusters, -1))

    def _large(self, clusters: np.ndarray) -> np.ndarray:
        """Join each cluster that is too small to another, by its weakest link in the tree."""
        tree, rows = self._layout.tree, np.bincount(self._layout.cells.of_point, self._problem.copies)
        ends = np.vstack([tree.links, tree.links[:, ::-1]])
        while True:
            own, other = clusters[ends].T
            small = np.bincount(clusters, rows) < self._min_size
            if not len(open_ := np.flatnonzero((own != other) & small[own])):
                return clusters
            best = best_of_each(own[open_], -np.tile(tree.evidence, 2)[open_], len(small))
            clusters = components(np.where(best >= 0, other[open_][best], -1))[clusters]


def _numbered(new: np.ndarray) -> np.ndarray:
    return np.unique(np.r_[-1, new], return_inverse=True)[1][1:] - 1
