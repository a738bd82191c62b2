"""Pool the batches that cannot be told apart, so that a small one is corrected with the evidence of many.

This is divisive clustering of the batches under a Dirichlet-multinomial model. A batch is described by how many of its
points fall to each k-means centre, and a pool is split in two for as long as that raises the marginal likelihood.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import gammaln

from scap_core._batches.landmarks import N_ITERATIONS, SAMPLE, kmeans, squared_distances
from scap_core._engine.clusters import membership, renumbered, rows_of_groups
from scap_core._runtime.progress import Progress

N_COUNTED = 20_000  # Points of all batches together, so that more batches take no more time.


def pool_batches(table: np.ndarray, batches: np.ndarray, rng: np.random.Generator, progress: Progress) -> np.ndarray:
    """Return the pool of each batch. `batches` numbers the batch of each row of `table`."""
    rows_of_batches = rows_of_groups(batches)
    per_batch = math.ceil(N_COUNTED / len(rows_of_batches))
    samples = [rng.permutation(rows)[:per_batch] for rows in rows_of_batches]

    pools = np.full(len(samples), -1)
    undecided = [np.arange(len(samples))]
    while undecided:
        progress.report(float(np.mean(pools >= 0)))
        members = undecided.pop()
        side = _split(table, [samples[batch] for batch in members], rng)
        if side is None:
            pools[members] = pools.max() + 1
        else:
            undecided += [members[side], members[~side]]
    return pools


def _split(table: np.ndarray, samples: list[np.ndarray], rng: np.random.Generator) -> np.ndarray | None:
    """Return a side for each of these batches' samples of rows, or None if they are better left as one pool."""
    if len(samples) < 2:
        return None
    points = table[np.concatenate(samples)].astype(float)
    batches = np.repeat(np.arange(len(samples)), [len(rows) for rows in samples])
    centres, _ = kmeans(points[rng.permutation(len(points))[:SAMPLE]], rng)
    nearest = renumbered(squared_distances(points, centres).argmin(axis=1))
    counts = (membership(batches).T @ membership(nearest)).toarray()
    side = _bisect(counts)
    return side if log_bayes_factor(counts, side) > 0 else None


def _bisect(counts: np.ndarray) -> np.ndarray:
    """Return a side for each row of batches by centres: by correspondence analysis, refined by hard EM."""
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    residuals = (counts - expected) / np.sqrt(expected)
    side = np.linalg.svd(residuals, full_matrices=False)[0][:, 0] > 0
    for _ in range(N_ITERATIONS):
        first = counts[side].sum(axis=0) + 1
        second = counts[~side].sum(axis=0) + 1
        log_ratios = np.log(first / first.sum()) - np.log(second / second.sum())
        side = counts @ log_ratios > 0
    return side


def log_bayes_factor(counts: np.ndarray, side: np.ndarray) -> float:
    """Return it for two pools against one. Saying which batch is on which side has a cost too."""
    if side.all() or not side.any():
        return -np.inf
    together = _log_likelihood(counts.sum(axis=0))
    apart = _log_likelihood(counts[side].sum(axis=0)) + _log_likelihood(counts[~side].sum(axis=0))
    return apart + _log_likelihood(np.bincount(side)) - together


def _log_likelihood(counts: np.ndarray) -> float:
    """Return the log probability of a sequence with these counts, under a uniform prior on the proportions."""
    return float(gammaln(counts + 1).sum() + gammaln(len(counts)) - gammaln(counts.sum() + len(counts)))
