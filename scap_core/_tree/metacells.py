"""Shrink the graph: SCAP's smallest clusters become nodes, again and again."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from scap_core._engine.clusters import components, membership
from scap_core._engine.rows import StoredRows
from scap_core._engine.run import pick_freely
from scap_core._input.params import Params
from scap_core._runtime.compile import in_place_kernel, prefetch
from scap_core._runtime.progress import Progress
from scap_core._runtime.threads import thread_map
from scap_core._tree.evidence import Judge

JITTER = 1e-5  # Breaks exact ties by the seed. Broken by row number, they would chain a whole grid together.
MOST_METACELLS = 2000  # Their modes take a second or two.
STALLED = 0.9  # A level that keeps more of its nodes than this has too many isolated ones to spare them all.
EDGES_PER_PIECE = 2**20
AHEAD = 4  # Rows that are fetched while one is summed.


@dataclass(frozen=True)
class Metacells:
    of_point: np.ndarray
    graph: sp.csr_array  # the summed weights between metacells
    volumes: np.ndarray  # the weight of all edges of a metacell's points, inner ones too
    sizes: np.ndarray
    inner: np.ndarray  # the conductance of the weakest cut inside each; 0 for a single point

    @cached_property
    def borders(self) -> np.ndarray:
        return _row_sums(self.graph)

    @cached_property
    def linked(self) -> np.ndarray:
        """The metacells that have an edge. Each of the others is a whole component."""
        return np.flatnonzero(np.diff(self.graph.indptr))

    @cached_property
    def parts(self) -> np.ndarray:
        """Per metacell its component of the graph."""
        return connected_components(self.graph, directed=False)[1]

    @cached_property
    def _members(self) -> sp.csr_array:
        return membership(self.of_point, weights=np.ones(len(self.of_point), np.float32)).T.tocsr()

    @property
    def order(self) -> np.ndarray:
        """All points, metacell by metacell."""
        return np.asarray(self._members.indices)

    def points_of(self, cells: list[int]) -> np.ndarray:
        bounds, points = self._members.indptr, self._members.indices
        return np.concatenate([points[bounds[cell] : bounds[cell + 1]] for cell in cells])

    def counts(self, labels: np.ndarray) -> sp.csr_array:
        """Return metacells by clusters: how many points they share."""
        return self._members @ membership(labels, weights=np.ones(len(labels), np.float32))

    def sums(self, table: sp.csr_array) -> np.ndarray:
        """Sum the rows of a table of points, metacell by metacell."""
        return (self._members @ table).toarray().astype(float)

    def stand_apart(self, judge: Judge) -> np.ndarray:
        return judge.isolation(self.inner, self.borders, self.volumes, self.sizes) > 1


def shrink(graph: sp.csr_array, target: int, judge: Judge, params: Params, progress: Progress) -> Metacells:
    """Merge until `target` linked metacells are left, beside those that stand apart."""
    n_points = graph.shape[0]
    cells = Metacells(
        np.arange(n_points, dtype=np.int32), graph, _row_sums(graph), np.ones(n_points), np.zeros(n_points)
    )
    rng, sparing, level = np.random.default_rng(params.random_state), True, 0
    while True:
        spared = cells.stand_apart(judge) & sparing
        surplus = len(cells.linked) - min(target + int(spared[cells.linked].sum()), MOST_METACELLS)
        if surplus <= 0:
            return cells
        stretch = progress.part(1 - 0.5**level, 1 - 0.5 ** (level + 1))
        groups = components(_choices(cells, spared, surplus, rng, params.n_jobs, stretch.part(0, 0.4)))
        merged = len(groups) - groups.max() - 1
        sparing &= merged >= min(surplus, (1 - STALLED) * len(cells.linked))
        cells, level = _merged(cells, groups, params.n_jobs, stretch.part(0.4, 1)), level + 1


def _choices(
    cells: Metacells, spared: np.ndarray, most: int, rng: np.random.Generator, n_jobs: int | None, progress: Progress
) -> np.ndarray:
    """SCAP at zero penalty, on S = w / sqrt(d d'). Only the `most` strongest picks are kept."""
    scale = (1 + JITTER * rng.random(len(spared))) / np.sqrt(np.maximum(cells.volumes, 1e-30))
    graph, column_scale = cells.graph, np.where(spared, -np.inf, scale).astype(np.float32)

    def work(piece: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
        bounds = graph.indptr[piece[0] : piece[1] + 1].astype(np.int64)
        columns, weights = graph.indices[bounds[0] : bounds[-1]], graph.data[bounds[0] : bounds[-1]]
        similarities = np.empty_like(weights)
        _scale_columns(columns, weights, column_scale, similarities)
        return pick_freely(StoredRows((len(bounds) - 1, len(scale)), bounds - bounds[0], similarities, columns))

    choices, gains = map(np.concatenate, zip(*thread_map(work, _pieces(graph.indptr), n_jobs, progress), strict=True))
    nodes = np.arange(len(choices))
    choices[spared] = -1
    choices[(choices[choices] == nodes) & (choices >= 0) & (choices < nodes)] = -1  # A mutual pick is one merger.
    picking = np.flatnonzero(choices >= 0)
    if len(picking) > most:
        choices[picking[np.argsort(-(gains * scale)[picking], kind="stable")[most:]]] = -1
    return choices


def _merged(cells: Metacells, groups: np.ndarray, n_jobs: int | None, progress: Progress) -> Metacells:
    graph, n_groups = cells.graph, groups.max() + 1
    by_group = membership(groups).tocsc()
    members, member_bounds, counts = by_group.indices, by_group.indptr, np.diff(by_group.indptr)
    edge_bounds = np.r_[0, np.cumsum(np.bincount(groups, np.diff(graph.indptr)))].astype(int)
    degrees, inward = np.zeros(n_groups + 1, np.int32), np.zeros(len(groups))
    columns, weights = np.empty(graph.nnz, np.int32), np.empty(graph.nnz, np.float32)

    def work(piece: tuple[int, int]) -> slice:
        first = edge_bounds[piece[0]]
        used = _sum_rows(
            (graph.indptr, graph.indices, graph.data),
            (groups, members, member_bounds, *piece),
            np.zeros(n_groups),
            (degrees[1:], columns[first:], weights[first:], inward),
        )
        return slice(first, first + used)

    n_edges = 0
    for filled in thread_map(work, _pieces(edge_bounds), n_jobs, progress):  # Close the gaps between the pieces.
        packed = slice(n_edges, n_edges := n_edges + filled.stop - filled.start)
        columns[packed], weights[packed] = columns[filled], weights[filled]
    columns.resize(n_edges, refcheck=False)
    weights.resize(n_edges, refcheck=False)
    volumes = np.bincount(groups, cells.volumes)
    rest = volumes[groups] - cells.volumes
    with np.errstate(divide="ignore", invalid="ignore"):
        cut_off = np.where(counts[groups] > 1, inward * (1 / cells.volumes + 1 / np.maximum(rest, inward)), cells.inner)
    inner = np.full(n_groups, np.inf)
    np.minimum.at(inner, groups, cut_off)
    graph = sp.csr_array((weights, columns, np.cumsum(degrees, dtype=np.int32)), shape=(n_groups, n_groups))
    return Metacells(groups[cells.of_point], graph, volumes, np.bincount(groups, cells.sizes), inner)


def _pieces(bounds: np.ndarray) -> list[tuple[int, int]]:
    """Cut rows with these bounds into runs of about EDGES_PER_PIECE edges, or enough to repay a scratch array."""
    cuts = np.searchsorted(bounds, np.arange(0, bounds[-1], max(EDGES_PER_PIECE, len(bounds))))
    return list(pairwise(np.unique(np.r_[cuts, len(bounds) - 1]).tolist()))


def _row_sums(graph: sp.csr_array) -> np.ndarray:
    return (graph @ np.ones(graph.shape[1], np.float32)).astype(float)


@in_place_kernel
def _scale_columns(columns: np.ndarray, weights: np.ndarray, scale: np.ndarray, out: np.ndarray) -> None:
    for edge in range(len(columns)):
        out[edge] = weights[edge] * scale[np.uint32(columns[edge])]


@in_place_kernel
def _sum_rows(graph: tuple, grouping: tuple, sums: np.ndarray, out: tuple) -> int:
    """Sum the edges of groups `start` to `stop` by the group that they lead to, and each member's inward ones."""
    bounds, columns, weights = graph
    groups, members, member_bounds, start, stop = grouping
    out_degrees, out_columns, out_weights, inward = out
    used = 0
    for group in range(start, stop):
        first = used
        for place in range(member_bounds[group], member_bounds[group + 1]):
            i, soon = members[place], bounds[members[min(place + AHEAD, len(members) - 1)]]
            for edge in range(soon, soon + 32, 16):
                prefetch(columns, edge)
                prefetch(weights, edge)
            for edge in range(bounds[i], bounds[i + 1]):
                other = groups[np.uint32(columns[edge])]
                if other == group:
                    inward[i] += weights[edge]
                else:
                    out_columns[used] = other
                    used += sums[np.uint32(other)] == 0
                    sums[np.uint32(other)] += weights[edge]
        for edge in range(first, used):
            out_weights[edge], sums[out_columns[edge]] = sums[out_columns[edge]], 0
        out_degrees[group] = used - first
    return used
