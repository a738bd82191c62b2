"""How often a point would keep its cluster if the points were resampled, estimated from one run.

Running again on subsets would multiply the time. What a subset mostly changes is the separations of the tree's splits,
so the tree is cut again with noise on them (a parametric bootstrap). benchmarks/resampling.py compares the
estimate with real runs on subsets.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import scipy.sparse as sp
from scipy.special import ndtri

from scap_core._engine.clusters import best_of_each
from scap_core._tree.dendrogram import Dendrogram

SUBSET = 0.8  # The share of the points in a resampled run. Separations grow with the root of their number.
NOISE = 0.5  # The standard deviation of a log separation, fitted to resampled runs. 0.4 to 0.7 fit alike.
N_DRAWS = 20  # The estimate moves in steps of one over this.


def resampled_priorities(dendrogram: Dendrogram, seed: int | None) -> np.ndarray:
    """Return draws by links: the priorities that a subset of the points might give.

    Every link gets the same quantiles of the noise, in an order of its own (Latin hypercube sampling). Links
    with equal values owe them to one split below them, so they share its noise.
    """
    quantiles = ndtri((np.arange(N_DRAWS) + 0.5) / N_DRAWS)
    noise = np.random.default_rng(seed).permuted(np.tile(quantiles[:, None], len(dendrogram.links)), axis=0)
    factors = np.sqrt(SUBSET) * np.exp(NOISE * noise)
    priorities = factors[:, _first_equal(dendrogram.priorities)] * dendrogram.priorities
    stands = factors[:, _first_equal(dendrogram.separations)] * dendrogram.separations > 1
    return np.where(stands, priorities.clip(min=1 + 1e-6), priorities.clip(max=1 - 1e-6))


def _first_equal(values: np.ndarray) -> np.ndarray:
    _, first, inverse = np.unique(values, return_index=True, return_inverse=True)
    return first[inverse]


def share_kept(shared: sp.csr_array, partitions: Iterable[np.ndarray]) -> np.ndarray:
    """Return per metacell the share of the `partitions` in which it keeps its cluster.

    `shared` counts the points of each metacell in each cluster, and a partition gives each metacell a part. A cluster
    lives on in a part if each is the other's largest overlap.
    """
    clusters = np.ravel(shared.argmax(axis=1))
    sizes = shared.sum(axis=1)
    n_clusters = shared.shape[1]
    kept = []
    for parts in partitions:
        pairs, pair = np.unique(parts.astype(np.int64) * n_clusters + clusters, return_inverse=True)
        overlaps = np.bincount(pair, sizes)
        best_of_part = best_of_each(pairs // n_clusters, overlaps)[parts]
        best_of_cluster = best_of_each(pairs % n_clusters, overlaps)[clusters]
        kept.append((pair == best_of_part) & (pair == best_of_cluster))
    return np.mean(kept, axis=0)


def of_points(kept: np.ndarray, shared: sp.csr_array, metacells: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Give each point the `share_kept` of its metacell, or if that is mostly of another cluster, its cluster's mean."""
    clusters = np.ravel(shared.argmax(axis=1))
    sizes = shared.sum(axis=1)
    totals = np.bincount(clusters, sizes, shared.shape[1])
    means = np.bincount(clusters, kept * sizes, shared.shape[1]) / totals.clip(min=1)
    return np.where(clusters[metacells] == labels, kept[metacells], means[labels])
