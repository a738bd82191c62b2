"""What hints say once the data have been heard: seeds that do not bind, and a weight on each class."""

from __future__ import annotations

import numpy as np

from scap_core._engine.clusters import membership
from scap_core._labels.classes import TINY, ClassScorer
from scap_core._runtime.progress import Progress

POOLING = 2  # Steps over which a point's hints are pooled with its neighbours'. More drown rare classes.
OVERRULE = 0.002  # The least weight that hints leave to a class.
SURE = 0.9  # In a cluster that the hints mostly leave unnamed, a class needs this much of them to stay.


def heed(
    hints: np.ndarray, seeds: np.ndarray, clusters: np.ndarray, scorer: ClassScorer, discover: bool, progress: Progress
) -> tuple[np.ndarray, np.ndarray]:
    """Return the labels' `seeds` with those of the hints added, and points by classes: the weights.

    A hint is a seed where its surroundings agree with it. `clusters` are those that the points have with no labels.
    """
    spoken, own = ~np.isnan(hints[:, 0]), np.nan_to_num(hints)
    pooled = _pooled(own, spoken, scorer, progress)
    if (refuted := _refuted(pooled.argmax(axis=1), seeds, clusters)).any():
        spoken &= ~refuted
        own[refuted] = 0
        pooled = _pooled(own, spoken, scorer, progress)
    best, named = pooled.argmax(axis=1), pooled.sum(axis=1)
    agreeing = (own.argmax(axis=1) == best) & own.any(axis=1)
    if discover:  # What a row lacks of 1 speaks for a kind that has no column.
        agreeing &= named > 0.5
        agreeing &= ~_strays(best, named, agreeing, spoken, clusters)
    weights = own @ _confusion(own, spoken, best, pooled.max(axis=1)).T
    weights += ((1 - own.sum(axis=1)).clip(min=0) / own.shape[1] + OVERRULE)[:, None]
    return np.where((seeds < 0) & agreeing, best, seeds), weights


def _pooled(own: np.ndarray, spoken: np.ndarray, scorer: ClassScorer, progress: Progress) -> np.ndarray:
    """The mean hint around each point, among the points that have one."""
    table = scorer.blurred(np.column_stack([own, spoken]).astype(np.float32), POOLING, progress)
    return table[:, :-1] / (table[:, -1:] + TINY)


def _confusion(own: np.ndarray, spoken: np.ndarray, best: np.ndarray, sureness: np.ndarray) -> np.ndarray:
    """Classes by hinted classes: what the hints say in the surer half of each class.

    Hints that err even there count for little at a border. Those that never do count for much.
    """
    table = np.eye(own.shape[1], dtype=np.float32)
    for kind in np.unique(best[spoken]):
        rows = np.flatnonzero(spoken & (best == kind))
        rows = rows[sureness[rows] >= np.median(sureness[rows])]
        table[kind] = (table[kind] + own[rows].sum(axis=0)) / (1 + len(rows))
    return table


def _strays(
    best: np.ndarray, named: np.ndarray, agreeing: np.ndarray, spoken: np.ndarray, clusters: np.ndarray
) -> np.ndarray:
    """Mark the doubtful seeds in a cluster that is mostly of no class. They would spread their name over all of it."""
    pairs = _pairs(clusters, best)
    unnamed = membership(clusters).T @ (spoken * (named - 0.5)) < 0
    doubtful = membership(pairs).T @ (agreeing * (named - SURE)) < 0
    return unnamed[clusters] & doubtful[pairs]


def _refuted(hinted: np.ndarray, seeds: np.ndarray, clusters: np.ndarray) -> np.ndarray:
    """Labels outrank hints: mark where the labels in a cluster mostly deny the class that is hinted for them."""
    pairs = _pairs(clusters, hinted)
    return np.bincount(pairs, np.where(seeds < 0, 0, np.where(seeds == hinted, -1, 1)))[pairs] > 0


def _pairs(clusters: np.ndarray, classes: np.ndarray) -> np.ndarray:
    return np.unique(clusters.astype(np.int64) * (classes.max() + 1) + classes, return_inverse=True)[1]
