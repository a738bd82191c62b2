"""Turn feature tables and positions into the matrix that is clustered."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from scap_napari._layers.columns import as_numbers
from scap_napari._layers.wording import counted, listed, warn

ROUNDING = 1e-13  # A column that varies by less than this share of its size is constant but for rounding.
MOST_MISSING = 0.5  # A column with a larger share of gaps would be mostly guesswork.
RIDGE = 0.05  # Keeps the estimate of a missing value steady when features repeat each other.


def build_matrix(
    tables: Sequence[pd.DataFrame], features: Sequence[Hashable], positions: Any, standardize: bool, titles: Mapping
) -> tuple[np.ndarray, np.ndarray, pd.DataFrame]:
    """Return the matrix, which of the tables' rows, one table after the other, are in it, and its features as given.

    Whatever is left out or estimated is named in a warning, by its title if it has one.
    """
    columns, text = _numeric_columns(tables, features)
    used = np.ones(sum(map(len, tables)), dtype=bool)
    if any(np.isfinite(values).any() for values in columns.values()):
        used &= np.any([np.isfinite(values) for values in columns.values()], axis=0)
    if positions is not None:
        used &= np.isfinite(positions).all(axis=1)
    if not used.any():
        raise ValueError("No object has both a position and values. Check that the table belongs to this layer.")

    columns = {name: values[used] for name, values in columns.items()}
    gaps = {name: count for name, values in columns.items() if (count := int((~np.isfinite(values)).sum()))}
    estimated = {name: gaps.pop(name) for name in list(gaps) if gaps[name] <= MOST_MISSING * used.sum()}
    complete = _filled({name: values for name, values in columns.items() if name not in gaps})
    varying = {name: values for name, values in complete.items() if np.ptp(values) > ROUNDING * np.abs(values).max()}
    reasons = [f"{listed(text)} (not numbers)"] if text else []
    reasons += [f"'{titles.get(name, name)}' ({counted(n, 'value')} missing or infinite)" for name, n in gaps.items()]
    if (constant := [titles.get(name, name) for name in complete if name not in varying]) and used.sum() > 1:
        reasons.append(f"{listed(constant)} (the same for every object)")
    if not complete and positions is None:
        raise ValueError(
            f"No column in `features` can be used: {'; '.join(reasons)}. Choose other features, or the coordinates."
        )
    if not used.all():
        reasons.append(f"{counted((~used).sum(), 'object')} with no values or no position")
    if reasons:
        warn(f"Left out of the clustering: {'; '.join(reasons)}.")
    if estimated:
        total, where = counted(sum(estimated.values()), "value"), listed(titles.get(name, name) for name in estimated)
        warn(f"{total} missing or infinite in {where}: estimated from the other features, for the clustering only.")

    parts = [_standardized(values) if standardize else values for values in varying.values()]
    if positions is not None:
        parts += list((_comparable(positions[used]) if standardize and parts else positions[used]).T)
    matrix = np.column_stack(parts or [np.ones(used.sum())])
    return matrix, used, pd.DataFrame({name: columns[name] for name in varying})


def _numeric_columns(tables: Sequence[pd.DataFrame], features: Sequence[Hashable]) -> tuple[dict, list[Hashable]]:
    columns, text = {}, []
    for name in features:
        parts = [part for table in tables if (part := as_numbers(table[name])) is not None]
        if len(parts) == len(tables):
            columns[name] = np.concatenate(parts)
        else:
            text.append(name)
    return columns, text


def _filled(columns: dict[Hashable, np.ndarray]) -> dict[Hashable, np.ndarray]:
    """Fill each column's gaps by regression on the others, so that a gap does not move an object to the middle."""
    if all(np.isfinite(values).all() for values in columns.values()):
        return columns
    values = np.column_stack(list(columns.values()))
    gaps = ~np.isfinite(values)
    values[gaps] = np.nan
    mean, spread = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
    scores = np.nan_to_num((values - mean) / np.where(spread > 0, spread, 1))
    products = scores.T @ scores
    for column in np.flatnonzero(gaps.any(axis=0)):
        lacking, others = scores[gaps[:, column]], np.arange(len(mean)) != column
        among_others = (products - lacking.T @ lacking + RIDGE * len(scores) * np.eye(len(mean)))[others][:, others]
        weights = np.linalg.solve(among_others, products[others, column])
        guess = mean[column] + spread[column] * lacking[:, others] @ weights
        values[gaps[:, column], column] = guess.clip(np.nanmin(values[:, column]), np.nanmax(values[:, column]))
    return dict(zip(columns, values.T, strict=True))


def _standardized(values: np.ndarray) -> np.ndarray:
    """Return the z-scores of the values, or of their square roots if those exist and are less skewed.

    The root is the variance-stabilising transform of counts, such as photons. Without it a few bright objects set the
    scale, the rest look alike, and the bright ones pass for a new class.
    """
    choices = [values] if values.min() < 0 else [values, np.sqrt(values)]
    z_scores = ((choice - choice.mean()) / choice.std() for choice in choices)
    return min(z_scores, key=lambda scores: abs(np.mean(scores**2 * scores)))


def _comparable(positions: np.ndarray) -> np.ndarray:
    """Give an axis the weight of one feature on average. All axes shrink alike, so shapes in space are kept."""
    spread = np.sqrt(positions.var(axis=0).mean())
    return (positions - positions.mean(axis=0)) / (spread or 1.0)
