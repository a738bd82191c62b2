"""From clusters of metacells back to clusters of points."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from sklearn.metrics import pairwise_distances_argmin

from scap_core._engine.clusters import membership
from scap_core._neighbors.graph import ROWS_PER_PIECE
from scap_core._runtime.compile import in_place_kernel
from scap_core._runtime.progress import Progress
from scap_core._runtime.threads import thread_map
from scap_core._tree.metacells import Metacells

SWEEPS = 4  # A border moves one neighbourhood a sweep. More sweeps changed no score.
N_SHARES = 4  # Clusters kept per point. Hardly any point has neighbours in more.


def absorb(cells: Metacells, seeds: np.ndarray) -> np.ndarray:
    """Give each left-over metacell (-1) the cluster that its walks most often reach first, if they reach any."""
    part = connected_components(cells.graph, directed=False)[1]
    left = np.flatnonzero((seeds < 0) & (np.bincount(part, seeds >= 0) > 0)[part])
    if not len(left):
        return seeds
    taken = np.intersect1d(np.flatnonzero(seeds >= 0), cells.linked)
    names, clusters = np.unique(seeds[taken], return_inverse=True)
    edges = cells.graph[left].astype(float)
    laplacian = np.diag(edges.sum(axis=1) * (1 + 1e-12)) - edges[:, left].toarray()
    arrivals = np.linalg.solve(laplacian, (edges[:, taken] @ membership(clusters)).toarray())
    absorbed = seeds.copy()
    absorbed[left] = names[arrivals.argmax(axis=1)]
    return absorbed


def adopt(centres: np.ndarray, clusters: np.ndarray, part: np.ndarray) -> np.ndarray:
    """Give each component that has no cluster (-1) that of the metacell nearest to its centre."""
    left, taken = np.flatnonzero(clusters < 0), np.flatnonzero(clusters >= 0)
    if not len(left):
        return clusters
    group = np.unique(part[left], return_inverse=True)[1]
    places = membership(group).T @ centres[left] / np.bincount(group)[:, None]
    adopted = clusters.copy()
    adopted[left] = clusters[taken[pairwise_distances_argmin(places, centres[taken])]][group]
    return adopted


def mend(
    graph: sp.csr_array,
    cells: Metacells,
    clusters: np.ndarray,
    copies: np.ndarray,
    min_size: int,
    n_jobs: int | None,
    progress: Progress,
) -> tuple[np.ndarray, sp.csr_array]:
    """Let each point join the cluster that its edges favour. Return the labels, and each point's share of edges.

    All points move at once, so neither their order nor the threads matter. No cluster falls below `min_size`.
    """
    labels, n_points = clusters.astype(np.int32)[cells.of_point], graph.shape[0]
    strengths = graph @ np.ones(n_points, np.float32)
    draws = strengths * (_crowding(cells, clusters) / max(float(strengths.sum()), 1e-30))
    crowding = np.bincount(labels, draws)
    columns, shares = np.zeros((n_points, N_SHARES), np.int32), np.zeros((n_points, N_SHARES), np.float32)
    active, wishes = np.ones(n_points, np.bool_), labels.copy()
    floor = np.minimum(np.bincount(labels, copies), max(2, min_size))

    def work(start: int) -> None:
        rows = start + np.flatnonzero(active[start : start + ROWS_PER_PIECE])
        scratch = np.zeros(len(crowding)), np.empty(len(crowding) + 1, np.int32)
        _weigh_clusters(
            (graph.indptr, graph.indices, graph.data), rows, labels, crowding, *scratch, wishes, columns, shares
        )

    for sweep in range(SWEEPS + 1):
        thread_map(
            work,
            range(0, n_points, ROWS_PER_PIECE),
            n_jobs,
            progress.part(sweep / (SWEEPS + 1), (sweep + 1) / (SWEEPS + 1)),
        )
        moved = keep_sizes(wishes, labels, copies, floor) != labels
        if sweep == SWEEPS or not moved.any():
            break
        labels[moved] = wishes[moved]
        crowding[:] = np.bincount(labels, draws)
        active[:] = moved
        active[graph[np.flatnonzero(moved)].indices] = True
    kept = shares > 0
    bounds = np.r_[0, np.cumsum(kept.sum(axis=1))].astype(np.int32)
    return labels, sp.csr_array((shares[kept], columns[kept], bounds), shape=(n_points, len(crowding)))


def keep_sizes(wishes: np.ndarray, homes: np.ndarray, copies: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """Grant the wishes, except that a cluster which would fall below its `floor` keeps the points it is home to."""
    labels = wishes.copy()
    while (dwindled := np.bincount(labels, copies, len(floor)) < floor).any():
        staying = (homes >= 0) & dwindled[homes]
        labels[staying] = homes[staying]
    return labels


def _crowding(cells: Metacells, clusters: np.ndarray) -> float:
    """The share of a point's edges that a cluster draws by size alone, per share of size, in a planted partition.

    Without it, the large clusters of a dense network would swallow the small ones.
    """
    volumes = np.bincount(clusters, cells.volumes) / max(cells.volumes.sum(), 1e-30)
    edges = cells.graph.tocoo()
    crossing = edges.data[clusters[edges.row] != clusters[edges.col]].sum() / max(cells.volumes.sum(), 1e-30)
    by_chance = np.sum(volumes**2)
    if not 0 < crossing < 1 - by_chance:
        return 0.0
    inside, outside = (1 - crossing) / by_chance, crossing / (1 - by_chance)
    return float((inside - outside) / np.log(inside / outside))


@in_place_kernel
def _weigh_clusters(
    graph: tuple,
    rows: np.ndarray,
    labels: np.ndarray,
    crowding: np.ndarray,
    sums: np.ndarray,
    seen: np.ndarray,
    wishes: np.ndarray,
    out_columns: np.ndarray,
    out_shares: np.ndarray,
) -> None:
    bounds, columns, weights = graph
    for i in rows:
        n_seen, total = 0, 0.0
        for edge in range(bounds[i], bounds[i + 1]):
            cluster = np.uint32(labels[np.uint32(columns[edge])])
            seen[n_seen] = cluster
            n_seen += sums[cluster] == 0
            sums[cluster] += weights[edge]
            total += weights[edge]
        wish = labels[i]
        for cluster in seen[:n_seen]:
            if sums[cluster] - crowding[cluster] * total > sums[wish] - crowding[wish] * total:
                wish = cluster
        wishes[i] = wish
        for place in range(out_shares.shape[1]):
            heaviest = labels[i]
            for cluster in seen[:n_seen]:
                if sums[cluster] > sums[heaviest]:
                    heaviest = cluster
            out_columns[i, place], out_shares[i, place] = heaviest, sums[heaviest] / max(total, 1e-30)
            sums[heaviest] = 0
        for cluster in seen[:n_seen]:
            sums[cluster] = 0
