"""`hints` and `evidence`, as tables of points by classes beside the known labels."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from scap_core._input.blocks import spread_rows
from scap_core._input.label_slips import check_slips
from scap_core._input.labels import UNKNOWN, Hints, Known, classes_of, named_by, read_column
from scap_core._markers.markers import Markers
from scap_core._runtime.findings import Findings
from scap_core._runtime.limits import refuse_if_too_large
from scap_core._scores.probabilities import WHOLE, as_probabilities

ROUNDING = 1e-3  # Probabilities may pass 0 or 1 by this much.
PERCENT = 100
N_COMPARED = 1000  # Rows on which a column is compared with the others.


@dataclass(frozen=True)
class Evidence:
    """Hints whose source can also tell whether a group of points is of a class at all. A reference is such.

    Attributes
    ----------
    names
        The classes.
    probabilities
        Points by classes: which class each point is most like. Rows sum to 1.
    fit
        A function of `(groups, classes)`. `groups` numbers the groups of like points, one entry per point, and
        `classes` gives each group the column of its likeliest class. It returns per point the probability that the
        point is of its group's class, and not of one that `names` lacks.
    weight
        How much this source counts where several differ.
    noisy
        Whether a point's probabilities rest on a few counts, as with markers. Points are then grouped by their
        neighbours' classes, so that stray counts cannot select a group and then vouch for it.
    parents
        From a class to its broader class. A source has no vote for a class where another finds a subclass of it.
    """

    names: Sequence[Any]
    probabilities: np.ndarray
    fit: Callable[[np.ndarray, np.ndarray], np.ndarray]
    weight: float = 1.0
    noisy: bool = False
    parents: Mapping[Any, Any] = field(default_factory=dict)


def with_hints(known: Known, hints: Any, no_labels: list[Any], findings: Findings) -> Known:
    """Add the hinted classes after those that are known. A class that both name is one class."""
    table, names = _read_table(hints, findings) if _is_table(hints) else _read_guesses(hints, no_labels)
    _check_length(table, known, "hints")
    dropped = named_by(no_labels, names)
    kept = [column for column in range(len(names)) if column not in dropped]
    if not (table[:, kept] > 0).any():
        findings.add("no_hints", "`hints` gives no class to any point, so it is not used.")
        return known
    if len(kept) > 1 and not np.nanmax(np.ptp(table[:, kept], axis=1), initial=0):
        findings.add("even_hints", "`hints` rates all classes alike for every point, so it is not used.")
        return known
    numbers, joined = classes_of([*known.names, *(names[column] for column in kept)])
    check_slips(joined, len(table), len(table), "hints", findings, known.n_classes)
    classes = np.full(len(names), UNKNOWN)
    classes[kept] = numbers[known.n_classes :]
    table = as_probabilities(table, classes != UNKNOWN, findings)
    return replace(known, names=joined, hints=(*known.hints, Hints(table, classes)))


def with_evidence(known: Known, evidence: Any, findings: Findings) -> Known:
    """Add the classes of each source after those that are known."""
    for source in evidence if isinstance(evidence, list | tuple) else [evidence]:
        if isinstance(source, Markers):
            known = _with_markers(known, source, findings)
            continue
        if not isinstance(source, Evidence):
            raise TypeError(f"`evidence` holds a {type(source).__name__}. Pass `Markers`, an `Evidence`, or a list.")
        table = np.asarray(source.probabilities, np.float32)
        if table.ndim != 2 or table.shape[1] != len(source.names) or not (table >= 0).all() or not source.weight > 0:
            raise ValueError(
                f"`evidence` has {len(source.names)} names, a table of shape {table.shape} and the weight "
                f"{source.weight}. Pass a column of probabilities for each name, and a weight above 0."
            )
        _check_length(table, known, "evidence")
        numbers, joined = classes_of([*known.names, *source.names])
        classes = np.array(numbers[known.n_classes :])
        hints = Hints(table, classes, source.fit, source.weight, source.noisy, source.parents)
        known = replace(known, names=joined, hints=(*known.hints, hints))
    return known


def _with_markers(known: Known, markers: Markers, findings: Findings) -> Known:
    if known.markers is not None:
        raise ValueError("`evidence` holds `Markers` twice. Put all the types into one, so that they compete.")
    markers._check_length(len(known.codes), "evidence")
    for name, twin in markers._lists.twins.items():
        message = f"`markers` cannot tell {name!r} from {twin!r}: they have the same markers. Both are named {twin!r}."
        findings.add("twin_types", f"{message} Add a marker that sets them apart.", type=name, twin=twin)
    return replace(known, names=classes_of([*known.names, *markers.names])[1], markers=markers)


def _check_length(table: np.ndarray, known: Known, argument: str) -> None:
    if len(table) != len(known.codes):
        raise ValueError(
            f"`{argument}` has {len(table)} rows, but there are {len(known.codes)} points. "
            "Give one per point, with NaN or None where there is no hint."
        )


def _is_table(hints: Any) -> bool:
    """One column is a table only if it holds fractions under a name."""
    shape = getattr(hints, "shape", None)
    if shape is None:
        return isinstance(hints, list) and bool(hints) and isinstance(hints[0], list)
    if len(shape) == 2 and shape[1] == 1:
        return hasattr(hints, "columns") and np.asarray(hints).dtype.kind in "fb"
    return len(shape) == 2


def _read_table(hints: Any, findings: Findings) -> tuple[np.ndarray, list[Any]]:
    remedy = "Pass probabilities from 0 to 1 or percentages, with a column per class, or else one column of guesses."
    try:
        if hasattr(hints, "iloc"):
            table = hints.to_numpy(np.float32, copy=True, na_value=np.nan)
        else:
            table = np.array(hints.toarray() if sp.issparse(hints) else hints, np.float32)
    except (TypeError, ValueError) as error:
        raise TypeError(f"`hints` is a table with values that are not numbers ({error}). {remedy}") from None
    silent = np.isnan(table).all(axis=1)
    np.nan_to_num(table, copy=False, posinf=np.inf, neginf=-np.inf)
    names = list(getattr(hints, "columns", range(table.shape[1])))
    compared = np.flatnonzero(~silent)[spread_rows(np.sum(~silent), N_COMPARED)]
    while (column := _summary_column(table[compared])) is not None:
        name = names.pop(column)
        findings.add(
            "summary_column",
            f"The column {name!r} of `hints` is left out: it is no class's probability, but something "
            "like each row's highest score or total. Pass only the columns of classes.",
            column=name,
        )
        table = np.delete(table, column, axis=1)
    if _are_percentages(table):
        table /= PERCENT
    if (wrong := (table < -ROUNDING) | (table > 1 + ROUNDING)).any():
        row, column = np.argwhere(wrong)[0]
        raise ValueError(
            f"`hints` has {table[row, column]:.3g} at row {row}, column {column}, which is no probability. {remedy} "
            "Scores or logits become probabilities through a softmax."
        )
    table.clip(0, 1, out=table)
    table[silent] = np.nan
    return table, names


def _summary_column(rows: np.ndarray) -> int | None:
    """Find a column that repeats each row's highest value, or that stands beside columns which sum to a whole."""
    if rows.shape[1] < 3 or len(rows) < 2 or not np.isfinite(rows).all():
        return None
    highest = rows.max(axis=1, keepdims=True)
    is_highest = rows >= highest * (1 - WHOLE)
    always = is_highest.all(axis=0)
    if always.any() and is_highest[:, ~always].any(axis=1).all():
        return int(always.argmax())
    sums = rows.sum(axis=1, dtype=float)
    for total in (1, PERCENT):
        is_extra = (np.abs(sums[:, None] - rows - total) <= WHOLE * total).all(axis=0)
        if is_extra.sum() == 1 and np.abs(sums - total).max() > 2 * WHOLE * total:
            return int(is_extra.argmax())
    return None


def _are_percentages(table: np.ndarray) -> bool:
    """Whether the rows that hold more than probabilities can mostly sum to about 100."""
    sums = table[(table > 1 + ROUNDING).any(axis=1)].sum(axis=1)
    return bool(len(sums) and table.min() >= 0 and np.isclose(np.median(sums), PERCENT, rtol=0.1))


def _read_guesses(hints: Any, no_labels: list[Any]) -> tuple[np.ndarray, list[Any]]:
    codes, names, _ = read_column(hints, no_labels, "hints")
    if len(names) > 1 and all(isinstance(name, float) and 0 <= name <= 1 for name in names) and set(names) != {0, 1}:
        raise ValueError(
            "`hints` is one column of fractions, which names no class. Pass a DataFrame with a column per class, or a "
            "column of guessed names."
        )
    remedy = f"It has {len(names):,} classes: check that it holds classes, not a name or number per point."
    refuse_if_too_large("hints", 8 * len(codes) * len(names), remedy)
    table = (codes[:, None] == np.arange(len(names))).astype(np.float32)
    table[codes == UNKNOWN] = np.nan
    return table, list(names)
