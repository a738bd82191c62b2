"""Hints, as a table of points by classes beside the known labels."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from scap_core._input.label_slips import check_slips
from scap_core._input.labels import UNKNOWN, Known, classes_of, named_by, read_column
from scap_core._runtime.limits import refuse_if_too_large
from scap_core._runtime.warn import warn

ROUNDING = 1e-3  # Probabilities may pass 0 or 1 by this much.


def with_hints(known: Known, hints: Any, no_labels: list[Any]) -> Known:
    """Add the hinted classes after the labelled ones. A class that both name is one class."""
    n_rows = len(known.codes)
    table, names = _read_table(hints) if _is_table(hints) else _read_guesses(hints, no_labels)
    if table.shape[0] != n_rows:
        raise ValueError(
            f"`hints` has {table.shape[0]} rows, but there are {n_rows} points. "
            "Give one per point, with NaN or None where there is no hint."
        )
    silent, dropped = np.isnan(table).all(axis=1), named_by(no_labels, names)
    kept = [k for k in range(len(names)) if k not in dropped]
    table = np.nan_to_num(table, copy=False).clip(0, 1)
    table /= table.sum(axis=1, keepdims=True).clip(min=1)
    if not table[:, kept].any():
        warn("`hints` gives no class to any point, so the points are clustered as if there were none.")
        return known
    columns, joined = classes_of([*known.names, *(names[k] for k in kept)])
    check_slips(joined, n_rows, n_rows, "hints", known.n_classes)
    merged = np.zeros((n_rows, len(joined)), np.float32)
    for source, target in zip(kept, columns[known.n_classes :], strict=True):
        merged[:, target] += table[:, source]
    merged[silent] = np.nan
    return Known(known.codes, joined, merged)


def _is_table(hints: Any) -> bool:
    """One column is a table only if it holds fractions under a name."""
    shape = getattr(hints, "shape", None)
    if shape is None:
        return isinstance(hints, list) and bool(hints) and isinstance(hints[0], list)
    if len(shape) == 2 and shape[1] == 1:
        return hasattr(hints, "columns") and np.asarray(hints).dtype.kind in "fb"
    return len(shape) == 2


def _read_table(hints: Any) -> tuple[np.ndarray, list[Any]]:
    remedy = "Pass probabilities from 0 to 1, with a column per class, or else one column of guesses."
    try:
        if hasattr(hints, "iloc"):
            table = hints.to_numpy(np.float32, copy=True, na_value=np.nan)
        else:
            table = np.array(hints.toarray() if sp.issparse(hints) else hints, np.float32)
    except (TypeError, ValueError) as error:
        raise TypeError(f"`hints` is a table with values that are not numbers ({error}). {remedy}") from None
    if (wrong := (table < -ROUNDING) | (table > 1 + ROUNDING)).any():
        row, column = np.argwhere(wrong)[0]
        raise ValueError(
            f"`hints` has {table[row, column]:.3g} at row {row}, column {column}, which is no probability. {remedy} "
            "Scores or logits become probabilities through a softmax."
        )
    return table, list(getattr(hints, "columns", range(table.shape[1])))


def _read_guesses(hints: Any, no_labels: list[Any]) -> tuple[np.ndarray, list[Any]]:
    codes, names, _ = read_column(hints, no_labels, "hints")
    if len(names) > 1 and all(isinstance(name, float) and 0 <= name <= 1 for name in names) and set(names) != {0, 1}:
        raise ValueError(
            "`hints` is one column of fractions, which names no class. Pass a DataFrame with a column per class, or a "
            "column of guessed names."
        )
    remedy = f"It has {len(names):,} classes: check that it holds kinds, not a name or number per point."
    refuse_if_too_large("hints", 8 * len(codes) * len(names), remedy)
    table = (codes[:, None] == np.arange(len(names))).astype(np.float32)
    table[codes == UNKNOWN] = np.nan
    return table, list(names)
