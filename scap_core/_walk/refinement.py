"""From clusters of metacells to clusters of points: each point picks among the clusters of its neighbours.

    S(i, c) = ln(s^2 / (s + r)) + ln N(i | c)

s is the share of the edges of i that lead into c, and r the share that c draws by its size alone. So the first
term is about ln(s - r), but stays finite. N is a Gaussian with a covariance that all clusters share.
The clusters cost nothing, so a point's marginals are the softmax of its similarities.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from scap_core._engine.clusters import membership
from scap_core._engine.run import COLDEST
from scap_core._input.params import Params
from scap_core._labels.short_rows import NEGLIGIBLE
from scap_core._labels.tables import add_to_sum, csr_arrays, row_argmax
from scap_core._neighbors.graph import ROWS_PER_PIECE
from scap_core._runtime.compile import in_place_kernel
from scap_core._runtime.progress import Progress
from scap_core._runtime.threads import thread_map
from scap_core._tree.cluster_tree import ClusterTree
from scap_core._tree.gaussians import Gaussians
from scap_core._tree.metacells import Metacells


def refine(
    tree: ClusterTree, clusters: np.ndarray, copies: np.ndarray, params: Params, progress: Progress
) -> tuple[np.ndarray, sp.csr_array]:
    """Return each point's cluster, and points by clusters of probabilities. `clusters` is per metacell.

    All points move at once, so neither their order nor the threads matter. No cluster falls below the least size.
    """
    homes = clusters.astype(np.int32)[tree.metacells.of_point]
    crowding = _crowding(tree.metacells, clusters).astype(np.float32)
    discriminant = _discriminant(tree, homes)
    graph = csr_arrays(tree.plain_graph)
    temperature = max(float(params.temperature or 1), COLDEST)

    def work(points: slice) -> sp.csr_array:
        n_points = points.stop - points.start
        room = graph[0][points.stop] - graph[0][points.start] + n_points
        bounds = np.zeros(n_points + 1, np.int32)
        columns = np.empty(room + 1, np.int32)
        values = np.empty(room, np.float32)
        sums = np.zeros(len(crowding), np.float32)
        _similarities(points.start, graph, homes, crowding, discriminant, sums, bounds, columns, values)
        _softmax(bounds, columns, values, temperature, np.log(NEGLIGIBLE))
        used = slice(bounds[-1])
        return sp.csr_array((values[used].copy(), columns[used].copy(), bounds), (n_points, len(crowding)))

    pieces = [slice(start, min(start + ROWS_PER_PIECE, len(homes))) for start in range(0, len(homes), ROWS_PER_PIECE)]
    probabilities = sp.vstack(thread_map(work, pieces, params.n_jobs, progress), "csr")
    least_sizes = np.bincount(homes, copies).clip(max=max(2, params.min_cluster_size))
    return keep_sizes(row_argmax(probabilities), homes, copies, least_sizes), probabilities


def keep_sizes(wishes: np.ndarray, homes: np.ndarray, copies: np.ndarray, least_sizes: np.ndarray) -> np.ndarray:
    """Grant the wishes, except that a cluster which would fall below its least size keeps the points it is home to."""
    labels = wishes.copy()
    while (dwindled := np.bincount(labels, copies, len(least_sizes)) < least_sizes).any():
        staying = (homes >= 0) & dwindled[homes]
        labels[staying] = homes[staying]
    return labels


def _discriminant(tree: ClusterTree, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the embedding, and each cluster's slopes and offset. Rings and arcs are not Gaussian, so they get none."""
    if tree.null_model.flat or not tree.embedding.shape[1]:
        n_clusters = labels.max() + 1
        return tree.embedding, np.zeros((n_clusters, 0), np.float32), np.zeros(n_clusters, np.float32)
    members = membership(labels, weights=np.ones(len(labels), np.float32))
    return tree.embedding, *Gaussians.fit(tree.embedding, members).linear


@in_place_kernel
def _similarities(
    first: int,
    graph: tuple,
    labels: np.ndarray,
    crowding: np.ndarray,
    discriminant: tuple,
    sums: np.ndarray,
    out_bounds: np.ndarray,
    out_clusters: np.ndarray,
    out_values: np.ndarray,
) -> None:
    """Write S as CSR rows, for the points from `first` on. A point with no edge stays in its cluster."""
    bounds, neighbors, weights = graph
    embedding, slopes, offsets = discriminant
    used = 0
    for row in range(len(out_bounds) - 1):
        i = first + row
        total = np.float32(1e-20)
        for edge in range(bounds[i], bounds[i + 1]):
            used = add_to_sum(labels[np.uint32(neighbors[edge])], weights[edge], sums, out_clusters, used)
            total += weights[edge]
        if used == out_bounds[row]:
            used = add_to_sum(labels[i], total, sums, out_clusters, used)
        out_bounds[row + 1] = used

        for entry in range(out_bounds[row], used):
            cluster = out_clusters[entry]
            share = sums[cluster] / total + np.float32(1e-12)
            sums[cluster] = 0
            value = np.log(share * share / (share + crowding[cluster])) + offsets[cluster]
            for k in range(slopes.shape[1]):
                value += embedding[i, k] * slopes[cluster, k]
            out_values[entry] = value


@in_place_kernel
def _softmax(bounds: np.ndarray, columns: np.ndarray, values: np.ndarray, temperature: float, floor: float) -> None:
    """Replace each CSR row by its softmax. Entries whose log is below the highest's by the `floor` are dropped."""
    start = 0
    for row in range(len(bounds) - 1):
        stop = bounds[row + 1]
        highest = values[start]
        for entry in range(start, stop):
            highest = max(highest, values[entry])
        used = bounds[row]
        total = 0.0
        for entry in range(start, stop):
            if values[entry] - highest >= floor * temperature:
                columns[used] = columns[entry]
                values[used] = np.exp((values[entry] - highest) / temperature)
                total += values[used]
                used += 1
        for entry in range(bounds[row], used):
            values[entry] /= total
        bounds[row + 1] = used
        start = stop


def _crowding(metacells: Metacells, clusters: np.ndarray) -> np.ndarray:
    """Return per cluster the share of a point's edges that it draws by size alone, in a planted partition model.

    Without it, the large clusters of a dense network would swallow the small ones.
    """
    total = max(metacells.volumes.sum(), 1e-30)
    volumes = np.bincount(clusters, metacells.volumes) / total
    edges = metacells.graph.tocoo()
    crossing = edges.data[clusters[edges.row] != clusters[edges.col]].sum() / total
    inside_by_chance = np.sum(volumes**2)
    if not 0 < crossing < 1 - inside_by_chance:
        return np.zeros(len(volumes))
    rate_inside = (1 - crossing) / inside_by_chance
    rate_outside = crossing / (1 - inside_by_chance)
    return volumes * (rate_inside - rate_outside) / np.log(rate_inside / rate_outside)
