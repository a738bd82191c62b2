"""A batch in outline: the centres of some tens of its patches."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from sklearn.cluster import kmeans_plusplus

from scap_core._engine.clusters import membership

POINTS_PER_LANDMARK = 20
FEWEST, MOST = 10, 60  # Landmarks of a batch. A tiny one needs several too, or its kinds would be averaged.
SAMPLE = 4000  # Points of a batch that are looked at.
ROUNDS = 8


@dataclass(frozen=True)
class Landmarks:
    centres: np.ndarray
    classes: np.ndarray  # per landmark its commonest label, or -1
    points: np.ndarray  # a sample of the batch
    nearest: np.ndarray  # per point of the sample its landmark

    @classmethod
    def of(cls, table: np.ndarray, rows: np.ndarray, codes: np.ndarray, seed: int) -> Landmarks:
        rng = np.random.default_rng(seed)
        points = table[rng.permutation(rows)[:SAMPLE]].astype(float)
        count = min(len(points), int(np.clip(len(points) // POINTS_PER_LANDMARK, FEWEST, MOST)))
        centres = kmeans_plusplus(points, count, random_state=int(rng.integers(2**31)))[0]
        for _ in range(ROUNDS):
            nearest = np.unique(squared_distances(points, centres).argmin(axis=1), return_inverse=True)[1]
            centres = membership(nearest).T @ points / np.bincount(nearest)[:, None]
        labelled = rng.permutation(rows[codes[rows] >= 0])[:SAMPLE]
        votes = np.zeros((len(centres), codes.max() + 2))
        np.add.at(votes, (squared_distances(table[labelled], centres).argmin(axis=1), codes[labelled] + 1), 1)
        return cls(centres, votes.argmax(axis=1) - 1, points, nearest)

    @property
    def offsets(self) -> np.ndarray:
        return self.points - self.centres[self.nearest]

    def times(self, matrix: np.ndarray) -> Landmarks:
        return Landmarks(self.centres @ matrix, self.classes, self.points @ matrix, self.nearest)


def squared_distances(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return (np.square(one).sum(axis=1)[:, None] - 2 * one @ other.T + np.square(other).sum(axis=1)).clip(min=0)


def softly_nearest(squares: np.ndarray, softness: float, axis: int = 1) -> np.ndarray:
    weights = np.exp(np.maximum((squares.min(axis=axis, keepdims=True) - squares) / softness, -50))
    return weights / weights.sum(axis=axis, keepdims=True)
