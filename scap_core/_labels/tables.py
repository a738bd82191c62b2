"""Sparse tables of points by classes."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from scap_core._engine.clusters import membership
from scap_core._runtime.compile import vectorised


def one_hot(codes: np.ndarray, n_classes: int) -> sp.csr_array:
    """Return a 1 in the column of each point's code. A point whose code is negative has an empty row."""
    coded = codes >= 0
    bounds = np.r_[0, np.cumsum(coded)].astype(np.int32)
    ones = np.ones(bounds[-1], np.float32)
    return sp.csr_array((ones, codes[coded].astype(np.int32), bounds), (len(codes), n_classes))


def scaled_rows(table: sp.csr_array, factors: np.ndarray) -> sp.csr_array:
    values = table.data * np.repeat(factors.astype(np.float32), np.diff(table.indptr))
    return sp.csr_array((values, table.indices.copy(), table.indptr.copy()), table.shape)


def mean_rows(groups: np.ndarray, weights: np.ndarray | None = None, n_groups: int | None = None) -> sp.csr_array:
    """Return groups by items. Times a table of items, it gives each group's weighted mean."""
    weights = np.ones(len(groups)) if weights is None else weights
    shares = weights / np.bincount(groups, weights).clip(min=1e-30)[groups]
    return membership(groups, n_groups, shares.astype(np.float32)).T.tocsr()


def widened(table: sp.csr_array, width: int) -> sp.csr_array:
    """Add empty columns on the right."""
    return sp.csr_array((table.data, table.indices, table.indptr), (table.shape[0], width))


def has_entries(table: sp.csr_array) -> np.ndarray:
    return np.diff(table.indptr) > 0


def row_argmax(table: sp.csr_array) -> np.ndarray:
    """Return per row the column of its highest stored value, or -1 if it has none."""
    columns = np.full(table.shape[0], -1)
    filled = has_entries(table)
    if filled.any():
        highest = np.maximum.reduceat(table.data, table.indptr[:-1][filled])
        counts = np.diff(table.indptr)[filled]
        leading = np.where(table.data == np.repeat(highest, counts), table.indices, table.shape[1])
        columns[filled] = np.minimum.reduceat(leading, table.indptr[:-1][filled])
    return columns


def csr_arrays(table: sp.csr_array) -> tuple[np.ndarray, ...]:
    """Return the bounds, columns and values, in the one form for which the kernels are compiled."""
    typed = (table.indptr, np.int32), (table.indices, np.int32), (table.data, np.float32)
    return tuple(np.require(array, dtype, ["C", "W"]) for array, dtype in typed)


@vectorised
def add_to_sum(column: int, value: float, sums: np.ndarray, seen: np.ndarray, n_seen: int) -> int:
    """Add to a column's sum, and list the column in `seen` if that is its first mass. Return how many are listed."""
    seen[n_seen] = column
    first = (sums[np.uint32(column)] == 0) & (value > 0)
    sums[np.uint32(column)] += value
    return n_seen + first
