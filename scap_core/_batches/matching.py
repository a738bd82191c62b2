"""Match the landmarks of a batch to those of a reference, by soft mutual nearest neighbours (MNN).

Two landmarks match as far as each is the other's nearest. So a class that only one side has finds no match, since a
better one has taken its neighbour. It moves as the classes around it do, and stays as far from them as it was.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scap_core._batches.landmarks import N_ITERATIONS, Landmarks, squared_distances, squared_lengths
from scap_core._input.labels import UNKNOWN

N_STARTS = 20  # Random starts of the search for a shift. Each lays one landmark on another.
SOFTNESS = 1.0  # A landmark that is farther than the nearest by this squared distance has 1/e of its weight.
SHIFT_COST = 0.3  # Of two shifts that fit about as well, the shorter is right.
REACH = 2.0  # The squared distance up to which two landmarks are taken to be of one class.
OUTLYING = 7.0  # A match fades at this multiple of the median squared distance between matched landmarks.
RIDGE = 0.1  # On the field. A higher one finds more new classes beside known ones, and more false ones.


@dataclass(frozen=True)
class Matching:
    batch: Landmarks
    reference: Landmarks

    @classmethod
    def near(cls, batch: Landmarks, reference: Landmarks) -> Matching:
        """Match to no more of the reference than the starts can search: what shares a label, and then what is nearest.

        The reference may grow with every batch, so matching to all of it would take the square of their number.
        """
        most = N_STARTS * max(len(batch), N_STARTS)
        if len(reference) <= most:
            return cls(batch, reference)
        distances = squared_distances(batch.centres, reference.centres)
        beyond_nearest = np.min(distances - distances.min(axis=1, keepdims=True), axis=0)
        shares_label = np.isin(reference.classes, batch.classes[batch.classes != UNKNOWN])
        kept = np.lexsort((beyond_nearest, ~shares_label))[:most]
        return cls(batch, Landmarks(reference.centres[kept], reference.sizes[kept], reference.classes[kept]))

    @cached_property
    def label_shifts(self) -> np.ndarray:
        """Classes by dimensions: the shift that each class asks for, if it has labels on both sides."""
        batch, reference = self.batch, self.reference
        shared = np.setdiff1d(np.intersect1d(batch.classes, reference.classes), UNKNOWN)
        shifts = np.empty((len(shared), batch.centres.shape[1]))
        for row, code in enumerate(shared):
            target = reference.centres[reference.classes == code].mean(axis=0)
            shifts[row] = target - batch.centres[batch.classes == code].mean(axis=0)
        return shifts

    @cached_property
    def _label_costs(self) -> np.ndarray:
        own, others = self.batch.classes[:, None], self.reference.classes
        return REACH * ((own != others) & (own != UNKNOWN) & (others != UNKNOWN))

    def distances(self, displacements: np.ndarray) -> np.ndarray:
        """Return the squared distances of the displaced batch by the reference. Unlike labels count as farther."""
        distances = squared_distances(self.batch.centres + displacements, self.reference.centres)
        distances += self._label_costs
        return distances

    def share_in_reach(self, shift: np.ndarray) -> float:
        """Return the share of the shifted batch's points whose landmark has one of the reference within reach."""
        return float(np.average(self.distances(shift).min(axis=1) < REACH, weights=self.batch.sizes))

    def shifts(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return the best shift of the whole batch, and the one that is found by starting from no shift.

        This is robust point set registration (iterative closest points), from several starts at once.
        """
        own, others = self.batch.centres, self.reference.centres
        between_means = others.mean(axis=0) - own.mean(axis=0)
        between_pairs = rng.choice(others, N_STARTS) - rng.choice(own, N_STARTS)
        shifts = np.vstack([np.zeros_like(between_means), between_means, between_pairs, self.label_shifts])
        for _ in range(N_ITERATIONS):
            distances = self.distances(shifts[:, None]).astype(np.float32)
            weights = mutual_weights(distances) / (1 + distances)
            weights /= weights.sum(axis=(1, 2), keepdims=True)
            shifts = weights.sum(axis=1) @ others - weights.sum(axis=2) @ own
        return shifts[self._costs(shifts).argmin()], shifts[0]

    def _costs(self, shifts: np.ndarray) -> np.ndarray:
        """Return per shift a robust Chamfer distance between the two sides, plus a penalty on its length."""
        distances = self.distances(shifts[:, None])
        misfits = [distances.min(axis=1), distances.min(axis=2)]
        if len(self.label_shifts):
            misfits.append(squared_distances(shifts, self.label_shifts))
        misfit = sum(np.log1p(one).mean(axis=1) for one in misfits) / 2
        return misfit + SHIFT_COST * np.log1p(squared_lengths(shifts))

    def displacements(self, shift: np.ndarray) -> np.ndarray:
        """Return landmarks by dimensions: the shift, plus a smooth field that is fitted to the matches.

        The field is a kernel ridge regression. Its broad kernel carries unmatched landmarks along with matched ones,
        and its narrow one gives each part of a class a displacement of its own.
        """
        own = self.batch.centres
        between_own = squared_distances(own, own)
        broad = np.exp(-between_own / (between_own.mean() or 1))
        narrow = np.exp(-between_own / SOFTNESS)
        kernel = broad + narrow
        in_reach = self._robust_weights(shift)  # Judged before the field is applied, or the field would feed itself.
        displacements = shift
        for _ in range(N_ITERATIONS):
            weights = _without_weak_rows(in_reach * mutual_weights(self.distances(displacements)))
            totals = weights.sum(axis=1, keepdims=True)
            residuals = weights @ self.reference.centres - totals * (own + shift)
            coefficients = np.linalg.solve(totals * kernel + RIDGE * np.eye(len(own)), residuals)
            displacements = shift + kernel @ coefficients
        return displacements

    def _robust_weights(self, shift: np.ndarray) -> np.ndarray:
        """Return batch by reference: near 1 for a pair that is about as close as the matches are, and else near 0."""
        distances = self.distances(shift)
        typical = _weighted_median(distances.min(axis=1), mutual_weights(distances).sum(axis=1))
        return np.exp(-np.square(distances / (OUTLYING * typical or 1)))


def _without_weak_rows(weights: np.ndarray) -> np.ndarray:
    """Fade the landmarks that match less than the median one does.

    Soft matching leaves some weight on a class that only the batch has, and that would draw it onto its neighbour.
    """
    totals = weights.sum(axis=1, keepdims=True)
    return weights * np.square((totals / (np.median(totals) or 1)).clip(max=1))


def _weighted_median(values: np.ndarray, weights: np.ndarray) -> float:
    order = np.argsort(values)
    cumulative = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(cumulative, cumulative[-1] / 2)]])


def softmin(distances: np.ndarray, axis: int = -1) -> np.ndarray:
    """Turn squared distances into weights that sum to 1 along the axis, and favour the nearest."""
    exponents = (distances.min(axis=axis, keepdims=True) - distances) / SOFTNESS
    weights = np.exp(exponents.clip(min=np.log(1e-12), out=exponents))  # Smaller numbers would only be slow.
    return weights / weights.sum(axis=axis, keepdims=True)


def mutual_weights(distances: np.ndarray) -> np.ndarray:
    """Return how far each pair, along the last two axes, are mutual nearest neighbours: from 0 to 1."""
    return softmin(distances, -1) * softmin(distances, -2)
