"""Tell a plain cloud from a mixture. Any cut through a cloud has a contrast, and none of them means anything."""

from __future__ import annotations

import numpy as np

SAMPLE = 2000  # Points of a group that are looked at.
PLAIN_GAP = 15.0  # Halves of a uniform cloud are 12 squared widths apart, and those of a Gaussian one 7.
PLAIN_SKEW = 0.3  # Noise has no skew, real continua have 0.5 or more, and mixtures 2 to 9.
N_AXES = 4


def halves_stand_apart(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether two sets of points are further apart, along their discriminant, than the halves of a cloud can be."""
    gap, n_dimensions = one.mean(axis=0) - other.mean(axis=0), one.shape[1]
    offsets = np.vstack([one - one.mean(axis=0), other - other.mean(axis=0)])
    # As many imaginary points as dimensions, one neighbour's step wide, keep a small group's covariance regular.
    covariance = (offsets.T @ offsets + n_dimensions * np.eye(n_dimensions)) / (len(offsets) + n_dimensions)
    chance = 1 / len(one) + 1 / len(other)
    return bool(gap @ np.linalg.solve(covariance, gap) - n_dimensions * chance > PLAIN_GAP * (1 + 3 * np.sqrt(chance)))


def is_symmetric(points: np.ndarray) -> bool:
    """By Mardia's skewness on the leading axes, beyond that of chance. Far points are drawn in."""
    offsets = points - points.mean(axis=0)
    variances, axes = np.linalg.eigh(offsets.T @ offsets / len(offsets))
    white = offsets @ axes[:, -N_AXES:] / np.sqrt(variances[-N_AXES:].clip(min=1e-12))
    n_points, k = white.shape
    white /= np.sqrt(np.mean(white**2, axis=1, keepdims=True) / 2).clip(min=1)
    white = (white - white.mean(axis=0)) / white.std(axis=0).clip(min=1e-12)
    moments = (white[:, :, None] * white[:, None]).reshape(n_points, -1).T @ white / n_points
    return bool(np.sum(moments**2) - k * (k + 1) * (k + 2) / n_points < PLAIN_SKEW)
