"""The neighbour graph, and its weights sharpened by shared neighbours."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from scap_core._input.params import Params
from scap_core._neighbors.nearest import nearest_neighbors
from scap_core._runtime.compile import in_place_kernel, prefetch, vectorised
from scap_core._runtime.progress import Progress
from scap_core._runtime.threads import thread_map
from scap_core._similarity.features import Features

BISECTIONS = 20  # Of a log range of 30: a width is then right to 3e-5.
MOST_EDGES = 2**31 - 1  # The kernels index edges with 32 bits.
ROWS_PER_PIECE = 2**14
DENSE_DEGREE = 128  # Counting shared neighbours costs the square of the degree, so a denser graph is thinned...
THINNED_DEGREE = 32  # ...to each point's strongest edges.
HUB_RATIO = 16  # A neighbour with this many times a point's edges is searched, not read through.
AHEAD = 12  # Edges: about as many loads as a core keeps in flight.
WEAKEST = 1e-9  # Of the strongest edge. An edge that underflowed would cut the graph.


def neighbor_graph(features: Features, params: Params, progress: Progress) -> sp.csr_array:
    """Join each point to its nearest ones, with the weights that UMAP and scanpy use."""
    most = MOST_EDGES // (2 * features.n_rows)
    if min(params.n_neighbors, features.n_rows) - 1 > most:
        raise ValueError(
            f"`n_neighbors` is {params.n_neighbors}, which for {features.n_rows:,} points could give more than 2^31 "
            f"edges, the limit. Pass at most {most + 1}."
        )
    indices, distances = nearest_neighbors(
        features, params.n_neighbors - 1, seed=params.random_state or 0, n_jobs=params.n_jobs, progress=progress
    )
    n_points, k = indices.shape
    for start in range(0, n_points, ROWS_PER_PIECE):
        progress.report(1)
        distances[start : start + ROWS_PER_PIECE] = neighbor_weights(distances[start : start + ROWS_PER_PIECE])
    bounds = np.arange(n_points + 1) * k
    graph = sp.csr_array((distances.ravel(), indices.ravel(), bounds), shape=(n_points, n_points))
    graph.sort_indices()
    reverse = graph.T.tocsr()
    progress.report(1)
    return sp.csr_array(graph + reverse - graph * reverse)


def neighbor_weights(distances: np.ndarray) -> np.ndarray:
    """Weigh each row's nearest neighbour 1, and let the rest fall off so that k of them sum to log2(k + 1)."""
    excess = distances - distances[:, :1]
    excess /= np.maximum(excess[:, -1:], np.finfo(np.float32).tiny)
    log_rate, step = np.full((len(excess), 1), 10, np.float32), np.float32(7.5)
    for _ in range(BISECTIONS):
        totals = np.exp(np.maximum(-np.exp(log_rate) * excess, -30)).sum(axis=1, keepdims=True)
        log_rate += np.where(totals > np.log2(excess.shape[1] + 1), step, -step)
        step /= 2
    return np.exp(np.maximum(-np.exp(log_rate) * excess, -30))


def sharpen(graph: sp.csr_array, n_jobs: int | None, progress: Progress) -> tuple[sp.csr_array, float]:
    """Multiply each weight by the squared overlap of its ends' neighbourhoods. Also return the mean overlap.

    An edge inside a cluster lies in many triangles, and a stray one between clusters in few.
    """
    n_points = graph.shape[0]
    bounds, columns = graph.indptr.astype(np.int32, copy=False), graph.indices.astype(np.int32, copy=False)
    weights = np.full(graph.nnz, WEAKEST, np.float32)

    def work(start: int) -> tuple[float, float]:
        stop = min(n_points, start + ROWS_PER_PIECE)
        return _weigh_by_overlap(bounds, columns, graph.data, start, stop, np.zeros(n_points, np.uint8), weights)

    overlap, total = np.sum(thread_map(work, range(0, n_points, ROWS_PER_PIECE), n_jobs, progress), axis=0)
    return sp.csr_array((weights, columns, bounds), shape=graph.shape), float(overlap / total) if total else 0.0


def thinned(graph: sp.csr_array) -> sp.csr_array:
    """Cut a dense graph down to each point's strongest edges. A sparse one is returned as it is."""
    n_points = graph.shape[0]
    if graph.nnz <= min(DENSE_DEGREE, n_points / 2) * n_points:  # Beyond half, all neighbourhoods overlap alike.
        return graph
    bars, degree = np.zeros(n_points, np.float32), min(THINNED_DEGREE, n_points // 8 + 3)
    for i in np.flatnonzero(np.diff(graph.indptr) > degree):
        bars[i] = np.partition(graph.data[graph.indptr[i] : graph.indptr[i + 1]], -degree)[-degree]
    kept = graph.copy()
    kept.data[graph.data < np.minimum(np.repeat(bars, np.diff(graph.indptr)), bars[graph.indices])] = 0
    kept.eliminate_zeros()
    return kept


@in_place_kernel
def _weigh_by_overlap(
    bounds: np.ndarray,
    columns: np.ndarray,
    weights: np.ndarray,
    start: int,
    stop: int,
    near: np.ndarray,
    out: np.ndarray,
) -> tuple[float, float]:
    """The overlap is the cosine between two neighbourhoods, each of which includes its own point.

    Each edge is weighed once, from its lower end, and written at both. The time goes into fetching the neighbours'
    rows, so they are asked for a few edges ahead.
    """
    weighted_overlap = total = 0.0
    last = len(columns) - 1
    for i in range(start, stop):
        own = columns[bounds[i] : bounds[i + 1]]
        for j in own:
            near[np.uint32(j)] = 1
        for edge in range(bounds[i], bounds[i + 1]):
            prefetch(bounds, columns[min(edge + 2 * AHEAD, last)])
            soon = columns[min(edge + AHEAD, last)]
            if soon > i:
                prefetch(columns, bounds[soon])
                prefetch(columns, bounds[soon] + 16)
                prefetch(out, bounds[soon])
            j = columns[edge]
            if j < i:
                continue
            theirs, shared, back = columns[bounds[j] : bounds[j + 1]], 2, 0
            if len(theirs) <= HUB_RATIO * len(own):
                for k in range(len(theirs)):
                    shared += near[np.uint32(theirs[k])]
                    back += theirs[k] < i
            else:
                back = _search(theirs, i)
                for k in own:
                    shared += theirs[_search(theirs, k)] == k
            overlap = shared / np.sqrt((len(own) + 1.0) * (len(theirs) + 1.0))
            if back < len(theirs) and theirs[back] == i:
                out[edge] = out[bounds[j] + back] = weights[edge] * overlap**2 + WEAKEST
            weighted_overlap += weights[edge] * overlap
            total += weights[edge]
        for j in own:
            near[np.uint32(j)] = 0
    return weighted_overlap, total


@vectorised
def _search(values: np.ndarray, wanted: int) -> int:
    """Where `wanted` is in the sorted `values`, if it is there at all."""
    low, high = 0, len(values) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if values[middle] < wanted else (low, middle)
    return low
