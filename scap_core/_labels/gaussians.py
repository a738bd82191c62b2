"""Classes as Gaussians with one shared covariance, in the embedding of the features."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from scap_core._runtime.progress import Progress
from scap_core._similarity.features import MAX_COLUMNS, Features

MOST_ROWS = 50_000  # Ample for a covariance of that many columns.
SHRINKAGE = 0.1  # Towards a sphere, since there may be fewer labels than columns.
TEMPERING = 2.0  # Real classes have heavier tails than Gaussians.


@dataclass(frozen=True)
class Gaussians:
    means: np.ndarray
    whitening: np.ndarray
    spread: float  # a member's mean squared distance from its class's mean, once whitened

    @classmethod
    def fit(cls, features: Features, weights: np.ndarray) -> Gaussians:
        """`weights` is points by classes: how much each point counts as a member."""
        rows = np.flatnonzero(weights.any(axis=1))
        if len(rows) > MOST_ROWS:
            rows = np.union1d(rows[:: len(rows) // MOST_ROWS + 1], weights.argmax(axis=0))
        points, weights = features.embedding(MAX_COLUMNS, rows).astype(float), weights[rows].astype(float)
        counts = weights.sum(axis=0) + 1e-30
        means = weights.T @ points / counts[:, None]
        covariance = ((points.T * weights.sum(axis=1)) @ points - (means.T * counts) @ means) / counts.sum()
        variances, axes = np.linalg.eigh(covariance)
        variances = variances.clip(0) + 1e-12
        shrunk = (1 - SHRINKAGE) * variances + SHRINKAGE * variances.mean()
        return cls(means, axes / np.sqrt(shrunk), float(np.sum(variances / shrunk)))

    def probabilities(self, features: Features, progress: Progress) -> np.ndarray:
        white = self.means @ self.whitening
        scores = features.project(self.whitening @ white.T, MAX_COLUMNS, progress)
        scores -= np.sum(white**2, axis=1) / 2
        return softmax(scores / TEMPERING, axis=1)

    def remoteness(self, places: np.ndarray) -> np.ndarray:
        """The squared distance from each place to the nearest class, in units of a member's."""
        places, means = places @ self.whitening, self.means @ self.whitening
        nearest = np.min(np.sum(means**2, axis=1) - 2 * places @ means.T, axis=1) + np.sum(places**2, axis=1)
        return nearest.clip(0) / self.spread
