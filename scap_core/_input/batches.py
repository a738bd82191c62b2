"""The batch of each point, as a number."""

from __future__ import annotations

from typing import Any

import numpy as np

from scap_core._input.labels import factorize, is_absent


def check_batches(batches: Any, n_rows: int) -> np.ndarray | None:
    """Number the batches as they first appear, so that their names do not matter. One batch alone is None."""
    if batches is None:
        return None
    codes, values = factorize(batches, "batches")
    if len(codes) != n_rows:
        raise ValueError(f"`batches` has {len(codes)} entries, but there are {n_rows} points. Give one per point.")
    missing = np.array([*map(is_absent, values), True])[codes]
    if missing.any():
        raise ValueError(
            f"`batches` has no value for {missing.sum():,} point(s), the first at row {missing.argmax()}. "
            "Give each point its batch, or give those points one of their own."
        )
    first, inverse = np.unique(codes, return_index=True, return_inverse=True)[1:]
    if len(first) > max(2, n_rows / 2):
        raise ValueError(
            f"`batches` has {len(first):,} different values among {n_rows:,} points, so most are alone in theirs. "
            "Pass the sample, plate or study of each point, not a measurement or an identifier."
        )
    return np.argsort(np.argsort(first))[inverse] if len(first) > 1 else None
