"""Summarise a set of points by its k-means centres, the landmarks. Batches are compared through these alone."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from scap_core._engine.clusters import renumbered
from scap_core._input.labels import UNKNOWN
from scap_core._tree.gaussians import whitening_of

SAMPLE = 2000  # Points from which the landmarks are found. That gives 64 of them.
N_ITERATIONS = 6  # Of k-means, and of every other refinement in this folder.


@dataclass(frozen=True)
class Landmarks:
    centres: np.ndarray  # landmarks by dimensions
    sizes: np.ndarray  # per landmark, the sampled points that are nearest to it
    classes: np.ndarray  # per landmark, the commonest label of its points, or UNKNOWN

    def __len__(self) -> int:
        return len(self.sizes)

    @property
    def variance(self) -> float:
        """The total variance of the points, once whitened: that of the centres, and 1 around them."""
        mean = np.average(self.centres, axis=0, weights=self.sizes)
        return 1 + float(np.average(squared_lengths(self.centres - mean), weights=self.sizes))

    def moved(self, displacements: np.ndarray) -> Landmarks:
        return replace(self, centres=self.centres + displacements)

    def transformed(self, matrix: np.ndarray) -> Landmarks:
        return replace(self, centres=self.centres @ matrix)


def find_landmarks(
    table: np.ndarray, rows: np.ndarray, codes: np.ndarray, rng: np.random.Generator
) -> tuple[Landmarks, np.ndarray]:
    """Return the landmarks of these rows, and the scatter matrix of their sampled points around them.

    `codes` has a class, or UNKNOWN, for each row of `table`.
    """
    points = table[rng.permutation(rows)[:SAMPLE]].astype(float)
    centres, nearest = kmeans(points, rng)
    residuals = points - centres[nearest]

    labelled = rng.permutation(rows[codes[rows] != UNKNOWN])[:SAMPLE]
    nearest_of_labelled = squared_distances(table[labelled], centres).argmin(axis=1)
    votes = np.zeros((len(centres), codes[labelled].max(initial=0) + 1))
    np.add.at(votes, (nearest_of_labelled, codes[labelled]), 1)
    classes = np.where(votes.any(axis=1), votes.argmax(axis=1), UNKNOWN)
    return Landmarks(centres, np.bincount(nearest), classes), residuals.T @ residuals


def kmeans(points: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return up to sqrt(2 n) centres of n points, and each point's centre. The start is that of k-means++.

    scikit-learn's takes milliseconds to set up, which hundreds of small batches would feel.
    """
    nearest = np.zeros(len(points), int)
    distances = squared_lengths(points - rng.choice(points))
    for centre in range(1, _n_centres(len(points))):
        drawn = np.searchsorted(np.cumsum(distances), rng.random() * distances.sum())
        to_drawn = squared_lengths(points - points[min(drawn, len(points) - 1)])
        nearest[to_drawn < distances] = centre
        distances = np.minimum(distances, to_drawn)
    for _ in range(N_ITERATIONS):
        nearest = squared_distances(points, _means(points, renumbered(nearest))).argmin(axis=1)
    nearest = renumbered(nearest)
    return _means(points, nearest), nearest


def _n_centres(n_points: int) -> int:
    return int(np.ceil(np.sqrt(2 * n_points)))


def _means(points: np.ndarray, groups: np.ndarray) -> np.ndarray:
    sums = [np.bincount(groups, column) for column in points.T]
    return np.column_stack(sums) / np.bincount(groups)[:, None]


def whitening_within(landmarks: list[Landmarks], scatter: np.ndarray) -> np.ndarray:
    """Return the matrix that makes the scatter around a landmark round, with a total variance of 1.

    All distances in this folder are in that unit.
    """
    degrees_of_freedom = sum(one.sizes.sum() - len(one) for one in landmarks)
    if not degrees_of_freedom or not scatter.any():  # Every point lies on its landmark, so the data give no unit.
        return np.eye(len(scatter)) / (np.vstack([one.centres for one in landmarks]).std(axis=0).max() or 1)
    covariance = scatter / degrees_of_freedom
    whitening = whitening_of(covariance / np.trace(covariance))
    return whitening / np.sqrt(np.trace(whitening.T @ covariance @ whitening))


def squared_lengths(vectors: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", vectors, vectors)


def squared_distances(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Return the rows of `one` by those of `other`. `one` may be a stack of tables."""
    distances = -2 * one @ other.T
    distances += squared_lengths(one)[..., None]
    distances += squared_lengths(other)
    return distances.clip(min=0, out=distances)
