"""Metacells: small groups of neighbouring points, and the graph between them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from scap_core._engine.clusters import membership
from scap_core._tree.null_model import NullModel


@dataclass(frozen=True)
class Metacells:
    of_point: np.ndarray
    graph: sp.csr_array  # the summed weights between metacells
    volumes: np.ndarray  # the weight of all edges of a metacell's points, inner ones too
    sizes: np.ndarray
    inner_conductances: np.ndarray  # of the weakest cut inside each; 0 for a single point

    @classmethod
    def of_single_points(cls, graph: sp.csr_array) -> Metacells:
        n_points = graph.shape[0]
        return cls(np.arange(n_points, dtype=np.int32), graph, _row_sums(graph), np.ones(n_points), np.zeros(n_points))

    @cached_property
    def linked(self) -> np.ndarray:
        """The metacells that have an edge. Each of the others is a whole component."""
        return np.flatnonzero(np.diff(self.graph.indptr))

    @cached_property
    def components(self) -> np.ndarray:
        """Per metacell its connected component of the graph."""
        return connected_components(self.graph, directed=False)[1]

    @cached_property
    def _members(self) -> sp.csr_array:
        return membership(self.of_point, weights=np.ones(len(self.of_point), np.float32)).T.tocsr()

    @property
    def order(self) -> np.ndarray:
        """All points, metacell by metacell."""
        return np.asarray(self._members.indices)

    @cached_property
    def _points(self) -> list[np.ndarray]:
        return np.split(self.order, self._members.indptr[1:-1])

    def points_of(self, metacells: list[int]) -> np.ndarray:
        return np.concatenate([self._points[one] for one in metacells])

    def counts(self, labels: np.ndarray) -> sp.csr_array:
        """Return metacells by clusters: how many points they share."""
        return self._members @ membership(labels, weights=np.ones(len(labels), np.float32))

    def sums(self, table: sp.csr_array) -> sp.csr_array:
        """Sum the rows of a table of points, metacell by metacell."""
        return (self._members @ table).astype(float)

    def are_isolated(self, null_model: NullModel) -> np.ndarray:
        """Mark the metacells that are tied to the rest more weakly than chance explains."""
        return null_model.isolation(self.inner_conductances, _row_sums(self.graph), self.volumes, self.sizes) > 1


def _row_sums(graph: sp.csr_array) -> np.ndarray:
    return (graph @ np.ones(graph.shape[1], np.float32)).astype(float)
