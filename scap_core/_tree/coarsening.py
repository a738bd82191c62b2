"""Coarsen the graph into metacells: SCAP's smallest clusters become nodes, again and again."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from scap_core._engine.clusters import components, membership
from scap_core._input.params import Params
from scap_core._runtime.compile import ROWS_AHEAD, in_place_kernel, prefetch_row
from scap_core._runtime.progress import Progress
from scap_core._runtime.threads import thread_map
from scap_core._tree.metacells import Metacells
from scap_core._tree.null_model import NullModel

JITTER = 1e-5  # Breaks exact ties by the seed. Broken by row number, they would chain a whole grid together.
MOST_METACELLS = 2000  # Linked ones, unless `n_clusters` needs more. Their spectrum takes a second or two.
MOST_CLUSTERS = 5000  # Among linked metacells. That takes over a minute, and the time grows with its cube.
LEAST_PROGRESS = 0.1  # A round that merges a smaller share of its nodes has too many isolated ones to spare them all.
EDGES_PER_PIECE = 2**18


def coarsen(
    graph: sp.csr_array, target: int, null_model: NullModel, params: Params, progress: Progress, room: int = 0
) -> Metacells:
    """Merge until `target` linked metacells are left. Isolated ones, which may be rare classes, are spared.

    However many clusters are asked for, `room` more metacells are left, since a single point is no cluster.
    """
    metacells = Metacells.of_single_points(graph)
    rng = np.random.default_rng(params.random_state)
    sparing = True
    while True:
        spared = metacells.are_isolated(null_model) & sparing
        n_linked = len(metacells.linked)
        n_unlinked = len(spared) - n_linked
        n_wanted = min(params.n_clusters or 0, graph.shape[0] // 2) - n_unlinked  # clusters among the linked ones
        most = max(MOST_METACELLS, n_wanted + room)
        surplus = n_linked - min(target + int(spared[metacells.linked].sum()), most)
        if surplus <= 0:
            if min(n_wanted, n_linked) > MOST_CLUSTERS:
                raise ValueError(
                    f"`n_clusters` is {params.n_clusters:,}, but one call finds at most {MOST_CLUSTERS:,} clusters "
                    "that touch. Ask for fewer, and then cluster each of them by itself."
                )
            return metacells
        groups = components(_choices(metacells, spared, surplus, rng, params.n_jobs, progress.part(0, 0.2)))
        n_merged = len(groups) - groups.max() - 1
        sparing &= n_merged >= min(surplus, LEAST_PROGRESS * n_linked)
        metacells = _merged(metacells, groups, params.n_jobs, progress.part(0.2, 0.5))
        progress = progress.part(0.5, 1)


def _choices(
    metacells: Metacells,
    spared: np.ndarray,
    most: int,
    rng: np.random.Generator,
    n_jobs: int | None,
    progress: Progress,
) -> np.ndarray:
    """Return each node's pick, or -1, by SCAP at zero penalty. Only the `most` strongest picks are kept.

    The similarity is the weight of an edge over the geometric mean of its ends' volumes. At zero penalty no message
    changes a pick, so each node takes its most similar neighbour.
    """
    graph = metacells.graph
    scale = (1 + JITTER * rng.random(len(spared))) / np.sqrt(np.maximum(metacells.volumes, 1e-30))
    column_scale = np.where(spared, 0, scale).astype(np.float32)
    choices = np.full(len(scale), -1, np.int32)
    gains = np.zeros(len(scale), np.float32)

    def work(piece: tuple[int, int]) -> None:
        _pick_most_similar((graph.indptr, graph.indices, graph.data), column_scale, *piece, choices, gains)

    thread_map(work, _pieces(graph.indptr), n_jobs, progress)
    choices[spared] = -1
    nodes = np.arange(len(choices))
    mutual = (choices >= 0) & (choices[choices] == nodes)
    choices[mutual & (choices < nodes)] = -1  # A mutual pick is one merger.
    picking = np.flatnonzero(choices >= 0)
    if len(picking) > most:
        strongest_first = np.argsort(-(gains * scale)[picking], kind="stable")
        choices[picking[strongest_first[most:]]] = -1
    return choices


def _merged(metacells: Metacells, groups: np.ndarray, n_jobs: int | None, progress: Progress) -> Metacells:
    """Make each of the `groups` one metacell. Its weakest inner cut is taken to be one that parts a single member."""
    graph, inward = _quotient_graph(metacells.graph, groups, n_jobs, progress)
    volumes = np.bincount(groups, metacells.volumes)
    of_the_rest = np.maximum(volumes[groups] - metacells.volumes, inward)
    with np.errstate(divide="ignore", invalid="ignore"):
        conductances = inward * (1 / metacells.volumes + 1 / of_the_rest)
    alone = np.bincount(groups)[groups] == 1
    conductances[alone] = metacells.inner_conductances[alone]
    weakest = np.full(len(volumes), np.inf)
    np.minimum.at(weakest, groups, conductances)
    return Metacells(groups[metacells.of_point], graph, volumes, np.bincount(groups, metacells.sizes), weakest)


def _quotient_graph(
    graph: sp.csr_array, groups: np.ndarray, n_jobs: int | None, progress: Progress
) -> tuple[sp.csr_array, np.ndarray]:
    """Return the summed weights between groups, and per node the weight of its edges into its own group."""
    n_groups = groups.max() + 1
    members = membership(groups).tocsc()
    edge_bounds = np.r_[0, np.cumsum(np.bincount(groups, np.diff(graph.indptr)))].astype(int)
    degrees = np.zeros(n_groups + 1, np.int32)
    inward = np.zeros(len(groups))
    columns = np.empty(graph.nnz, np.int32)
    weights = np.empty(graph.nnz, np.float32)

    def work(piece: tuple[int, int]) -> slice:
        first = edge_bounds[piece[0]]
        used = _sum_rows(
            (graph.indptr, graph.indices, graph.data),
            (groups, members.indices, members.indptr, *piece),
            np.zeros(n_groups),
            (degrees[1:], columns[first:], weights[first:], inward),
        )
        return slice(first, first + used)

    n_edges = 0
    for filled in thread_map(work, _pieces(edge_bounds), n_jobs, progress):  # Close the gaps between the pieces.
        packed = slice(n_edges, n_edges + filled.stop - filled.start)
        columns[packed] = columns[filled]
        weights[packed] = weights[filled]
        n_edges = packed.stop
    columns.resize(n_edges, refcheck=False)
    weights.resize(n_edges, refcheck=False)
    return sp.csr_array((weights, columns, np.cumsum(degrees, dtype=np.int32)), shape=(n_groups, n_groups)), inward


def _pieces(bounds: np.ndarray) -> list[tuple[int, int]]:
    """Cut rows with these bounds into runs of about EDGES_PER_PIECE edges, or enough to repay a scratch array."""
    cuts = np.searchsorted(bounds, np.arange(0, bounds[-1], max(EDGES_PER_PIECE, len(bounds))))
    return list(pairwise(np.unique(np.r_[cuts, len(bounds) - 1]).tolist()))


@in_place_kernel
def _pick_most_similar(
    graph: tuple, column_scale: np.ndarray, start: int, stop: int, choices: np.ndarray, gains: np.ndarray
) -> None:
    """Write the column and the value of each row's greatest scaled weight, if that is above 0."""
    bounds, columns, weights = graph
    for i in range(start, stop):
        choice = -1
        gain = np.float32(0)
        for edge in range(bounds[i], bounds[i + 1]):
            similarity = weights[edge] * column_scale[np.uint32(columns[edge])]
            choice = columns[edge] if similarity > gain else choice
            gain = max(gain, similarity)
        choices[i] = choice
        gains[i] = gain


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
            i = members[place]
            prefetch_row(graph, members[min(place + ROWS_AHEAD, len(members) - 1)])
            for edge in range(bounds[i], bounds[i + 1]):
                other = groups[np.uint32(columns[edge])]
                if other == group:
                    inward[i] += weights[edge]
                else:
                    out_columns[used] = other
                    used += sums[np.uint32(other)] == 0
                    sums[np.uint32(other)] += weights[edge]
        for edge in range(first, used):
            out_weights[edge] = sums[out_columns[edge]]
            sums[out_columns[edge]] = 0
        out_degrees[group] = used - first
    return used
