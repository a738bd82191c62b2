"""A neighbour as one int64 key: the bits of its float32 distance, then its row.

Floats that are not negative sort as their bits do, so sorting keys sorts by distance and breaks ties by row. That
makes the nearest k of a set of rows the same, in whatever order and in whatever blocks they were met.
"""

from __future__ import annotations

import numpy as np

NOBODY = np.int64(0x7F7FFFFF_7FFFFFFF)  # The largest finite distance: beyond any row, nearer than a panel's gaps.


def no_keys(n_rows: int, k: int) -> np.ndarray:
    return np.full((n_rows, k), NOBODY)


def make_keys(distances: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return distances.astype(np.float32).view(np.int32).astype(np.int64) << 32 | rows


def key_rows(keys: np.ndarray) -> np.ndarray:
    return keys.astype(np.int32)


def key_distances(keys: np.ndarray) -> np.ndarray:
    return (keys >> 32).astype(np.int32).view(np.float32)


def merge_keys(*lists: np.ndarray) -> np.ndarray:
    """Keep the best of several lists of the same length, which name different rows."""
    return np.sort(np.hstack(lists), axis=1)[:, : lists[0].shape[1]].copy()
