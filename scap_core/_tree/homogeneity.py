"""Tell one homogeneous cloud from a mixture. Any cut through a cloud has a contrast, and none means anything."""

from __future__ import annotations

import numpy as np

SAMPLE = 2000  # Points of a group that are looked at.
CLOUD_GAP = 15.0  # The halves of a uniform cloud are at a squared distance of 12, and those of a Gaussian one at 7.
N_ERRORS = 3  # Relative standard errors that are added to it, since a cut seeks out what chance has parted.
CLOUD_SKEWNESS = 0.3  # Noise has none, real continua have 0.5 or more, and mixtures 2 to 9.
N_AXES = 4  # On more, chance skewness hides real skewness.


def halves_stand_apart(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether the squared Mahalanobis distance between two sets of points exceeds that of a cloud's halves."""
    n_dimensions = one.shape[1]
    gap = one.mean(axis=0) - other.mean(axis=0)
    offsets = np.vstack([one - one.mean(axis=0), other - other.mean(axis=0)])
    # A prior of as many points as dimensions, each of unit noise, keeps a small group's covariance regular.
    scatter = offsets.T @ offsets + n_dimensions * np.eye(n_dimensions)
    covariance = scatter / (len(offsets) + n_dimensions)
    distance = gap @ np.linalg.solve(covariance, gap)
    variance = 1 / len(one) + 1 / len(other)  # of the gap in each dimension
    return bool(distance - n_dimensions * variance > CLOUD_GAP * (1 + N_ERRORS * np.sqrt(variance)))


def is_symmetric(points: np.ndarray) -> bool:
    """Whether Mardia's skewness on the leading principal axes is near that of chance."""
    offsets = points - points.mean(axis=0)
    variances, axes = np.linalg.eigh(offsets.T @ offsets / len(offsets))
    scores = offsets @ axes[:, -N_AXES:] / np.sqrt(variances[-N_AXES:].clip(min=1e-12))
    n_points, n_axes = scores.shape

    # Outliers are drawn in, or a few would decide.
    radii = np.sqrt(np.mean(scores**2, axis=1, keepdims=True) / 2)
    scores /= radii.clip(min=1)
    scores -= scores.mean(axis=0)
    scores /= scores.std(axis=0).clip(min=1e-12)

    products = (scores[:, :, None] * scores[:, None]).reshape(n_points, -1)
    third_moments = products.T @ scores / n_points
    by_chance = n_axes * (n_axes + 1) * (n_axes + 2) / n_points
    return bool(np.sum(third_moments**2) - by_chance < CLOUD_SKEWNESS)
