"""Read hints as two things: which class a point is most like, and whether it is of any of them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from scap_core._engine.clusters import membership
from scap_core._input.labels import UNKNOWN, Hints, Known
from scap_core._markers.lists import ancestors
from scap_core._markers.scale import FEW_POINTS

UNTESTED = 0.5  # The weight of plain hints, against 1 for the discriminant and for hints that groups can test.

Reading = tuple[np.ndarray, np.ndarray]  # of one source: points by its columns, and per point whether they describe it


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
        readings = [_read(hints) for hints in known.hints]
        if groups is not None and point_of_row is not None:
            readings = _tested(known, readings, groups, point_of_row)
        for hints, (shares, own_described) in zip(known.hints, readings, strict=True):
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

    def without(self, points: np.ndarray, classes: np.ndarray) -> Opinion:
        """Return the opinion with nothing said of the points that this mask marks, or for these classes."""
        shares = self.classes * ~points[:, None]
        shares[:, classes] = 0
        return Opinion(shares, self.undescribed * ~points)


def denied(codes: np.ndarray, clusters: np.ndarray, hinted: np.ndarray) -> np.ndarray:
    """Labels outrank hints. Mark the points whose `hinted` class the labels of their cluster mostly deny.

    `hinted` is a class per point, or UNKNOWN for "none of these".
    """
    groups = subgroups(clusters, hinted)
    against = np.where(codes == hinted, -1, 1) * (codes != UNKNOWN)
    return np.bincount(groups, against)[groups] > 0


def renamed(codes: np.ndarray, hinted: np.ndarray, against: np.ndarray) -> np.ndarray:
    """Return the classes that have no label, and of which only strays are left once the points `against` are gone."""
    suspects = np.setdiff1d(hinted[against], np.r_[codes, UNKNOWN])
    n_denied, n_left = (
        np.bincount(hinted[some] + 1, minlength=hinted.max() + 2)[suspects + 1] for some in (against, ~against)
    )
    return suspects[n_left < np.minimum(n_denied, FEW_POINTS)]


def subgroups(clusters: np.ndarray, classes: np.ndarray) -> np.ndarray:
    """Number the groups of points that share both a cluster and a class."""
    pairs = clusters.astype(np.int64) * (classes.max() + 2) + classes
    return np.unique(pairs, return_inverse=True)[1]


def _tested(known: Known, readings: list[Reading], groups: np.ndarray, point_of_row: np.ndarray) -> list[Reading]:
    """Let each source test its likeliest class on each group. It gives way where another finds a subclass of that."""
    found = {}
    for number, (hints, (shares, _)) in enumerate(zip(known.hints, readings, strict=True)):
        if hints.fit:
            likeliest = (membership(groups).T @ shares).argmax(axis=1)
            described = np.bincount(point_of_row, hints.fit(groups[point_of_row], likeliest)) / np.bincount(
                point_of_row
            )
            found[number] = hints.classes[likeliest], described
    parents = {child: parent for hints in known.hints for child, parent in hints.parents.items()}
    tested = list(readings)
    for number, (classes, described) in found.items():
        for finer, finer_described in (other for key, other in found.items() if key != number):
            pairs = zip(classes, finer, strict=True)
            is_below = np.array([known.names[own] in ancestors(known.names[other], parents) for own, other in pairs])
            described = np.where(is_below[groups] & (finer_described >= 0.5), 0, described)
        tested[number] = readings[number][0], described
    return tested


def _read(hints: Hints) -> Reading:
    """The rows are scaled to 1. Their sum says whether a column describes a point, and is NaN if nothing is said."""
    shares = np.nan_to_num(hints.table) * (hints.classes != UNKNOWN)
    named = shares.sum(axis=1)
    shares /= named.clip(min=1e-30)[:, None]
    return shares, np.where(np.isnan(hints.table.sum(axis=1)), np.nan, named.clip(max=1))
