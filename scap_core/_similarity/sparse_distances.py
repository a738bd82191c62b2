"""Distances between sparse rows, at a cost that follows the columns two rows share."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from scap_core._runtime.compile import kernel
from scap_core._similarity.frame import SparseRows, row_sums


class Columns(NamedTuple):
    """Sparse prepared rows, listed by column."""

    starts: np.ndarray
    rows: np.ndarray
    values: np.ndarray
    sizes: np.ndarray  # For each row, its distance from the origin.
    level: np.ndarray


def by_column(rows: SparseRows, manhattan: bool) -> Columns:
    matrix = rows.matrix.tocsc()
    numbers = matrix.indices.astype(np.int32, copy=False)
    return Columns(matrix.indptr.astype(np.intp), numbers, matrix.data, sparse_sizes(rows, manhattan), rows.level)


def sparse_sizes(rows: SparseRows, manhattan: bool) -> np.ndarray:
    """Return each row's squared or Manhattan distance from the origin."""
    return row_sums(rows.matrix, np.abs(rows.matrix.data)) if manhattan else np.maximum(rows.squared_norms(), 0)


def sparse_distance_table(rows: SparseRows, columns: Columns, manhattan: bool, out: np.ndarray) -> np.ndarray:
    """Fill `out` with the squared or Manhattan distances from some sparse rows to all those in `columns`."""
    matrix = rows.matrix
    entries = matrix.indptr.astype(np.intp), matrix.indices.astype(np.intp), matrix.data
    sizes, level = sparse_sizes(rows, manhattan), rows.level * matrix.shape[1]
    _fill_table(*entries, sizes, level, *columns, manhattan, np.empty(out.shape[1]), out)
    return out


@kernel
def _fill_table(
    row_starts: np.ndarray,
    row_columns: np.ndarray,
    row_values: np.ndarray,
    row_sizes: np.ndarray,
    row_totals: np.ndarray,
    starts: np.ndarray,
    others: np.ndarray,
    values: np.ndarray,
    sizes: np.ndarray,
    level: np.ndarray,
    manhattan: bool,
    sums: np.ndarray,
    out: np.ndarray,
) -> None:
    """Start from the distance of two rows that share no column, and correct it for each that they do share."""
    for row in range(len(out)):
        for other in range(len(sums)):
            sums[other] = row_sizes[row] + sizes[other] + 2 * row_totals[row] * level[other]
        for entry in range(row_starts[row], row_starts[row + 1]):
            column, x = row_columns[entry], row_values[entry]
            for at in range(starts[column], starts[column + 1]):
                y = values[at]
                sums[others[at]] -= abs(x) + abs(y) - abs(x - y) if manhattan else 2 * x * y
        for other in range(len(sums)):
            out[row, other] = sums[other] if sums[other] > 0 else 0.0
