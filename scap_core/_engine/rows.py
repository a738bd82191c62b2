"""The three sources of similarity, as the engines see them: rows that pick among columns.

Minus infinity marks a forbidden pick, and that is how a point is kept from picking itself. The columns beyond the
last row, if any, are nodes that can be picked but pick nobody.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

ALL_COLUMNS = np.empty(0, np.int32)
NO_RECORD = np.empty(0, np.float32)
ENTRIES_PER_CALL = 2**25  # A kernel returns after some tenths of a second at most, so that a run can be stopped.
COMPUTED_ENTRIES = 2**22  # 16 MB of computed rows: enough for a fast matrix product, few enough to stay in cache.
MIN_COMPUTED_ROWS = 16


class Block(NamedTuple):
    """Row `rows[n]` is `values[starts[n]:stops[n]]`, over that stretch of `columns`, or over all if it is empty."""

    rows: np.ndarray
    starts: np.ndarray
    stops: np.ndarray
    values: np.ndarray
    columns: np.ndarray


@dataclass(frozen=True)
class StoredRows:
    """A dense or sparse matrix. In a sparse one an absent entry is forbidden, and a stored 0 is a value."""

    shape: tuple[int, int]
    bounds: np.ndarray
    values: np.ndarray
    columns: np.ndarray

    @classmethod
    def of(cls, matrix: np.ndarray | sp.csr_array) -> StoredRows:
        if isinstance(matrix, np.ndarray):
            values, columns = matrix.reshape(-1), ALL_COLUMNS
            bounds = np.arange(len(matrix) + 1) * matrix.shape[1]
        else:
            values, columns, bounds = matrix.data, matrix.indices, matrix.indptr
        values, columns = np.require(values, np.float32, ["C", "W"]), np.require(columns, np.int32, ["C", "W"])
        return cls((matrix.shape[0], matrix.shape[1]), bounds.astype(np.int64), values, columns)

    def blocks(self, order: np.ndarray, entries: int = ENTRIES_PER_CALL) -> Iterator[Block]:
        step = max(1, entries * self.shape[0] // max(1, len(self.values)))
        for first in range(0, len(order), step):
            rows = order[first : first + step]
            yield Block(rows, self.bounds[rows], self.bounds[1:][rows], self.values, self.columns)


@dataclass(frozen=True)
class ComputedRows:
    """Rows that `compute(rows, out)` writes when they are needed, so that nothing is N by N."""

    shape: tuple[int, int]
    compute: Callable[[np.ndarray, np.ndarray], object]

    def blocks(self, order: np.ndarray, entries: int = COMPUTED_ENTRIES) -> Iterator[Block]:
        width = self.shape[1]
        step = max(MIN_COMPUTED_ROWS, entries // max(1, width))
        buffer = np.empty((min(step, len(order)), width), np.float32)
        for first in range(0, len(order), step):
            rows = order[first : first + step]
            self.compute(rows, buffer[: len(rows)])
            starts = np.arange(len(rows)) * width
            yield Block(rows, starts, starts + width, buffer.reshape(-1), ALL_COLUMNS)


Rows = StoredRows | ComputedRows
