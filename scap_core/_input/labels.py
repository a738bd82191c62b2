"""Known labels, as class numbers and the names that were given."""

from __future__ import annotations

import difflib
import numbers
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from scap_core._input.label_slips import check_slips, text_of
from scap_core._runtime.warn import warn

UNKNOWN = -1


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
    several = isinstance(unlabeled, Iterable) and not isinstance(unlabeled, str | bytes)
    no_labels = [value for value in (unlabeled if several else [unlabeled]) if value is not None]
    if labels is None:
        if no_labels:
            warn(f"`unlabeled` is {unlabeled!r}, but there are no `labels`. Pass them, or leave `unlabeled` out.")
        return Known(np.full(n_rows, UNKNOWN), ())
    codes, values = _factorize(labels)
    if len(codes) != n_rows:
        raise ValueError(
            f"`labels` has {len(codes)} entries, but there are {n_rows} points. "
            "Give one per point, with None where the label is unknown."
        )
    used = np.bincount(codes[codes != UNKNOWN], minlength=len(values)) > 0
    dropped = _named_by(no_labels, values)
    kept = [k for k, value in enumerate(values) if used[k] and not _is_missing(value) and k not in dropped]
    classes = np.full(len(values) + 1, UNKNOWN)
    classes[kept], names = _classes_of([values[k] for k in kept])
    known = Known(classes[codes], names)
    check_slips(names, int(known.given.sum()), n_rows)
    return known


def _texts(value: Any) -> list[str]:
    """Return the ways to write a value. Text has one, so "1.1" is not "1.10", but the number 1 is "1" and "1.0"."""
    whole = isinstance(value, numbers.Real) and not isinstance(value, bool) and float(value).is_integer()
    return [text_of(value), f"{value // 1}".removesuffix(".0"), str(float(value))] if whole else [text_of(value)]


def _classes_of(values: list[Any]) -> tuple[list[int], tuple[Any, ...]]:
    """A value and its text are one class, under the name that comes first."""
    written = {value for value in values if isinstance(value, str)}
    found: dict[str, tuple[int, Any]] = {}
    classes = []
    for value in values:
        text = next((text for text in _texts(value) if text in written), text_of(value))
        classes.append(found.setdefault(text, (len(found), value))[0])
    return classes, tuple(name for _, name in found.values())


def _named_by(no_labels: list[Any], values: list[Any]) -> set[int]:
    """Return the places of the values that `unlabeled` names, and warn if it names one that is not there."""
    found: set[int] = set()
    for wanted in no_labels:
        texts = set(_texts(wanted))
        places = {k for k, value in enumerate(values) if _same(value, wanted, texts)}
        if not places and not _is_missing(wanted):
            present = {text_of(value).casefold(): value for value in values if not _is_missing(value)}
            close = difflib.get_close_matches(text_of(wanted).casefold(), present, n=1)
            guess = "".join(f" Did you mean {present[text]!r}?" for text in close)
            warn(f"`unlabeled` names {wanted!r}, which is not among the values of `labels`, so it does nothing.{guess}")
        found |= places
    return found


def _same(value: Any, wanted: Any, texts: set[str]) -> bool:
    if _is_missing(value):
        return False
    if isinstance(value, str | bytes) or isinstance(wanted, str | bytes):
        return not texts.isdisjoint(_texts(value))
    return not _is_missing(wanted) and bool(value == wanted)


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
