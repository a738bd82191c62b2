"""The similarities between nodes: the unlabelled points first, then one label node for each known class."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from scap_core._direct.spread import LOWEST, Spread
from scap_core._engine.clusters import best_of_each
from scap_core._engine.ranking import Ranking
from scap_core._engine.rows import COMPUTED_ENTRIES, ComputedRows, Rows, StoredRows
from scap_core._problem.problem import Problem
from scap_core._runtime.progress import Progress
from scap_core._similarity.pairwise import pair_similarity, similarity_block

MOST_STORED = 2**25  # Entries. Up to 128 MB, features' similarities are computed once, not at every sweep.
COPIED_ENTRIES = 2**16  # A given matrix is converted in pieces that stay in the processor's cache.


class Nodes:
    """`rows` is what the engines see. A row is weighted by its copies, and may be shifted: that changes no choice.

    A point with nobody to pick is a cluster of its own, so nobody may pick it either.
    """

    def __init__(self, problem: Problem, progress: Progress, store: bool = True) -> None:
        self.problem, known = problem, problem.known
        self.free = np.flatnonzero(~known.given)
        self.members = np.flatnonzero(known.given)[np.argsort(known.codes[known.given], kind="stable")]
        self._class_starts = np.searchsorted(known.codes[self.members], np.arange(known.n_classes))
        self.shape = len(self.free), len(self.free) + known.n_classes
        self.weights = problem.copies[self.free]
        self.of_point = len(self.free) + known.codes
        self.of_point[self.free] = np.arange(len(self.free))
        self._columns = problem.features.take(np.r_[self.free, self.members]) if problem.features else None
        self.rows: Rows
        if sp.issparse(problem.matrix):
            self.rows = StoredRows.of(self._sparse())
        elif store and (not problem.features or self.shape[0] * self.shape[1] <= MOST_STORED):
            self.rows = StoredRows.of(self._dense(progress))
        else:
            self.rows = ComputedRows(self.shape, self._compute)

    @cached_property
    def spread(self) -> Spread:
        return Spread.of(self.rows, self.weights)

    @property
    def highest_penalty(self) -> float:
        """No exemplar is worth more than this, and a far larger penalty would round the similarities away."""
        n_points = max(1, self.weights.sum())
        return float(2 * n_points * (self.spread.reach + self.problem.params.temperature * np.log(n_points)))

    @cached_property
    def fewest_clusters(self) -> int:
        """A lower bound: known classes never join, nor do the parts of a sparse matrix."""
        matrix = self.problem.matrix
        n_parts = connected_components(matrix, directed=False)[0] if sp.issparse(matrix) else 1
        return max(self.problem.known.n_classes, n_parts)

    def penalties(self, penalty: float) -> np.ndarray:
        """Return what it costs that a node is picked."""
        label_penalty = self.problem.params.label_penalty
        penalties = np.full(self.shape[1], penalty, float)
        penalties[self.shape[0] :] = penalty if label_penalty is None else label_penalty
        return penalties

    def closest(self, count: int, progress: Progress) -> np.ndarray:
        """Return each row's most similar nodes, best first, with -1 where it has fewer."""
        ranking = Ranking(self.shape, count)
        for block in self.rows.blocks(np.arange(self.shape[0])):
            progress.report()
            ranking.add(block)
        return ranking.columns

    def exemplars(self, choices: np.ndarray) -> np.ndarray:
        """Turn each row's node into a point: for a label node, its most similar member. -1 stays."""
        points = np.where(choices >= 0, np.r_[self.free, np.zeros(self.shape[1], int)][choices], -1)
        codes = self.problem.known.codes
        for code in np.unique(choices[choices >= self.shape[0]]) - self.shape[0]:
            members, rows = self.members[codes[self.members] == code], np.flatnonzero(choices == self.shape[0] + code)
            for some in np.array_split(rows, min(len(rows), len(rows) * len(members) // COMPUTED_ENTRIES + 1)):
                points[some] = members[self._between(self.free[some], members).argmax(axis=1)]
        return points

    def similarities(self, points: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Return S for pairs of points, in full precision."""
        if not len(points):
            return np.empty(0)
        if self.problem.features:
            return pair_similarity(self.problem.features, points, others)
        return np.asarray(self.problem.matrix[points, others], float).ravel()

    def _compute(self, rows: np.ndarray, out: np.ndarray) -> None:
        n_free, features, own = self.shape[0], self.problem.features, (np.arange(len(rows)), rows)
        if features:
            block = similarity_block(features, self.free[rows], None if len(self.members) else out, self._columns)
        else:
            block = self.problem.matrix[self.free[rows]]
            block = _shifted(block[:, np.r_[self.free, self.members]] if len(self.members) else block, own)
        block[own] = -np.inf
        if block is not out:
            out[:, :n_free] = block[:, :n_free]
        if len(self.members):
            out[:, n_free:] = np.maximum.reduceat(block[:, n_free:], self._class_starts, axis=1)
        copied = np.flatnonzero(self.weights[rows] > 1)
        out[copied] *= self.weights[rows[copied], None]

    def _dense(self, progress: Progress) -> np.ndarray:
        stored = np.empty(self.shape, np.float32)
        step = (COMPUTED_ENTRIES if self.problem.features else COPIED_ENTRIES) // self.problem.n_points + 1
        for start in range(0, self.shape[0], step):
            progress.report()
            self._compute(np.arange(start, min(start + step, self.shape[0])), stored[start : start + step])
        alone = [row for row in np.flatnonzero(stored[:, -1] == -np.inf) if stored[row].max() == -np.inf]
        stored[:, alone] = -np.inf
        return stored

    def _sparse(self) -> sp.csr_array:
        entries = self.problem.matrix[self.free].tocoo()
        keys = entries.row.astype(np.int64) * self.shape[1] + self.of_point[entries.col]
        keys, entry = np.unique(keys, return_inverse=True)
        values, (rows, columns) = entries.data[best_of_each(entry, entries.data)], np.divmod(keys, self.shape[1])
        pickable = np.bincount(rows[values > -np.inf], minlength=self.shape[1]) > 0
        pickable[self.shape[0] :] = True
        rows, columns, values = (part[(values > -np.inf) & pickable[columns]] for part in (rows, columns, values))
        values = np.maximum(values - values[best_of_each(rows, values)[rows]], LOWEST)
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


def _shifted(block: np.ndarray, own: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """Move each row's best to 0, where float32 is finest. `block` is a copy, and its `own` entries do not count."""
    block = block.astype(np.result_type(block, np.float32), copy=False)
    block[own] = -np.inf
    best = block.max(axis=1, keepdims=True)
    block -= np.where(best > -np.inf, best, 0)
    block[own] = 0
    if block.min() < LOWEST:
        np.maximum(block, LOWEST, out=block, where=block > -np.inf)
    return block
