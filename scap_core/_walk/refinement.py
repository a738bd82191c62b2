"""From clusters of metacells to clusters of points: each point picks among the clusters of its neighbours.

    S(i, c) = ln(share of i's edges that lead into c, less the share that c draws by its size) + ln N(i | c)

N is a Gaussian with a covariance that all clusters share. The clusters cost nothing, so a point's marginals are the
softmax of its similarities.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from scap_core._engine.clusters import membership
from scap_core._input.params import Params
from scap_core._labels.absorption import NEGLIGIBLE
from scap_core._labels.tables import row_argmax, scaled_rows
from scap_core._neighbors.graph import ROWS_PER_PIECE
from scap_core._runtime.progress import Progress
from scap_core._runtime.threads import thread_map
from scap_core._tree.cluster_tree import ClusterTree
from scap_core._tree.gaussians import Gaussians
from scap_core._tree.metacells import Metacells

SURROUNDINGS = 0.25  # The weight of the edges of a point's metacell, against 1 for its own.


def refine(
    tree: ClusterTree, clusters: np.ndarray, copies: np.ndarray, params: Params, progress: Progress
) -> tuple[np.ndarray, sp.csr_array]:
    """Return each point's cluster, and points by clusters of probabilities. `clusters` is per metacell.

    All points move at once, so neither their order nor the threads matter. No cluster falls below the least size.
    """
    homes = clusters.astype(np.int32)[tree.metacells.of_point]
    members = membership(homes, weights=np.ones(len(homes), np.float32))
    crowding = _crowding(tree.metacells, clusters)
    surroundings = _surroundings(tree.metacells, clusters)
    gaussian = tree.embedding.shape[1] and not tree.null_model.flat  # Rings and arcs are not Gaussian.
    discriminant = Gaussians.fit(tree.embedding, members) if gaussian else None

    def work(start: int) -> sp.csr_array:
        points = slice(start, start + ROWS_PER_PIECE)
        weights = tree.plain_graph[points] @ members
        own_shares = scaled_rows(weights, 1 / weights.sum(axis=1).clip(min=1e-20))
        shares = own_shares + SURROUNDINGS * surroundings[tree.metacells.of_point[points]]
        similarities = _similarities(shares, crowding, tree.embedding[points], discriminant)
        return _softmax(similarities, params.temperature or 1)

    probabilities = sp.vstack(thread_map(work, range(0, len(homes), ROWS_PER_PIECE), params.n_jobs, progress), "csr")
    least_sizes = np.bincount(homes, copies).clip(max=max(2, params.min_cluster_size))
    return keep_sizes(row_argmax(probabilities), homes, copies, least_sizes), probabilities


def keep_sizes(wishes: np.ndarray, homes: np.ndarray, copies: np.ndarray, least_sizes: np.ndarray) -> np.ndarray:
    """Grant the wishes, except that a cluster which would fall below its least size keeps the points it is home to."""
    labels = wishes.copy()
    while (dwindled := np.bincount(labels, copies, len(least_sizes)) < least_sizes).any():
        staying = (homes >= 0) & dwindled[homes]
        labels[staying] = homes[staying]
    return labels


def _surroundings(metacells: Metacells, clusters: np.ndarray) -> sp.csr_array:
    """Return metacells by clusters: the share of a metacell's edges that lead into each. Its own always has some."""
    inner = (metacells.volumes - metacells.graph.sum(axis=1)).clip(min=0)
    weights = (metacells.graph + sp.diags_array(inner + 1e-12)) @ membership(clusters)
    return scaled_rows(sp.csr_array(weights, dtype=np.float32), 1 / weights.sum(axis=1))


def _similarities(
    shares: sp.csr_array, crowding: np.ndarray, embedding: np.ndarray, discriminant: Gaussians | None
) -> sp.csr_array:
    """Return S where `shares`, a table of points by clusters, has an entry. Every row has one."""
    counts = np.diff(shares.indptr)
    points = np.repeat(np.arange(len(counts)), counts)
    values = np.log(np.maximum(shares.data - crowding[shares.indices], NEGLIGIBLE * shares.data))
    if discriminant is not None:
        slopes, offsets = discriminant.linear
        contested = np.flatnonzero(counts[points] > 1)
        clusters = shares.indices[contested]
        values[contested] += np.einsum("ed,ed->e", embedding[points[contested]], slopes[clusters]) + offsets[clusters]
    return sp.csr_array((values, shares.indices, shares.indptr), shares.shape)


def _softmax(similarities: sp.csr_array, temperature: float) -> sp.csr_array:
    """Row by row, over the stored entries. Those that are negligible beside the highest are dropped."""
    starts = similarities.indptr[:-1]
    counts = np.diff(similarities.indptr)
    highest = np.repeat(np.maximum.reduceat(similarities.data, starts), counts)
    with np.errstate(over="ignore"):
        shares = np.exp((similarities.data - highest) / temperature)
    shares[shares < NEGLIGIBLE] = 0
    shares /= np.repeat(np.add.reduceat(shares, starts), counts)
    table = sp.csr_array((shares.astype(np.float32), similarities.indices, similarities.indptr), similarities.shape)
    table.eliminate_zeros()
    return table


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
