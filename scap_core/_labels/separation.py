"""Where points lie in the embedding, beside their classes: apart from their own, or halfway to another."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import expit

from scap_core._labels.tables import mean_rows
from scap_core._tree.gaussians import TEMPERING, Gaussians

MIXED_SHARE = 0.05  # Of the points, about this many are two that were measured as one, as doublets are.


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
    """Return per point the probability that it is the mean of two points of different classes.

    Such means are one more Gaussian for each pair, halfway between the two. Its log likelihood is the mean of theirs,
    plus an eighth of their squared distance.
    """
    slopes, offsets = classes.linear
    scores = embedding @ slopes.T + offsets
    own = scores.argmax(axis=1)
    scores -= scores.max(axis=1, keepdims=True)
    centres = classes.means @ classes.whitening
    distances = cdist(centres, centres, "sqeuclidean") / TEMPERING
    shares = classes.counts / classes.counts.sum()
    pairs = (distances / 2**3 + np.log(MIXED_SHARE * shares)).astype(np.float32)
    np.fill_diagonal(pairs, -np.inf)
    return expit(np.max(scores / 2 + pairs[own], axis=1))
