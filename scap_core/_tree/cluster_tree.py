"""The tree of clusters and all that it is built from. None of it depends on the labels or the resolution."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from scap_core._engine.clusters import membership
from scap_core._engine.run import Run
from scap_core._neighbors.graph import WEAKEST, sharpen, thinned
from scap_core._problem.problem import Problem
from scap_core._runtime.progress import Progress
from scap_core._tree.coarsening import coarsen
from scap_core._tree.dendrogram import Dendrogram
from scap_core._tree.density import weighted_by_density
from scap_core._tree.diffusion import PENALTY_PER_POINT, Diffusion, consensus_matrix, run_at_lengths
from scap_core._tree.embedding import whitened_embedding
from scap_core._tree.metacells import Metacells
from scap_core._tree.null_model import FLAT_DIMENSIONS, FLAT_OVERLAP, Groups, NullModel
from scap_core._tree.splits import build_dendrogram

FEWEST_METACELLS = 300  # From 250 to 800 score alike, and the runs cost the square of it.
METACELLS_PER_CLUSTER = 6
CLEAR = 2.0  # The separation that a closer look must show. In noise it shows up to 1.


@dataclass(frozen=True)
class ClusterTree:
    embedding: np.ndarray  # points by dimensions
    plain_graph: sp.csr_array
    graph: sp.csr_array  # reweighted by shared neighbours
    null_model: NullModel
    metacells: Metacells
    leaves: Groups  # the metacells' statistics
    diffusion: Diffusion
    penalty: float
    runs: list[Run]
    dendrogram: Dendrogram

    @classmethod
    def of(cls, problem: Problem, neighbor_graph: sp.csr_array, progress: Progress) -> ClusterTree:
        plain = thinned(neighbor_graph)
        graph, overlap = sharpen(plain, problem.params.n_jobs, progress.part(0, 0.25, "weighing the graph"))
        embedding = whitened_embedding(problem.features, plain, progress.part(0.25, 0.3, "whitening the features"))
        if 0 < embedding.shape[1] <= FLAT_DIMENSIONS:
            graph = weighted_by_density(graph, embedding)
        tree = cls._on(problem, embedding, plain, graph, overlap, progress.part(0.3, 1))
        if tree.null_model.flat and overlap > FLAT_OVERLAP and not len(tree._standing_splits):
            # Thin curves may run closer together than a neighbourhood is wide. Look again, at the closest neighbours.
            graph = graph.copy()
            graph.data = graph.data * (plain.data / plain.data.max()) ** 2 + np.float32(WEAKEST)
            closer = cls._on(problem, embedding, plain, graph, overlap, progress.part(1, 1, "looking closer"))
            if len(closer._standing_splits) and closer._standing_splits.min() > CLEAR:
                return closer
        return tree

    @classmethod
    def _on(
        cls,
        problem: Problem,
        embedding: np.ndarray,
        plain: sp.csr_array,
        graph: sp.csr_array,
        overlap: float,
        progress: Progress,
    ) -> ClusterTree:
        params = problem.params
        n_points = problem.n_points
        null_model = NullModel.of(graph, overlap, embedding.shape[1])
        n_metacells = max(FEWEST_METACELLS, np.sqrt(n_points / 2), METACELLS_PER_CLUSTER * (params.n_clusters or 0))
        forming = progress.part(0, 0.5, "forming metacells")
        metacells = coarsen(graph, int(n_metacells), null_model, params, forming, room=FEWEST_METACELLS)

        diffusion = Diffusion.on(metacells, null_model)
        penalty = PENALTY_PER_POINT * n_points
        runs = run_at_lengths(diffusion, diffusion.lengths, penalty, problem, progress.part(0.5, 1, "passing messages"))

        sums = membership(metacells.of_point, weights=np.ones(n_points, np.float32)).T @ embedding
        centres = sums / metacells.sizes[:, None]
        leaves = Groups(metacells.sizes, metacells.volumes, metacells.inner_conductances, centres)
        n_rows = np.bincount(metacells.of_point, problem.copies)
        least_rows = max(2, params.min_cluster_size)
        consensus = consensus_matrix(runs)
        dendrogram = build_dendrogram(metacells, leaves, embedding, n_rows, consensus, null_model, least_rows)
        return cls(embedding, plain, graph, null_model, metacells, leaves, diffusion, penalty, runs, dendrogram)

    @property
    def _standing_splits(self) -> np.ndarray:
        """The separations above 1 inside the graph's components."""
        separations = self.dendrogram.separations
        return separations[(separations > 1) & np.isfinite(separations)]
