"""Classes as Gaussians with one shared covariance."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.spatial.distance import cdist

MOST_ROWS = 50_000  # Ample for a covariance.
SHRINKAGE = 0.1  # Towards a sphere, since there may be fewer points than columns.
TEMPERING = 2.0  # Real classes have heavier tails than Gaussians.


def whitening_of(covariance: np.ndarray) -> np.ndarray:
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
    def fit(cls, places: np.ndarray, weights: Any) -> Gaussians:
        """`weights` is points by classes, dense or sparse: how much each point counts as a member."""
        totals = weights @ np.ones(weights.shape[1], np.float32)
        counts = np.asarray(weights.sum(axis=0), float) + 1e-30
        means = (weights.T @ places) / counts[:, None]
        rows = np.flatnonzero(totals)
        rows = rows[:: len(rows) // MOST_ROWS + 1]
        points, shares = places[rows].astype(float), weights[rows].astype(float)
        pulled = (shares.T @ points).T @ means
        scatter = (points.T * totals[rows]) @ points - pulled - pulled.T + (means.T * shares.sum(axis=0)) @ means
        covariance = scatter / max(totals[rows].sum(), 1e-30)
        whitening = whitening_of(covariance)
        return cls(counts, means, whitening, max(float(np.sum(whitening * (covariance @ whitening))), 1e-12))

    @classmethod
    def of_labels(cls, places: np.ndarray, labels: np.ndarray) -> Gaussians:
        ones, bounds = np.ones(len(labels), np.float32), np.arange(len(labels) + 1)
        return cls.fit(places, sp.csr_array((ones, labels, bounds)))

    @cached_property
    def linear(self) -> tuple[np.ndarray, np.ndarray]:
        """A slope and an offset per class, which give its log likelihood up to a constant per point."""
        white = self.means @ self.whitening
        slopes, offsets = white @ self.whitening.T, -np.sum(white**2, axis=1) / 2
        offsets[self.counts < 1e-6] = -1e30  # A class with no members is nowhere.
        return np.ascontiguousarray(slopes / TEMPERING, np.float32), (offsets / TEMPERING).astype(np.float32)

    def distances(self, points: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Return points by others: the squared Mahalanobis distance, where that of a member from its mean is 1."""
        return cdist(points @ self.whitening, others @ self.whitening, "sqeuclidean") / self.spread
