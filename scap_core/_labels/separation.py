"""Where points lie in the embedding, beside their classes: apart from their own, or halfway to another."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist
from scipy.stats import median_abs_deviation, norm

from scap_core._engine.clusters import rows_of_groups
from scap_core._labels.tables import mean_rows
from scap_core._tree.gaussians import TEMPERING, Gaussians

MIXED_ODDS = 0.2  # That a point is two that were measured as one. Doublets are rarer, but doubt does little harm.
MIXED_SPREAD = 0.15  # Of the share that one of the two has in such a point.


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
    scores = embedding @ slopes.T + offsets
    centres = classes.means @ classes.whitening
    distances = cdist(centres, centres, "sqeuclidean") / TEMPERING
    priors = MIXED_ODDS * classes.counts / classes.counts.sum()
    odds = np.zeros(len(embedding))
    for own, points in enumerate(rows_of_groups(scores.argmax(axis=1))):
        others = np.flatnonzero((distances[own] > 0) & (classes.counts >= 1))
        if len(points) and len(others):
            positions = (scores[points][:, others] - scores[points, own, None]) / distances[own, others]
            positions -= np.median(positions, axis=0)
            pooled = 1 / (TEMPERING * distances[own, others])  # The variance, for a class of too few points to tell.
            single = np.sqrt(median_abs_deviation(positions, scale="normal") ** 2 + pooled / np.sqrt(len(points)))
            ratios = norm.logpdf(positions, 0.5, np.hypot(single, MIXED_SPREAD)) - norm.logpdf(
                positions.clip(min=0), 0, single
            )
            odds[points] = np.exp(ratios.clip(max=2**5)) @ priors[others]
    return odds / (1 + odds)
