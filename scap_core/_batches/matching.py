"""How far each landmark of a batch must move to meet its like. Distances are in units of a patch's radius.

Two landmarks match as far as each is the other's nearest. So a kind that only one side has finds no match, since a
better one has taken its neighbour. It moves as the kinds around it do, and stays as far from them as it was.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from scap_core._batches.landmarks import Landmarks, softly_nearest, squared_distances
from scap_core._tree.clouds import halves_stand_apart, is_symmetric

N_STARTS = 30  # Shifts that are tried: each lays one landmark on another.
ROUNDS = 6
SOFTNESS = 0.25  # Of "nearest", as a squared distance.
SHIFT_COST = 0.3  # Of two shifts that fit about as well, the shorter is right.
REACH = 2.0  # The squared distance at which a match fades, after the shift...
UNEVEN = 2.0  # ...and the multiple of the squared shift by which that grows, since a batch moves some kinds more.
ALONG = 0.9  # It does so mostly along the shift, so this share of a misfit in that direction is forgiven.
STIFFNESS = 0.5  # Of the field that bends a batch, in matches.


@dataclass(frozen=True)
class Matching:
    batch: Landmarks
    centres: np.ndarray  # the landmarks that are in place already
    classes: np.ndarray

    def shifts(self, seed: int) -> np.ndarray:
        """Return shifts of the whole batch, best first. The last is no shift."""
        own, others, rng = self.batch.centres, self.centres, np.random.default_rng(seed)
        pairs = others[rng.integers(len(others), size=N_STARTS)] - own[rng.integers(len(own), size=N_STARTS)]
        anchors, none = self._anchors(), np.zeros(own.shape[1])
        shifts, costs = np.vstack([none, others.mean(axis=0) - own.mean(axis=0), pairs, anchors]), []
        for shift in shifts:
            for _ in range(ROUNDS):
                squares = self._squares(shift)
                matches = _mutual(squares, 2 * SOFTNESS) / (1 + squares)
                shift[:] = (matches.sum(axis=0) @ others - matches.sum(axis=1) @ own) / matches.sum()
            squares = self._squares(shift)
            misfits = squares.min(axis=0), squares.min(axis=1), np.square(anchors - shift).sum(axis=1)
            costs.append(sum(np.log1p(one).mean() / 2 for one in misfits if len(one)))
        return np.vstack([shifts[np.argsort(costs + SHIFT_COST * np.log1p(np.square(shifts).sum(axis=1)))], none])

    def is_borne_out(self, shift: np.ndarray) -> bool:
        """Any one cloud can be laid on any other. It takes a shared label, or a mixture that fits, to prove it."""
        if len(self._anchors()):
            return True
        matched = self._matches(shift, shift).sum(axis=1)
        points = self.batch.points[matched[self.batch.nearest] >= matched.max() / 10]
        offsets = points - points.mean(axis=0)
        side = offsets @ np.linalg.eigh(offsets.T @ offsets)[1][:, -1]
        side = side > (side.min() + side.max()) / 2
        return bool(side.any()) and (halves_stand_apart(points[side], points[~side]) or not is_symmetric(points))

    def moves(self, shift: np.ndarray) -> np.ndarray:
        """Add to the shift a smooth field, by Gaussian-process regression on the matches."""
        own = self.batch.centres
        apart = squared_distances(own, own)
        apart /= apart.mean() + 1e-9
        kernel, moves = np.exp(-apart) + np.exp(-4 * apart), np.tile(shift, (len(own), 1))  # A broad and a local bend.
        for _ in range(ROUNDS):
            matches = self._matches(shift, moves)
            weights = matches.sum(axis=1)
            pulls = matches @ self.centres - weights[:, None] * (own + shift)
            moves = shift + kernel @ np.linalg.solve(weights[:, None] * kernel + STIFFNESS * np.eye(len(own)), pulls)
        return moves

    def _matches(self, shift: np.ndarray, moves: np.ndarray) -> np.ndarray:
        """Pairs are mutual after the `moves`, but must be within reach before them, or a bend would feed itself."""
        length = shift @ shift

        def squares(moves: np.ndarray) -> np.ndarray:
            along = ((self.batch.centres + moves) @ shift)[:, None] - self.centres @ shift
            return self._squares(moves) - ALONG * along**2 / (1 + length)

        return _mutual(squares(moves), SOFTNESS) * np.exp(-((squares(shift) / (REACH + UNEVEN * length)) ** 2))

    def _squares(self, moves: np.ndarray) -> np.ndarray:
        """Landmarks with different labels count as farther apart."""
        own, squares = self.batch.classes[:, None], squared_distances(self.batch.centres + moves, self.centres)
        return squares + REACH * ((own != self.classes) & (own >= 0) & (self.classes >= 0))

    def _anchors(self) -> np.ndarray:
        """Per class with labels on both sides, the shift that it asks for."""
        own, classes = self.batch.centres, self.batch.classes
        shared = np.intersect1d(classes[classes >= 0], self.classes)
        shifts = [self.centres[self.classes == k].mean(axis=0) - own[classes == k].mean(axis=0) for k in shared]
        return np.array(shifts).reshape(-1, own.shape[1])


def _mutual(squares: np.ndarray, softness: float) -> np.ndarray:
    return softly_nearest(squares, softness, 0) * softly_nearest(squares, softness, 1)
