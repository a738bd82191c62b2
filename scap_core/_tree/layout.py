"""Everything about the data that does not depend on the labels or the scale."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from scap_core._engine.clusters import membership
from scap_core._engine.run import Run
from scap_core._neighbors.graph import WEAKEST, sharpen, thinned
from scap_core._problem.problem import Problem
from scap_core._runtime.progress import Progress
from scap_core._tree.evidence import FLAT_OVERLAP, Groups, Judge
from scap_core._tree.ladder import PENALTY_PER_POINT, Walks, climb, votes
from scap_core._tree.metacells import Metacells, shrink
from scap_core._tree.places import places_of
from scap_core._tree.tree import Tree, grow_tree

FEWEST_METACELLS = 300  # From 250 to 800 score alike, and the runs cost the square of it.
METACELLS_PER_CLUSTER = 6
CLEAR = 3.0  # The evidence that a closer look must show. In noise it shows up to 1, and between spirals over 10.


@dataclass(frozen=True)
class Layout:
    places: np.ndarray
    plain_graph: sp.csr_array
    graph: sp.csr_array  # sharpened
    judge: Judge
    cells: Metacells
    leaves: Groups  # the metacells again, as the judge sees them
    walks: Walks
    penalty: float
    runs: list[Run]
    tree: Tree

    @classmethod
    def of(cls, problem: Problem, given: sp.csr_array, progress: Progress) -> Layout:
        plain = thinned(given)
        graph, overlap = sharpen(plain, problem.params.n_jobs, progress.part(0, 0.25, "weighing the graph"))
        places = places_of(problem.features, plain, progress.part(0.25, 0.3, "placing the points"))
        layout = cls._on(problem, places, plain, graph, overlap, progress.part(0.3, 1))
        if layout.judge.flat and overlap > FLAT_OVERLAP and not len(layout._valleys):
            # Thin curves may run closer together than a neighbourhood is wide. Look again, at the closest neighbours.
            graph = graph.copy()
            graph.data = graph.data * (plain.data / plain.data.max()) ** 3 + np.float32(WEAKEST)
            closer = cls._on(problem, places, plain, graph, overlap, progress.part(1, 1, "looking closer"))
            if len(closer._valleys) and closer._valleys.min() > CLEAR:
                return closer
        return layout

    @classmethod
    def _on(
        cls,
        problem: Problem,
        places: np.ndarray,
        plain: sp.csr_array,
        graph: sp.csr_array,
        overlap: float,
        progress: Progress,
    ) -> Layout:
        params, n_points = problem.params, problem.n_points
        judge = Judge.of(graph, overlap, places.shape[1])
        target = int(max(FEWEST_METACELLS, np.sqrt(n_points / 2), METACELLS_PER_CLUSTER * (params.n_clusters or 0)))
        cells = shrink(graph, target, judge, params, progress.part(0, 0.5, "forming metacells"))
        walks, penalty = Walks.on(cells, judge), PENALTY_PER_POINT * n_points
        runs = climb(walks, walks.lengths, penalty, problem, progress.part(0.5, 1, "passing messages"))
        sums = membership(cells.of_point, weights=np.ones(n_points, np.float32)).T @ places
        leaves = Groups(cells.sizes, cells.volumes, cells.inner, sums / cells.sizes[:, None])
        rows = np.bincount(cells.of_point, problem.copies)
        tree = grow_tree(cells, leaves, places, rows, votes(runs), judge, max(2, params.min_cluster_size))
        return cls(places, plain, graph, judge, cells, leaves, walks, penalty, runs, tree)

    @property
    def _valleys(self) -> np.ndarray:
        """The evidence for the cuts that are made by default inside the graph's components."""
        evidence = self.tree.evidence[: len(self.cells.parts) - self.cells.parts.max() - 1]
        return evidence[evidence > 1]
