"""Tell one homogeneous cloud from a mixture. Any cut through a cloud has a contrast, and none means anything."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

SAMPLE = 2000  # Points of a group that are looked at.
CLOUD_GAP = 15.0  # The halves of a uniform cloud are at a squared distance of 12, and those of a Gaussian one at 7.
N_ERRORS = 3  # Relative standard errors that are added to it, since a cut seeks out what chance has parted.
CLOUD_SKEWNESS = 0.3  # Noise has none, real continua have 0.5 or more, and mixtures 2 to 9.
N_AXES = 4  # On more, chance skewness hides real skewness.


class Halves(NamedTuple):
    """The points on the two sides of a split."""

    offsets: np.ndarray  # points by dimensions, from the mean of both sides
    scatter: np.ndarray
    gap: np.ndarray  # between the sides' means
    gap_variance: float  # in each dimension of unit noise

    @classmethod
    def of(cls, one: np.ndarray, other: np.ndarray) -> Halves:
        offsets = np.vstack([one, other], dtype=float)
        offsets -= np.ones(len(offsets)) @ offsets / len(offsets)
        gap_variance = 1 / len(one) + 1 / len(other)
        gap = np.ones(len(one)) @ offsets[: len(one)] * gap_variance
        return cls(offsets, offsets.T @ offsets, gap, gap_variance)


def stand_apart(halves: Halves) -> bool:
    """Whether the squared Mahalanobis distance between the sides exceeds that of a cloud's halves."""
    n_points, n_dimensions = halves.offsets.shape
    within = halves.scatter - np.outer(halves.gap, halves.gap) / halves.gap_variance
    # A prior of as many points as dimensions, each of unit noise, keeps a small group's covariance regular.
    covariance = (within + n_dimensions * np.eye(n_dimensions)) / (n_points + n_dimensions)
    distance = halves.gap @ np.linalg.solve(covariance, halves.gap)
    by_chance = n_dimensions * halves.gap_variance
    return bool(distance - by_chance > CLOUD_GAP * (1 + N_ERRORS * np.sqrt(halves.gap_variance)))


def is_symmetric(halves: Halves) -> bool:
    """Whether Mardia's skewness of both sides together, on their leading principal axes, is near that of chance."""
    n_points = len(halves.offsets)
    variances, axes = np.linalg.eigh(halves.scatter / n_points)
    whitening = axes[:, -N_AXES:] / np.sqrt(variances[-N_AXES:].clip(min=1e-12))
    scores = whitening.T @ halves.offsets.T  # axes by points
    n_axes = len(scores)

    # Outliers are drawn in, or a few would decide.
    radii = np.sqrt(np.mean(scores**2, axis=0) / 2)
    scores /= radii.clip(min=1)
    scores -= scores.mean(axis=1, keepdims=True)
    scores /= scores.std(axis=1, keepdims=True).clip(min=1e-12)

    products = (scores[:, None] * scores).reshape(-1, n_points)
    third_moments = products @ scores.T / n_points
    by_chance = n_axes * (n_axes + 1) * (n_axes + 2) / n_points
    return bool(np.sum(third_moments**2) - by_chance < CLOUD_SKEWNESS)
