"""Everything about the data that does not depend on the labels or the scale."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from scap_core._engine.clusters import membership
from scap_core._engine.run import Run
from scap_core._neighbors.graph import WEAKEST, neighbor_graph, sharpen, thinned
from scap_core._problem.problem import Problem
from scap_core._runtime.progress import Progress
from scap_core._similarity.features import MAX_COLUMNS, Features
from scap_core._tree.choose import at_resolutions
from scap_core._tree.isolation import Chance
from scap_core._tree.ladder import PENALTY_PER_POINT, Walks, climb, votes
from scap_core._tree.metacells import Metacells, shrink
from scap_core._tree.tree import Tree, grow_tree

FEWEST_METACELLS = 300  # From 250 to 800 score alike, and the runs cost the square of it.
MOST_METACELLS = 2000  # Their modes take a second or two.
METACELLS_PER_CLUSTER = 6
FLAT_OVERLAP = 0.7  # Neighbourhoods overlap this much in one or two dimensions, and by 0.6 in three.
CLOSER_POWER = 3  # More on the weights, which leaves each point about its three closest neighbours.
CLEAR = 3.0  # The isolation that a closer look must show. In noise it shows up to 1, and between spirals over 10.
CENTRE_SAMPLE = 50_000  # Points read to place the metacells among the features.


@dataclass(frozen=True)
class Layout:
    features: Features | None
    plain_graph: sp.csr_array
    graph: sp.csr_array  # sharpened
    chance: Chance
    cells: Metacells
    walks: Walks
    penalty: float
    runs: list[Run]

    @classmethod
    def of(cls, problem: Problem, progress: Progress) -> Layout:
        plain = problem.matrix
        if plain is None and problem.features:
            plain = neighbor_graph(problem.features, problem.params, progress.part(0, 0.6, "finding neighbours"))
            progress = progress.part(0.6, 1)
        plain = thinned(plain)
        graph, overlap = sharpen(plain, problem.params.n_jobs, progress.part(0, 0.3, "weighing the graph"))
        layout = cls._on(problem, plain, graph, overlap, progress.part(0.3, 1))
        if overlap > FLAT_OVERLAP and len(layout._clusters) <= layout.parts.max() + 1:
            # Thin curves may run closer together than a neighbourhood is wide. Look again, at the closest neighbours.
            graph = graph.copy()
            graph.data = graph.data * (plain.data / plain.data.max()) ** CLOSER_POWER + np.float32(WEAKEST)
            closer = cls._on(problem, plain, graph, overlap, progress.part(1, 1))
            if len(closer._clusters) > len(layout._clusters) and closer.tree.isolation[closer._clusters].min() > CLEAR:
                return closer
        return layout

    @classmethod
    def _on(
        cls, problem: Problem, plain: sp.csr_array, graph: sp.csr_array, overlap: float, progress: Progress
    ) -> Layout:
        params, n_points = problem.params, problem.n_points
        chance = Chance(overlap, float(np.median(np.diff(graph.indptr))), float(graph.data.sum()) / n_points)
        wanted = max(FEWEST_METACELLS, np.sqrt(n_points / 2), METACELLS_PER_CLUSTER * (params.n_clusters or 0))
        target = int(min(wanted, MOST_METACELLS))
        cells = shrink(graph, target, chance, params, progress.part(0, 0.5, "forming metacells"))
        walks, penalty = Walks.on(cells, chance), PENALTY_PER_POINT * n_points
        runs = climb(walks, walks.lengths, penalty, problem, progress.part(0.5, 1, "passing messages"))
        return cls(problem.features, plain, graph, chance, cells, walks, penalty, runs)

    @cached_property
    def chosen(self) -> np.ndarray:
        """Per metacell, the node of the tree that is chosen for it by default, or -1."""
        return at_resolutions(self.tree, self.chance, self.tree.sizes > 1, np.ones(1))[:, 0]

    @property
    def _clusters(self) -> np.ndarray:
        return np.unique(self.chosen[self.chosen >= 0])

    @cached_property
    def parts(self) -> np.ndarray:
        """Per metacell its component of the graph."""
        return connected_components(self.cells.graph, directed=False)[1]

    @cached_property
    def tree(self) -> Tree:
        return grow_tree(self.cells, votes(self.runs), self.chance, self.centres if self.parts.any() else None)

    @cached_property
    def centres(self) -> np.ndarray | None:
        """Each metacell's mean in the embedding of the features, if there are any."""
        if not self.features:
            return None
        of_point = self.cells.of_point
        one_of_each = np.zeros(len(self.cells.sizes), int)
        one_of_each[of_point] = np.arange(len(of_point))
        rows = np.union1d(one_of_each, np.arange(0, len(of_point), len(of_point) // CENTRE_SAMPLE + 1))
        sums = membership(of_point[rows]).T @ self.features.embedding(MAX_COLUMNS, rows)
        return sums / np.bincount(of_point[rows])[:, None]
