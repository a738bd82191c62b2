"""Where points lie in the embedding, beside their classes: apart from their own, or halfway to another."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist
from scipy.stats import median_abs_deviation

from scap_core._engine.clusters import rows_of_groups
from scap_core._labels.tables import mean_rows
from scap_core._tree.gaussians import TEMPERING, Gaussians

MIXED_ODDS = 0.25  # That a point is two that were measured as one. Doublets are rarer, but doubt does little harm.
BLOCK_SIZE = 2048  # Points that are compared with all the classes at once.


def apartness(embedding: np.ndarray, groups: np.ndarray, homes: np.ndarray) -> np.ndarray:
    """Return per group how far it lies from its row of `homes`, from 0 to 1. Without features, any may lie apart.

    That is the share which the distance has of all the variance, beside half of that within the groups.
    """
    if not embedding.shape[1]:
        return np.ones(len(homes))
    centres = mean_rows(groups) @ embedding
    sizes = np.bincount(groups)
    within = (np.sum(embedding**2, dtype=float) - sizes @ np.sum(centres**2, axis=1)) / len(groups)
    between = (np.sum((centres - homes) ** 2, axis=1) - within / sizes).clip(min=0)
    return between / (between + max(within, 1e-12) / 2)


def mixed(embedding: np.ndarray, classes: Gaussians) -> np.ndarray:
    """Return per point the probability that it is a mixture of two points of different classes.

    A point's *position* is how far it lies on the way from its own class to another: near 0 for a single point, and
    around 1/2 for a mixture. The single points' spread is taken from medians, since the mixtures are among them.
    """
    slopes, offsets = classes.linear
    centres = classes.means @ classes.whitening
    distances = cdist(centres, centres, "sqeuclidean") / TEMPERING
    priors = MIXED_ODDS * classes.counts / classes.counts.sum()
    likeliest = np.concatenate([np.argmax(block @ slopes.T + offsets, axis=1) for block in _blocks(embedding)])
    odds = np.zeros(len(embedding))
    for own, points in enumerate(rows_of_groups(likeliest)):
        others = np.flatnonzero((distances[own] > 0) & (classes.counts >= 1))
        if len(points) and len(others):
            axes = ((slopes[others] - slopes[own]).T / distances[own, others]).astype(np.float32)
            sample = embedding[points[:: len(points) // BLOCK_SIZE + 1]] @ axes
            centre = np.median(sample, axis=0)
            pooled = 1 / (TEMPERING * distances[own, others])  # The variance, for a class of too few points to tell.
            variances = median_abs_deviation(sample, scale="normal") ** 2 + pooled / np.sqrt(len(points))
            for block in _blocks(points):
                odds[block] = _likelihood_ratios(embedding[block] @ axes - centre, variances) @ priors[others]
    return odds / (1 + odds)


def _likelihood_ratios(positions: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Of a mixture to a single point. Their positions vary alike, around 1/2 and around 0."""
    logs = (positions.clip(min=0) ** 2 - (positions - 0.5) ** 2) / variances.astype(np.float32)
    return np.exp(logs.clip(max=2**6) / 2)


def _blocks(rows: np.ndarray) -> list[np.ndarray]:
    return np.array_split(rows, len(rows) // BLOCK_SIZE + 1)
