"""Move each batch in turn onto those before it."""

from __future__ import annotations

import numpy as np

from scap_core._batches.landmarks import Landmarks, softly_nearest, squared_distances
from scap_core._batches.matching import REACH, SOFTNESS, Matching
from scap_core._input.blocks import spans
from scap_core._runtime.progress import Progress
from scap_core._tree.gaussians import whitening_of

FULL_SIZE = 200  # A batch with fewer points than this makes a poor base for the others.


def align(table: np.ndarray, batches: np.ndarray, codes: np.ndarray, seed: int, progress: Progress) -> list[int]:
    """Correct `table` in place. Return the batches that were left where they are, for want of anything in common."""
    members = np.split(np.argsort(batches, kind="stable"), np.cumsum(np.bincount(batches))[:-1])
    outlines = []
    for k, rows in enumerate(members):
        progress.report(k / len(members) / 3)
        outlines.append(Landmarks.of(table, rows, codes, seed))
    to_units = _units(outlines)
    outlines, from_units = [one.times(to_units) for one in outlines], np.linalg.inv(to_units)

    # The base is the batch with most to offer: many kinds, many points, and labels.
    spreads, sizes = np.array([one.points.var(axis=0).sum() for one in outlines]), np.bincount(batches)
    offers = spreads * sizes / (sizes + FULL_SIZE) * (1 + np.bincount(batches, codes >= 0) / sizes)
    base, *others = np.argsort(-offers, kind="stable").tolist()
    centres, classes, proven, strangers = outlines[base].centres, outlines[base].classes, 0.0, []
    for turn, k in enumerate(others):
        progress.report((1 + 2 * turn / len(others)) / 3)
        own, matching = outlines[k], Matching(outlines[k], centres, classes)
        shifts = matching.shifts(seed)
        lengths, best = np.square(shifts).sum(axis=1), 0
        if matching.is_borne_out(shifts[0]):
            proven = max(proven, lengths[0])
        else:  # Unproven, a shift must be no longer than those of other batches, or than the batches are wide.
            best = int(np.argmax(lengths <= max(2 * proven, spreads[base] + spreads[k])))
        if best and not lengths[best]:
            strangers.append(k)
        moves = matching.moves(shifts[best])
        for span in spans(sizes[k], 2**14):
            rows = members[k][span]
            weights = softly_nearest(squared_distances(table[rows] @ to_units, own.centres), 2 * SOFTNESS)
            table[rows] += weights @ (moves @ from_units)
        squares = squared_distances(own.centres + moves, centres)
        nearest, novel = squares.argmin(axis=1), squares.min(axis=1) > REACH
        named, classes = ~novel & (own.classes >= 0) & (classes[nearest] < 0), classes.copy()
        classes[nearest[named]] = own.classes[named]
        centres, classes = np.vstack([centres, (own.centres + moves)[novel]]), np.r_[classes, own.classes[novel]]
    return strangers


def _units(outlines: list[Landmarks]) -> np.ndarray:
    """Return the matrix that makes a patch round, with a radius of 1."""
    offsets = np.vstack([one.offsets for one in outlines])
    freedom = len(offsets) - sum(len(one.centres) for one in outlines)
    if freedom < len(offsets) / 4 or not offsets.any():  # All batches are tiny, and most landmarks are single points.
        points = np.vstack([one.points for one in outlines])[:2000]
        squares = squared_distances(points, points) + np.diag(np.full(len(points), np.inf))
        offsets, freedom = points - points[squares.argmin(axis=1)], len(points)
    covariance = offsets.T @ offsets / freedom
    whitening = whitening_of(covariance)
    return whitening / np.sqrt(np.sum(whitening * (covariance @ whitening)) or 1)
