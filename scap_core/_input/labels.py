"""Known labels, as class numbers and the names that were given."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from scap_core._runtime.warn import warn

UNKNOWN = -1
PLACEHOLDERS = {"unknown", "unassigned", "unlabeled", "unlabelled", "nan", "none", "na", "n/a", "<na>", "-1"}


@dataclass(frozen=True)
class Known:
    codes: np.ndarray  # per point its class, or UNKNOWN
    names: tuple[Any, ...]

    @property
    def given(self) -> np.ndarray:
        return self.codes != UNKNOWN

    @property
    def n_classes(self) -> int:
        return len(self.names)


def check_labels(labels: Any, unlabeled: Any, n_rows: int) -> Known:
    """Classes come in the order of a categorical's categories, and otherwise as they first appear."""
    if labels is None:
        return Known(np.full(n_rows, UNKNOWN), ())
    codes, values = _factorize(labels)
    if len(codes) != n_rows:
        raise ValueError(
            f"`labels` has {len(codes)} entries, but there are {n_rows} points. "
            "Give one per point, with None where the label is unknown."
        )
    named = (
        list(unlabeled) if isinstance(unlabeled, Iterable) and not isinstance(unlabeled, str | bytes) else [unlabeled]
    )
    named = [value for value in named if not _is_missing(value)]
    used = np.bincount(codes[codes != UNKNOWN], minlength=len(values)) > 0
    kept = [k for k, value in enumerate(values) if used[k] and not _is_missing(value) and value not in named]
    classes = np.full(len(values) + 1, UNKNOWN)
    classes[kept] = np.arange(len(kept))
    known = Known(classes[codes], tuple(values[k] for k in kept))
    _warn_of_likely_slips(known.names)
    return known


def _factorize(labels: Any) -> tuple[np.ndarray, list[Any]]:
    categorical = getattr(labels, "cat", labels)
    if hasattr(categorical, "categories") and hasattr(categorical, "codes"):
        return np.asarray(categorical.codes, int), list(categorical.categories)
    single = isinstance(labels, str | bytes | dict | set) or sp.issparse(labels)
    dtype = getattr(labels, "dtype", None)
    numeric = isinstance(dtype, np.dtype) and dtype.kind in "biuf"
    column: Any = np.empty(()) if single else np.asarray(labels, None if numeric else object)
    if np.ma.isMaskedArray(labels):
        column = np.where(np.ma.getmaskarray(labels), None, column)  # type: ignore[call-overload]
    if column.ndim == 2 and column.shape[1] == 1:
        column = column[:, 0]
    if column.ndim != 1:
        found = f"has shape {column.shape}" if column.ndim else f"is a {type(labels).__name__}"
        raise TypeError(f"`labels` {found}. Pass a list, array or Series with one label per point.")
    if column.dtype != object:  # Far quicker than the loop below, to which every NaN would also be a new value.
        values, first, inverse = np.unique(column, return_index=True, return_inverse=True)
        order = np.argsort(first)
        return np.argsort(order)[inverse], values[order].tolist()
    seen: dict[Any, int] = {}
    try:
        codes = [seen.setdefault(value, len(seen)) for value in column.tolist()]
    except TypeError as error:
        raise TypeError(f"`labels` holds a value that cannot name a class ({error}). Use text or numbers.") from None
    return np.array(codes, int), list(seen)


def _is_missing(value: Any) -> bool:
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return True
    return bool(value != value or value == "" or value == b"" or value == -1)


def _warn_of_likely_slips(names: tuple[Any, ...]) -> None:
    if not names:
        warn("`labels` has no known label, so the points are clustered as if none were given.")
    spellings = defaultdict(list)
    for name in names:
        if isinstance(name, str):
            spellings[" ".join(name.split()).casefold()].append(str(name))
    if suspects := [name for plain, group in spellings.items() if plain in PLACEHOLDERS or not plain for name in group]:
        warn(f"`labels` has {suspects}, taken as known classes. If they mean no label, pass unlabeled={suspects}.")
    for group in spellings.values():
        if len(group) > 1:
            warn(
                f"`labels` has {group}, which differ only in case or spaces. They are kept apart as different classes."
            )
