"""The `batch_key` argument, and the column that holds a batch which the core has noticed."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from scap_core import Finding
from scap_scanpy._input.cells import Cells
from scap_scanpy._input.lookup import is_record, require


def read_batches(adata: AnnData, batch_key: Any, cells: Cells) -> pd.Series | None:
    """Return the batch of each of the cells, or None. With several columns, each combination of values is a batch."""
    if batch_key is None:
        return None
    columns = [_read_column(adata, name, cells) for name in batch_columns(adata, batch_key)]
    if len(columns) == 1:
        return columns[0]
    table = pd.DataFrame({column.name: column.array for column in columns})
    return table.groupby(list(table.columns), observed=True, sort=False).ngroup()


def require_correctable(batches: pd.Series, affinity: str) -> None:
    if affinity == "direct":
        raise ValueError("`batch_key` is only used by affinity='walk'. Leave out one or the other.")
    if (count := batches.nunique()) > max(2, len(batches) / 2):
        raise ValueError(
            f"`batch_key` has {count:,} different values among {len(batches):,} cells, so most are alone in theirs. "
            "Pass the sample, plate or study of each cell, not a measurement or an identifier."
        )


def batch_columns(adata: AnnData, batch_key: Any) -> list[str]:
    """Return the `obs` columns that `batch_key` names, each once."""
    remedy = "Pass the name of an `obs` column, or a list of names."
    names = [batch_key] if isinstance(batch_key, str) else batch_key
    if not isinstance(names, list | tuple | np.ndarray | pd.Index):
        raise TypeError(f"`batch_key` is of type {type(batch_key).__name__}. {remedy}")
    if not len(names):
        raise ValueError(f"`batch_key` is empty. {remedy}")
    for name in names:
        if not isinstance(name, str):
            raise TypeError(f"`batch_key` holds a value of type {type(name).__name__}. {remedy}")
        require("batch_key", name, adata.obs.columns, "the columns of `adata.obs`")
    return list(dict.fromkeys(map(str, names)))


def _read_column(adata: AnnData, name: str, cells: Cells) -> pd.Series:
    column = cells.rows_of(adata.obs[name])
    if column.dtype == object and not all(map(pd.api.types.is_hashable, column.to_numpy())):
        raise TypeError(f"`batch_key` names {name!r}, which holds lists or the like. Use text or numbers.")
    if len(missing := column.index[column.isna() | column.isin(["", np.iinfo(np.int32).min])]):
        raise ValueError(
            f"`batch_key` names {name!r}, which has no value for {len(missing):,} cell(s), such as "
            f"{missing[0]!r}. Give each cell its batch, or give those cells one of their own."
        )
    return column


class Suspect(NamedTuple):
    name: str
    values: list[Any]  # those of the shifted cells, commonest first
    share: float  # of the shifted cells that have one of `values`
    excess: float  # the share of every shifted type that has them, less that of the other cells


def best_suspect(adata: AnnData, cells: Cells, unnamed_batch: Finding) -> Suspect | None:
    """Return the `obs` column that holds the batch, if there is one."""
    repeats = np.full(len(cells.rows_of(adata.obs_names)), -1)  # Per cell, the type that it is a shifted copy of.
    repeats[unnamed_batch.rows] = unnamed_batch.details["repeats"]
    columns = candidate_columns(adata, cells.rows_of(np.arange(adata.n_obs)))
    suspects = [_suspect(name, codes, values, repeats) for name, codes, values in columns]
    return max((one for one in suspects if one.excess > 0.5), key=lambda one: one.excess, default=None)


def _suspect(name: str, codes: np.ndarray, values: pd.Index, repeats: np.ndarray) -> Suspect:
    """The shifted cells of all types have a batch's values in common. In an annotation each type has its own."""

    def shares(rows: np.ndarray) -> np.ndarray:
        return np.bincount(codes[rows & (codes >= 0)], minlength=len(values)) / rows.sum()

    shifted = repeats >= 0
    in_common = np.min([shares(repeats == one) for one in np.unique(repeats[shifted])], axis=0)
    excess = (in_common - shares(~shifted)).clip(min=0)
    own = np.argsort(-excess, kind="stable")[: np.count_nonzero(excess)]
    return Suspect(name, values[own].tolist(), shares(shifted)[own].sum(), excess.sum())


def candidate_columns(adata: AnnData, rows: np.ndarray) -> Iterator[tuple[str, np.ndarray, pd.Index]]:
    """Yield the name, the codes at these rows and the values of each `obs` column that could hold batches."""
    runs = [key for key, entry in adata.uns.items() if is_record(entry)]
    for name, column in adata.obs.items():
        ours = any(re.fullmatch(rf"{re.escape(key)}(_exemplar|_group_id|_level_\d+)?", str(name)) for key in runs)
        if ours or not isinstance(name, str) or column.dtype.kind not in "Obiu":
            continue
        try:
            codes, values = pd.factorize(column.iloc[rows])
        except TypeError:  # It holds lists or the like.
            continue
        yield name, codes, values
