"""The similarities between nodes: the unlabelled points first, then one label node for each known class."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from scap_core._clusters import best_of_each
from scap_core._engine.rows import COMPUTED_ENTRIES, ComputedRows, Rows, StoredRows
from scap_core._features import Features, pair_similarity, similarity_block
from scap_core._input.problem import Problem

MOST_STORED = 2**25  # Entries. Up to 128 MB, features' similarities are computed once, not at every sweep.
SAMPLE_ROWS = 256  # For the typical sizes of similarities.
HIGHEST = 1e30  # Leaves float32 room for sums.


@dataclass(frozen=True)
class Spread:
    """Typical differences among one row's similarities."""

    gap: float  # between its best two
    depth: float  # between its best and its median
    reach: float  # between its best and its worst, at most


class Nodes:
    def __init__(self, problem: Problem) -> None:
        self.problem, known = problem, problem.known
        self.free = np.flatnonzero(~known.given)
        self.members = np.flatnonzero(known.given)[np.argsort(known.codes[known.given], kind="stable")]
        self._class_starts = np.searchsorted(known.codes[self.members], np.arange(known.n_classes))
        self.shape = len(self.free), len(self.free) + known.n_classes
        self.weights = problem.copies[self.free]
        self.of_point = len(self.free) + known.codes
        self.of_point[self.free] = np.arange(len(self.free))

    @cached_property
    def rows(self) -> Rows:
        """Each row is weighted by its copies. A constant added to a row would change no choice."""
        if sp.issparse(self.problem.matrix):
            return StoredRows.of(self._sparse())
        computed = ComputedRows(self.shape, self._compute)
        if self.problem.features and self.shape[0] * self.shape[1] > MOST_STORED:
            return computed
        stored, step = np.empty(self.shape, np.float32), COMPUTED_ENTRIES // self.problem.n_points + 1
        for start in range(0, self.shape[0], step):
            self._compute(np.arange(start, min(start + step, self.shape[0])), stored[start : start + step])
        return StoredRows.of(stored)

    @cached_property
    def spread(self) -> Spread:
        sample = np.unique(np.linspace(0, self.shape[0] - 1, min(SAMPLE_ROWS, self.shape[0])).astype(int))
        found = []
        for block in self.rows.blocks(sample):
            for row, start, stop in zip(block.rows, block.starts, block.stops, strict=True):
                values = np.sort(block.values[start:stop]).astype(float) / self.weights[row]
                if len(values := values[values > -np.inf]) > 1:
                    found.append(values[-1] - np.array([values[-2], np.median(values), values[0]]))
        gap, depth, reach = np.array(found or [[0, 0, 0]]).T
        return Spread(gap.mean() or depth.mean() / 10 or 0.1, depth.mean() or reach.mean() or 1.0, reach.max() or 1.0)

    def exemplars(self, choices: np.ndarray) -> np.ndarray:
        """Turn each row's node into a point: for a label node, its most similar member. -1 stays."""
        points = np.where(choices >= 0, np.r_[self.free, np.zeros(self.shape[1], int)][choices], -1)
        codes = self.problem.known.codes
        for code in np.unique(choices[choices >= self.shape[0]]) - self.shape[0]:
            members, rows = self.members[codes[self.members] == code], np.flatnonzero(choices == self.shape[0] + code)
            for some in np.array_split(rows, len(rows) * len(members) // COMPUTED_ENTRIES + 1):
                points[some] = members[self._between(self.free[some], members).argmax(axis=1)]
        return points

    def similarities(self, points: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Return S for pairs of points, in full precision."""
        if not len(points):
            return np.empty(0)
        if self.problem.features:
            return pair_similarity(self.problem.features, points, others)
        return np.asarray(self.problem.matrix[points, others], float).ravel()

    @cached_property
    def _columns(self) -> Features | None:
        features = self.problem.features
        return features.take(np.r_[self.free, self.members]) if features else None

    def _compute(self, rows: np.ndarray, out: np.ndarray) -> None:
        n_free, features = self.shape[0], self.problem.features
        if features:
            block = similarity_block(features, self.free[rows], None if len(self.members) else out, self._columns)
        else:
            block = self.problem.matrix[self.free[rows]]
            block = (block[:, np.r_[self.free, self.members]] if len(self.members) else block).astype(
                np.result_type(block, np.float32), copy=False
            )
        block[np.arange(len(rows)), rows] = -np.inf
        if not features:  # Float32 is finest near 0, so that is where each row's best goes.
            block -= np.nan_to_num(block.max(axis=1, keepdims=True), neginf=0)
            np.maximum(block, -HIGHEST, out=block, where=block > -np.inf)
        if block is not out:
            out[:, :n_free] = block[:, :n_free]
        if len(self.members):
            out[:, n_free:] = np.maximum.reduceat(block[:, n_free:], self._class_starts, axis=1)
        copied = np.flatnonzero(self.weights[rows] > 1)
        out[copied] *= self.weights[rows[copied], None]

    def _sparse(self) -> sp.csr_array:
        entries = self.problem.matrix[self.free].tocoo()
        keys, entry = np.unique(
            entries.row.astype(np.int64) * self.shape[1] + self.of_point[entries.col], return_inverse=True
        )
        values = entries.data[best_of_each(entry, entries.data)]
        rows, columns = np.divmod(keys[values > -np.inf], self.shape[1])
        values = values[values > -np.inf]
        values = np.maximum(values - values[best_of_each(rows, values)[rows]], -HIGHEST)
        return sp.csr_array((values, columns, np.searchsorted(rows, np.arange(self.shape[0] + 1))), self.shape)

    def _between(self, points: np.ndarray, others: np.ndarray) -> np.ndarray:
        features, matrix = self.problem.features, self.problem.matrix
        if features:
            return similarity_block(features, points, others=features.take(others))
        if not sp.issparse(matrix):
            return matrix[np.ix_(points, others)]
        entries, block = matrix[points][:, others].tocoo(), np.full((len(points), len(others)), -np.inf)
        block[entries.row, entries.col] = entries.data
        return block
