"""Known labels, as class numbers and the names that were given."""

from __future__ import annotations

import difflib
import numbers
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp

from scap_core._input.label_slips import check_slips, text_of
from scap_core._markers.markers import Markers
from scap_core._runtime.findings import Findings

UNKNOWN = -1
MISSING_INTEGERS = -(2**31), -(2**63)  # R's NA, and what a cast to integers makes of NaN.


@dataclass(frozen=True)
class Hints:
    """One source of hints. The fields from `fit` on are those of an `Evidence`."""

    table: np.ndarray  # points by columns, from 0 to 1; a row of NaN says nothing
    classes: np.ndarray  # per column its class, or UNKNOWN if it stands for "none of these"
    fit: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None
    weight: float = 1.0
    noisy: bool = False
    parents: Mapping[Any, Any] = field(default_factory=dict)
    gated: bool = False  # A gate speaks of each point by itself, so a label corrects that point and not its group.


@dataclass(frozen=True)
class Known:
    codes: np.ndarray  # per point its class, or UNKNOWN
    names: tuple[Any, ...]  # those with labels first, then those that are only hinted
    hints: tuple[Hints, ...] = ()
    markers: Markers | None = None  # They become hints once it is known which of their types are present.

    @property
    def given(self) -> np.ndarray:
        return self.codes != UNKNOWN

    @property
    def n_classes(self) -> int:
        return len(self.names)


def encode_labels(labels: Any, *, unlabeled: Any = None) -> tuple[np.ndarray, list[Any]]:
    """Read labels as `cluster` does, with its warnings about placeholders and second spellings.

    Parameters
    ----------
    labels, unlabeled
        As in `cluster`.

    Returns
    -------
    codes : array of int
        Per point the number of its class, or -1 where there is no label.
    names : list
        The classes, as they were given.
    """
    no_labels = listed(unlabeled)
    codes, names, values = read_column(labels, no_labels, "labels")
    _note_absent(no_labels, values, Findings())
    check_slips(names, int(np.sum(codes != UNKNOWN)), len(codes), "labels", Findings())
    return codes, list(names)


def check_labels(labels: Any, unlabeled: Any, n_rows: int, findings: Findings, hinted: bool = False) -> Known:
    """If there are hints too, `labels` may be empty, and `unlabeled` may name values of theirs."""
    no_labels = listed(unlabeled)
    if labels is None:
        if no_labels and not hinted:
            remedy = "Pass them, or leave `unlabeled` out."
            findings.add("idle_unlabeled", f"`unlabeled` is {unlabeled!r}, but there are no `labels`. {remedy}")
        return Known(np.full(n_rows, UNKNOWN), ())
    codes, names, values = read_column(labels, no_labels, "labels")
    if len(codes) != n_rows:
        raise ValueError(
            f"`labels` has {len(codes)} entries, but there are {n_rows} points. "
            "Give one per point, with None where the label is unknown."
        )
    if not hinted:
        _note_absent(no_labels, values, findings)
        if not names:
            findings.add("no_labels", "`labels` has no known label, so the data are clustered as if none were given.")
    known = Known(codes, names)
    check_slips(names, int(known.given.sum()), n_rows, "labels", findings)
    return known


def listed(unlabeled: Any) -> list[Any]:
    several = isinstance(unlabeled, Iterable) and not isinstance(unlabeled, str | bytes)
    return [value for value in (unlabeled if several else [unlabeled]) if value is not None]


def read_column(column: Any, no_labels: list[Any], argument: str) -> tuple[np.ndarray, tuple[Any, ...], list[Any]]:
    """Return a class per point, the classes' names, and all the values that were found.

    Classes come in the order of a categorical's categories, and otherwise as they first appear.
    """
    codes, values = factorize(column, argument)
    used = np.bincount(codes[codes != UNKNOWN], minlength=len(values)) > 0
    dropped = named_by(no_labels, values)
    kept = [k for k, value in enumerate(values) if used[k] and not _is_missing(value) and k not in dropped]
    classes = np.full(len(values) + 1, UNKNOWN)
    classes[kept], names = classes_of([values[k] for k in kept])
    return classes[codes], names, values


def texts_of(value: Any) -> list[str]:
    """Return the ways to write a value. Text has one, so "1.1" is not "1.10", but the number 1 is "1" and "1.0"."""
    whole = isinstance(value, numbers.Real) and not isinstance(value, bool) and float(value).is_integer()
    return [text_of(value), f"{value // 1}".removesuffix(".0"), str(float(value))] if whole else [text_of(value)]


def classes_of(values: list[Any]) -> tuple[list[int], tuple[Any, ...]]:
    """A value and its text are one class, under the name that comes first."""
    written = {value for value in values if isinstance(value, str)}
    found: dict[str, tuple[int, Any]] = {}
    classes = []
    for value in values:
        text = next((text for text in texts_of(value) if text in written), text_of(value))
        classes.append(found.setdefault(text, (len(found), value))[0])
    return classes, tuple(name for _, name in found.values())


def named_by(no_labels: list[Any], values: list[Any]) -> set[int]:
    """Return the indices of the values that `unlabeled` names."""
    spelled = [(wanted, set(texts_of(wanted))) for wanted in no_labels]
    return {k for wanted, texts in spelled for k, value in enumerate(values) if _same(value, wanted, texts)}


def _note_absent(no_labels: list[Any], values: list[Any], findings: Findings) -> None:
    for wanted in no_labels:
        if not named_by([wanted], values) and not _is_missing(wanted):
            present = {text_of(value).casefold(): value for value in values if not _is_missing(value)}
            close = difflib.get_close_matches(text_of(wanted).casefold(), present, n=1)
            guess = "".join(f" Did you mean {present[text]!r}?" for text in close)
            message = f"`unlabeled` names {wanted!r}, which is not among the values of `labels`, so it does nothing."
            findings.add("idle_unlabeled", message + guess)


def _same(value: Any, wanted: Any, texts: set[str]) -> bool:
    if _is_missing(value):
        return False
    if isinstance(value, str | bytes) or isinstance(wanted, str | bytes):
        return not texts.isdisjoint(texts_of(value))
    return not _is_missing(wanted) and bool(value == wanted)


def factorize(labels: Any, argument: str) -> tuple[np.ndarray, list[Any]]:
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
        raise TypeError(f"`{argument}` {found}. Pass a list, array or Series with one value per point.")
    if column.dtype != object:  # Far quicker than the loop below, to which every NaN would also be a new value.
        values, first, inverse = np.unique(column, return_index=True, return_inverse=True)
        order = np.argsort(first)
        return np.argsort(order)[inverse], values[order].tolist()
    seen: dict[Any, int] = {}
    try:
        codes = [seen.setdefault(value, len(seen)) for value in column.tolist()]
    except TypeError as error:
        raise TypeError(f"`{argument}` holds a value that cannot be a name ({error}). Use text or numbers.") from None
    return np.array(codes, int), list(seen)


def _is_missing(value: Any) -> bool:
    return is_absent(value) or bool(value == -1)


def is_absent(value: Any) -> bool:
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return True
    return bool(value != value or value in ("", b"", *MISSING_INTEGERS))
