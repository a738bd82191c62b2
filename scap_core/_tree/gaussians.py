"""Linear discriminant analysis: classes as Gaussians with one shared covariance."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

MOST_ROWS = 50_000  # Ample for a covariance.
SHRINKAGE = 0.1  # Towards a sphere, since there may be fewer points than columns.
TEMPERING = 2.0  # Real classes have heavier tails than Gaussians.


def whitening_of(covariance: np.ndarray) -> np.ndarray:
    """Return the matrix that gives rows of this covariance, once it is shrunken, unit variance in every direction."""
    variances, axes = np.linalg.eigh(covariance)
    variances = variances.clip(0) + 1e-12
    return axes / np.sqrt((1 - SHRINKAGE) * variances + SHRINKAGE * variances.mean())


@dataclass(frozen=True)
class Gaussians:
    counts: np.ndarray
    means: np.ndarray
    whitening: np.ndarray
    spread: float  # a member's mean squared distance from its class's mean, once whitened

    @classmethod
    def fit(cls, embedding: np.ndarray, weights: Any) -> Gaussians:
        """`weights` is points by classes, dense or sparse: how much each point counts as a member."""
        totals = weights @ np.ones(weights.shape[1], np.float32)
        counts = np.asarray(weights.sum(axis=0), float) + 1e-30
        means = (weights.T @ embedding) / counts[:, None]
        rows = np.flatnonzero(totals)
        rows = rows[:: len(rows) // MOST_ROWS + 1]
        points = embedding[rows].astype(float)
        shares = weights[rows].astype(float)
        # The scatter around the classes' means, expanded so that no point is paired with each class.
        cross = (shares.T @ points).T @ means
        scatter = (points.T * totals[rows]) @ points - cross - cross.T + (means.T * shares.sum(axis=0)) @ means
        covariance = scatter / max(totals[rows].sum(), 1e-30)
        whitening = whitening_of(covariance)
        spread = float(np.sum(whitening * (covariance @ whitening)))
        return cls(counts, means, whitening, max(spread, 1e-12))

    @cached_property
    def linear(self) -> tuple[np.ndarray, np.ndarray]:
        """A slope and an offset per class, which give its log likelihood up to a constant per point."""
        white = self.means @ self.whitening
        slopes = white @ self.whitening.T
        offsets = -np.sum(white**2, axis=1) / 2
        offsets[self.counts < 1e-6] = -1e30  # A class with no members is nowhere.
        return np.ascontiguousarray(slopes / TEMPERING, np.float32), (offsets / TEMPERING).astype(np.float32)

    def distances(self, points: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Return points by others: the squared Mahalanobis distance, where that of a member from its mean is 1."""
        return cdist(points @ self.whitening, others @ self.whitening, "sqeuclidean") / self.spread
