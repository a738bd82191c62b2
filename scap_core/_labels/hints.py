"""Read hints as two things: which class a point is most like, and whether it is of any of them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from scap_core._engine.clusters import membership
from scap_core._input.labels import UNKNOWN, Hints, Known

UNTESTED = 0.5  # The weight of plain hints, against 1 for the discriminant and for hints that groups can test.
NEAR_ZERO = 0.15  # The greatest sum of a row that says "none of these".
WHOLE = 0.01  # A row sums to 1 if it does within this.


@dataclass(frozen=True)
class Opinion:
    """What the hints say of each point. Where they say nothing, both are 0."""

    classes: np.ndarray  # points by classes, with rows that sum to at most 1
    undescribed: np.ndarray  # the probability that the point is of none of the classes

    @classmethod
    def of(cls, known: Known, groups: np.ndarray | None = None, point_of_row: np.ndarray | None = None) -> Opinion:
        """Let the sources vote. A point is described if any says so, since each knows only its own classes.

        Given `groups` of like points, a source that can test its classes on them counts only as far as they fit.
        """
        votes = np.zeros((len(known.codes), known.n_classes), np.float32)
        described = np.full(len(votes), np.nan, np.float32)
        for hints in known.hints:
            shares, own_described = _read(hints)
            if hints.fit and groups is not None and point_of_row is not None:
                likeliest = (membership(groups).T @ shares).argmax(axis=1)
                of_rows = hints.fit(groups[point_of_row], likeliest)
                own_described = np.bincount(point_of_row, of_rows) / np.bincount(point_of_row)
            # The floor lets the nearest class of all stand in where no source fits.
            weight = hints.weight if hints.fit else UNTESTED
            shares *= weight * np.fmax(own_described, 1e-6)[:, None]
            for column in np.flatnonzero(hints.classes != UNKNOWN):
                votes[:, hints.classes[column]] += shares[:, column]
            described = np.fmax(described, own_described)
        votes /= votes.sum(axis=1, keepdims=True).clip(min=1)
        return cls(votes, np.nan_to_num(1 - described))

    @property
    def spoken(self) -> np.ndarray:
        return self.classes.any(axis=1) | (self.undescribed > 0)

    @property
    def guesses(self) -> np.ndarray:
        """Per point its likeliest class, or UNKNOWN if nothing is said or "none of these" is likelier."""
        return np.where(self.spoken & (self.undescribed <= 0.5), self.classes.argmax(axis=1), UNKNOWN)

    def closed(self) -> Opinion:
        """Return the opinion that every point is of some class."""
        totals = self.classes.sum(axis=1, keepdims=True)
        return Opinion(self.classes * (totals.max() / totals.clip(min=1e-30)), 0 * self.undescribed)

    def without(self, points: np.ndarray) -> Opinion:
        """Return the opinion with nothing said of the points that this mask marks."""
        return Opinion(self.classes * ~points[:, None], self.undescribed * ~points)


def denied(codes: np.ndarray, clusters: np.ndarray, hinted: np.ndarray) -> np.ndarray:
    """Labels outrank hints. Mark the points whose `hinted` class the labels of their cluster mostly deny.

    `hinted` is a class per point, or UNKNOWN for "none of these".
    """
    groups = subgroups(clusters, hinted)
    against = np.where(codes == hinted, -1, 1) * (codes != UNKNOWN)
    return np.bincount(groups, against)[groups] > 0


def subgroups(clusters: np.ndarray, classes: np.ndarray) -> np.ndarray:
    """Number the groups of points that share both a cluster and a class."""
    pairs = clusters.astype(np.int64) * (classes.max() + 2) + classes
    return np.unique(pairs, return_inverse=True)[1]


def _read(hints: Hints) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows scaled to 1, and per point the probability that a column describes it; NaN if nothing is said.

    In a table of probabilities that is the row's sum. Separate scores, such as one-versus-rest sigmoids, all fall on
    data from another study, so their sum tells nothing. There only a low row that favours no class says "none".
    """
    sums = hints.table.sum(axis=1)
    shares = np.nan_to_num(hints.table) * (hints.classes != UNKNOWN)
    named = shares.sum(axis=1)
    shares /= named.clip(min=1e-30)[:, None]
    if _are_probabilities(sums):
        return shares, np.where(np.isnan(sums), np.nan, named.clip(max=1))
    favours_none = shares.max(axis=1) * np.count_nonzero(hints.classes != UNKNOWN) < 2
    return shares, np.where(favours_none & (sums <= NEAR_ZERO), 0, named / sums.clip(min=1e-30))


def _are_probabilities(sums: np.ndarray) -> bool:
    """Whether no row sums to more than 1, and most of those that name a class sum to 1."""
    naming = sums[sums > 0.5]
    return bool(len(naming) and naming.max() <= 1 + WHOLE and np.median(naming) >= 1 - WHOLE)
