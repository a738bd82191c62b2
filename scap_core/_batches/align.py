"""Move each pool of batches onto a reference, which starts as one pool and grows by what the others add."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from scap_core._batches.confounding import is_confirmed, is_plausible
from scap_core._batches.landmarks import Landmarks, find_landmarks, squared_distances, squared_lengths, whitening_within
from scap_core._batches.matching import REACH, Matching, softmin
from scap_core._batches.pools import pool_batches
from scap_core._engine.clusters import rows_of_groups
from scap_core._input.blocks import spans
from scap_core._input.labels import UNKNOWN
from scap_core._runtime.progress import Progress

HARMLESS = 0.5  # A squared shift that needs no confirming. CD4 and CD8 T cells are about 1 apart.


class Doubts(NamedTuple):
    """Masks over the batches, for those whose class cannot be told from their batch effect."""

    kept_apart: np.ndarray
    matched_by_shape: np.ndarray


def align(table: np.ndarray, batches: np.ndarray, codes: np.ndarray, seed: int, progress: Progress) -> Doubts:
    """Correct `table` in place. `batches` and `codes` give each of its rows a batch, and a class or UNKNOWN."""
    rng = np.random.default_rng(seed)
    pools = pool_batches(table, batches, rng, progress.part(0, 0.3))
    rows_of_pools = rows_of_groups(pools[batches])
    landmarks, whitening = _whitened_landmarks(table, rows_of_pools, codes, rng, progress.part(0.3, 0.6))
    alignment = _Alignment.of(landmarks, rng, progress.part(0.6, 0.9))

    for pool, displacements in alignment.displacements.items():
        centres = landmarks[pool].centres
        _displace(table, rows_of_pools[pool], centres, displacements, whitening, progress.part(0.9, 0.9))
    return Doubts(np.isin(pools, alignment.kept_apart), np.isin(pools, alignment.matched_by_shape))


def _displace(
    table: np.ndarray,
    rows: np.ndarray,
    centres: np.ndarray,
    displacements: np.ndarray,
    whitening: np.ndarray,
    progress: Progress,
) -> None:
    """Move these rows as the landmarks around them move. `centres` and `displacements` are whitened."""
    middle = centres.mean(axis=0)  # Measured from here, distances are exact enough in single precision.
    centres = (centres - middle).astype(np.float32)
    displacements = (displacements @ np.linalg.inv(whitening)).astype(np.float32)
    for span in spans(len(rows), 2**11):
        progress.report(0)
        points = (table[rows[span]] @ whitening - middle).astype(np.float32)
        weights = softmin(squared_distances(centres, points), axis=0)
        table[rows[span]] += weights.T @ displacements


def _whitened_landmarks(
    table: np.ndarray, rows_of_pools: list[np.ndarray], codes: np.ndarray, rng: np.random.Generator, progress: Progress
) -> tuple[list[Landmarks], np.ndarray]:
    """Return the landmarks of each pool, and the matrix that has whitened them."""
    landmarks = []
    total_scatter = np.zeros((table.shape[1],) * 2)
    for pool, rows in enumerate(rows_of_pools):
        progress.report(pool / len(rows_of_pools))
        own, scatter = find_landmarks(table, rows, codes, rng)
        landmarks.append(own)
        total_scatter += scatter
    whitening = whitening_within(landmarks, total_scatter)
    return [own.transformed(whitening) for own in landmarks], whitening


@dataclass
class _Alignment:
    """What has been decided for the pools so far."""

    landmarks: list[Landmarks]  # per pool
    reference: Landmarks
    displacements: dict[int, np.ndarray] = field(default_factory=dict)  # per pool that moves: landmarks by dimensions
    kept_apart: list[int] = field(default_factory=list)
    matched_by_shape: list[int] = field(default_factory=list)

    @classmethod
    def of(cls, landmarks: list[Landmarks], rng: np.random.Generator, progress: Progress) -> _Alignment:
        first, *others = np.argsort([-_merit_as_reference(own) for own in landmarks], kind="stable").tolist()
        alignment = cls(landmarks, landmarks[first])
        unconfirmed, usual_shift = alignment._move_confirmed(others, rng, progress.part(0, 0.5))
        alignment._settle_unconfirmed(unconfirmed, usual_shift, rng, progress.part(0.5, 1))
        return alignment

    def _move_confirmed(
        self, pools: list[int], rng: np.random.Generator, progress: Progress
    ) -> tuple[list[int], float]:
        """Return the pools that are left, and the median squared shift of the others and the first pool."""
        unconfirmed = []
        squared_shifts = [0.0]
        for turn, pool in enumerate(pools):
            progress.report(turn / len(pools))
            matching = Matching.near(self.landmarks[pool], self.reference)
            best, _ = matching.shifts(rng)
            if is_confirmed(matching, best, rng):
                self._move(pool, matching.displacements(best))
                squared_shifts.append(float(squared_lengths(best)))
            else:
                unconfirmed.append(pool)
        return unconfirmed, float(np.quantile(squared_shifts, 0.5, method="lower"))

    def _settle_unconfirmed(
        self, pools: list[int], usual_shift: float, rng: np.random.Generator, progress: Progress
    ) -> None:
        """Try these pools again on the grown reference, and let them borrow the size of the usual batch effect."""
        plausible = {}
        for turn, pool in enumerate(pools):
            progress.report(turn / len(pools))
            own = self.landmarks[pool]
            matching = Matching.near(own, self.reference)
            best, nearby = matching.shifts(rng)
            # Two batches lie apart by the sum of their squared shifts, and the mean of n points errs by 1 / n.
            allowed = HARMLESS + 2 * usual_shift + 1 / own.sizes.sum()
            short = [shift for shift in (best, nearby) if squared_lengths(shift) < allowed]
            if is_confirmed(matching, best, rng):
                self._move(pool, matching.displacements(best))
            elif short and matching.share_in_reach(short[0]) > 0.5:
                # Where no other pool shows a batch effect, a field might only pull a class onto its neighbour.
                self._move(pool, matching.displacements(short[0]) if usual_shift else np.tile(short[0], (len(own), 1)))
            elif is_plausible(matching, best):
                plausible[pool] = matching.displacements(best)
            else:
                self.kept_apart.append(pool)
                self.reference = _extended(self.reference, own)
        if self.kept_apart:  # The batches are sorted by class, so a like shape is too little to go on.
            self.kept_apart += plausible
        else:
            self.matched_by_shape += plausible
            self.displacements |= plausible

    def _move(self, pool: int, displacements: np.ndarray) -> None:
        self.displacements[pool] = displacements
        self.reference = _extended(self.reference, self.landmarks[pool].moved(displacements))


def _merit_as_reference(pool: Landmarks) -> float:
    """A good reference has many classes, many points, and labels."""
    labelled = float(np.mean(pool.classes != UNKNOWN))
    return pool.variance * np.sqrt(len(pool)) * (1 + labelled)


def _extended(reference: Landmarks, pool: Landmarks) -> Landmarks:
    """Add the landmarks of a pool that are out of the reference's reach. The others lend it their labels."""
    distances = squared_distances(pool.centres, reference.centres)
    nearest = distances.argmin(axis=1)
    novel = distances.min(axis=1) > REACH
    lends_label = ~novel & (pool.classes != UNKNOWN) & (reference.classes[nearest] == UNKNOWN)
    classes = reference.classes.copy()
    classes[nearest[lends_label]] = pool.classes[lends_label]
    return Landmarks(
        np.vstack([reference.centres, pool.centres[novel]]),
        np.r_[reference.sizes, pool.sizes[novel]],
        np.r_[classes, pool.classes[novel]],
    )
