"""Find rows that are exact copies of one another, by a 64-bit hash of each."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import sparse

from scap_core._input.blocks import stack_blocks
from scap_core._input.table import Block, Table
from scap_core._runtime.progress import Progress

MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio: odd, and its bits have no pattern.
HALF_WORD = np.uint64(32)


def distinct_rows(table: Table, progress: Progress | None) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows that are no copy of an earlier one, ascending, and per row the position of its own among them."""
    column_keys = np.random.default_rng(0).integers(2**64, size=table.shape[1], dtype=np.uint64) | np.uint64(1)
    hashes = stack_blocks(partial(_hash_rows, column_keys), table, progress)
    if np.diff(np.sort(hashes)).all():
        return np.arange(len(hashes)), np.arange(len(hashes))
    _, first, inverse = np.unique(hashes, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return first[order], np.argsort(order)[inverse]


def _hash_rows(column_keys: np.ndarray, block: Block) -> np.ndarray:
    if not sparse.issparse(block):
        return _hash_values(block, column_keys).sum(axis=1)
    running = np.zeros(block.nnz + 1, np.uint64)
    np.cumsum(_hash_values(block.data, column_keys[block.indices]), out=running[1:])
    return np.diff(running[block.indptr])


def _hash_values(values: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Zero hashes to zero, whether it is stored or not. Adding 0.0 turns -0.0 into it."""
    bits = np.add(values, 0.0, dtype=np.float64).view(np.uint64)
    for factor in (keys, MIXER):
        bits ^= bits >> HALF_WORD
        bits *= factor
    bits ^= bits >> HALF_WORD
    return bits
