"""What hints say once the data have been heard: seeds that do not bind, and a weight on each class."""

from __future__ import annotations

import numpy as np

from scap_core._engine.clusters import membership
from scap_core._labels.classes import TINY, ClassScorer
from scap_core._runtime.progress import Progress

POOLING = 4  # Steps over which a point's hints are pooled with its neighbours'.
OVERRULE = 0.02  # The least weight that hints leave to a class.


def heed(
    hints: np.ndarray, seeds: np.ndarray, clusters: np.ndarray, scorer: ClassScorer, discover: bool, progress: Progress
) -> tuple[np.ndarray, np.ndarray]:
    """Return the labels' `seeds` with those of the hints added, and points by classes: the weights.

    A hint is a seed where its surroundings agree with it. `clusters` are those that the points have with no labels.
    """
    spoken = ~np.isnan(hints[:, 0])
    pooled, heard = _pooled(hints, spoken, scorer, progress)
    if (refuted := _refuted(pooled.argmax(axis=1), seeds, clusters)).any():
        spoken &= ~refuted
        pooled, heard = _pooled(hints, spoken, scorer, progress)
    best, mass = pooled.argmax(axis=1), pooled.sum(axis=1)
    own = np.nan_to_num(hints)
    agreeing = spoken & (own.argmax(axis=1) == best) & own.any(axis=1)
    if discover:  # What a row lacks of 1 speaks for a kind that has no column.
        agreeing &= mass > heard / 2
    weights = pooled + ((1 - mass).clip(min=0) / hints.shape[1] + OVERRULE)[:, None]
    return np.where((seeds < 0) & agreeing, best, seeds), weights


def _pooled(
    hints: np.ndarray, spoken: np.ndarray, scorer: ClassScorer, progress: Progress
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean hint around each point, and the share of the points there that have one."""
    table = np.column_stack([np.where(spoken[:, None], hints, 0), spoken]).astype(np.float32)
    table = scorer.blurred(table, POOLING, progress)
    cells = scorer.cells
    table = (table + (membership(cells.of_point).T @ table / cells.sizes[:, None])[cells.of_point]) / 2
    return table[:, :-1].astype(np.float32), table[:, -1] + TINY


def _refuted(hinted: np.ndarray, seeds: np.ndarray, clusters: np.ndarray) -> np.ndarray:
    """Labels outrank hints: mark where the labels in a cluster mostly deny the class that is hinted for them."""
    pair = np.unique(clusters.astype(np.int64) * (hinted.max() + 1) + hinted, return_inverse=True)[1]
    return np.bincount(pair, np.where(seeds < 0, 0, np.where(seeds == hinted, -1, 1)))[pair] > 0
