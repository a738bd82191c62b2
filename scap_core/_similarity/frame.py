"""The prepared space, in which each metric is a function of plain Euclidean or Manhattan distance.

Under cosine, correlation and spearman a row first becomes a unit vector, and the metric is half the squared
distance between two of those. Then all rows are moved by one centre and divided by one scale. That happens in
float64, so that float32 afterwards spends its digits on the differences between rows.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from scap_core._input.blocks import BLOCK_ENTRIES, spans
from scap_core._input.params import CENTRED_METRICS
from scap_core._input.table import Block

ANGULAR_METRICS = ("cosine", *CENTRED_METRICS)

OUTLIER_RADII = 1e3  # A row this many median radii out would drag the mean so far that the rest lose digits.
LARGEST_PREPARED = 1e15  # Squares of this, summed over many columns, still fit in float32.
SMALLEST_SCALE = 1e-300  # Its reciprocal still fits in float64.
NEW_ROW_REACH = 10  # New rows may go this much further, so that the fitted rows themselves always pass.


class SparseRows(NamedTuple):
    """Rows that are a sparse matrix minus one level for each row, which is how centring keeps them sparse."""

    matrix: sparse.csr_array
    level: np.ndarray

    def squared_norms(self) -> np.ndarray:
        """A level is either zero or its row's mean, so the cross term folds into the second one."""
        return row_sums(self.matrix, self.matrix.data**2) - self.matrix.shape[1] * self.level**2


@dataclass(frozen=True, eq=False)
class Frame:
    """The map from a user's rows to prepared rows."""

    metric: str
    centre: np.ndarray
    scale: float
    filled: np.ndarray  # Columns with no zero in the sample: sparse rows can be centred there and stay sparse.

    @property
    def manhattan(self) -> bool:
        return self.metric == "manhattan"

    @property
    def squared(self) -> bool:
        """Whether the metric goes with the square of prepared distance."""
        return self.metric not in ("euclidean", "manhattan")

    @property
    def unit(self) -> float:
        """The metric's value for two rows at a prepared distance of 1."""
        unit = self.scale * self.scale if self.squared else self.scale
        return unit / 2 if self.metric in ANGULAR_METRICS else unit

    def check_reach(self, largest: float) -> None:
        """Raise if new rows with values this large would overflow once prepared."""
        if self.metric not in ANGULAR_METRICS and largest / self.scale > NEW_ROW_REACH * LARGEST_PREPARED:
            raise ValueError(
                f"`X` holds values up to {largest:.3g}, but the fitted rows vary by about {self.scale:.3g}. "
                "Give the new rows in the same units."
            )

    def prepare(self, block: Block, dtype: type = np.float32) -> np.ndarray:
        """Return the prepared rows, dense and in C order."""
        prepared: np.ndarray = np.empty(block.shape, dtype)
        for span in spans(block.shape[0], BLOCK_ENTRIES // block.shape[1]):
            rows = _dense_rows(block[span].toarray() if sparse.issparse(block) else block[span], self.metric)
            rows -= self.centre
            np.multiply(rows, 1 / self.scale, out=prepared[span], casting="same_kind")
        return prepared

    def prepare_sparse(self, block: Block) -> SparseRows:
        """Return float64 rows that differ from the prepared rows by `self.sparse_centre` only."""
        matrix, level = _sparse_rows(sparse.csr_array(block), self.metric)
        if self.filled.any():
            ones = sparse.csr_array(np.ones((block.shape[0], 1)))
            matrix = matrix - ones @ sparse.csr_array((self.centre * self.filled)[None])
        return SparseRows(matrix / self.scale, level / self.scale)

    @property
    def sparse_centre(self) -> np.ndarray:
        return self.centre * ~self.filled / self.scale


def fit_frame(sample: Block, metric: str, largest: float) -> Frame:
    """Centre on the sample's mean, and scale to a radius of about 1. No value in the table exceeds `largest`."""
    if metric in ANGULAR_METRICS or largest == 0:
        largest = 1.0
    if sparse.issparse(sample):
        centre, radius, filled = _sparse_spread(_sparse_rows(sample, metric), largest)
    else:
        centre, radius, filled = _dense_spread(_dense_rows(sample, metric), largest)
    scale = max(radius, 1 / LARGEST_PREPARED) * largest if radius else largest
    return Frame(metric, centre, max(scale, SMALLEST_SCALE), filled & (metric not in CENTRED_METRICS))


def row_sums(matrix: sparse.csr_array, values: np.ndarray) -> np.ndarray:
    """Sum, for each row, values that stand in for the matrix's stored entries."""
    return np.bincount(_entry_rows(matrix), values, minlength=matrix.shape[0]).astype(np.float64)


def _dense_spread(rows: np.ndarray, largest: float) -> tuple[np.ndarray, float, np.ndarray]:
    """Return the centre, the radius as a fraction of `largest`, and the columns that hold no zero."""
    median = np.median(rows, axis=0)
    offsets = (rows - median) / largest
    radii = np.abs(offsets).max(axis=1)
    if radii.any():
        offsets = offsets[radii <= OUTLIER_RADII * np.median(radii[radii > 0])]
    mean = offsets.mean(axis=0)
    return median + mean * largest, float(np.linalg.norm(offsets.std(axis=0))), np.asarray(rows.all(axis=0))


def _sparse_spread(rows: SparseRows, largest: float) -> tuple[np.ndarray, float, np.ndarray]:
    n_rows, n_columns = rows.matrix.shape
    columns, values = rows.matrix.indices, rows.matrix.data / largest
    counts = np.bincount(columns, minlength=n_columns)
    mean = np.bincount(columns, values, n_columns) / n_rows
    squares = ((values - mean[columns]) ** 2).sum() + ((n_rows - counts) * mean**2).sum()
    variance = max(0.0, squares / n_rows - n_columns * rows.level.var())
    return mean * largest - rows.level.mean(), float(np.sqrt(variance)), counts == n_rows


def _dense_rows(block: np.ndarray, metric: str) -> np.ndarray:
    """Return a float64 copy, as unit vectors if the metric is an angle."""
    rows = np.array(block, np.float64, order="C")
    if metric == "spearman":
        order = np.argsort(rows, axis=1)
        row_starts = np.arange(0, rows.size, rows.shape[1])
        ranks = _mean_ranks(np.take_along_axis(rows, order, axis=1).ravel(), row_starts)
        np.put_along_axis(rows, order, ranks.reshape(rows.shape) - row_starts[:, None], axis=1)
    if metric in CENTRED_METRICS:
        rows -= rows.mean(axis=1, keepdims=True)
    if metric in ANGULAR_METRICS:
        rows /= np.abs(rows).max(axis=1, keepdims=True)  # So that no square overflows or vanishes.
        rows /= np.sqrt(np.einsum("ij,ij->i", rows, rows))[:, None]
    return rows


def _sparse_rows(block: sparse.csr_array, metric: str) -> SparseRows:
    """The same as `_dense_rows`, touching stored entries only."""
    matrix = block.astype(np.float64, copy=True)
    matrix.eliminate_zeros()
    n_rows, n_columns = matrix.shape
    level = np.zeros(n_rows)
    if metric not in ANGULAR_METRICS:
        return SparseRows(matrix, level)
    row, counts = _entry_rows(matrix), np.diff(matrix.indptr)
    if metric == "spearman":
        matrix.data = _ranks_above_zero(matrix)
    matrix.data /= np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[:-1])[row]
    if metric in CENTRED_METRICS:
        mean = row_sums(matrix, matrix.data) / n_columns
        level = np.where(counts < n_columns, mean, 0.0)  # A full row is centred outright, which keeps more digits.
        matrix.data -= (mean - level)[row]
    norms = np.sqrt(SparseRows(matrix, level).squared_norms())
    matrix.data /= norms[row]
    return SparseRows(matrix, level / norms)


def _ranks_above_zero(matrix: sparse.csr_array) -> np.ndarray:
    """Rank each stored entry within its row, minus the rank that the row's zeros share."""
    row = _entry_rows(matrix)
    order = np.lexsort((matrix.data, row))
    ranks = np.empty(matrix.nnz)
    ranks[order] = _mean_ranks(matrix.data[order], matrix.indptr[:-1]) - matrix.indptr[row]
    n_zeros = (matrix.shape[1] - np.diff(matrix.indptr))[row]
    n_negative = row_sums(matrix, matrix.data < 0)[row]
    return ranks + n_zeros * (matrix.data > 0) - (n_negative + (n_zeros - 1) / 2)


def _mean_ranks(values: np.ndarray, row_starts: np.ndarray) -> np.ndarray:
    """Given sorted rows laid end to end, give each value the mean position of those that it ties with."""
    is_first = np.r_[True, values[1:] != values[:-1]]
    is_first[row_starts] = True
    firsts = np.flatnonzero(is_first)
    lengths = np.diff(firsts, append=len(values))
    return np.repeat(firsts + (lengths - 1) / 2, lengths)


def _entry_rows(matrix: sparse.csr_array) -> np.ndarray:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
