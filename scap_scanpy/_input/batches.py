"""The `batch_key` argument, and noticing a batch that it should have named."""

from __future__ import annotations

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from anndata import AnnData

from scap_core import Result
from scap_scanpy._input.cells import Cells
from scap_scanpy._input.lookup import is_record, require

NEARLY_ALL = 0.9
LEAST_CELLS = 10  # A column with fewer per value holds measurements or identifiers.
SCARCE = 0.25  # A type is missing from some cells if its share of them falls below this part of its share elsewhere.
MOST_MISSING = 1 / 3  # Of the known types' cells. Samples that mix well may still lack a few types.
# A broad annotation with labels in only one of its groups has the same counts as a batch, so its name must tell.
ANNOTATION = re.compile(r"leiden|louvain|cluster|snn_res|(?<!geno)type|annot|label|lineage|class|compartment", re.I)


def read_batches(adata: AnnData, batch_key: Any, cells: Cells) -> pd.Series | None:
    """Return the batch of each of the cells, or None. With several columns, each combination of values is a batch."""
    if batch_key is None:
        return None
    columns = [_read_column(adata, name, cells) for name in _column_names(batch_key)]
    if len(columns) == 1:
        return columns[0]
    table = pd.DataFrame({column.name: column.array for column in columns})
    return table.groupby(list(table.columns), observed=True, sort=False).ngroup()


def _column_names(batch_key: Any) -> list[str]:
    remedy = "Pass the name of an `obs` column, or a list of names."
    if isinstance(batch_key, str):
        return [batch_key]
    if not isinstance(batch_key, list | tuple | np.ndarray | pd.Index):
        raise TypeError(f"`batch_key` is of type {type(batch_key).__name__}. {remedy}")
    if not len(batch_key):
        raise ValueError(f"`batch_key` is empty. {remedy}")
    if others := [name for name in batch_key if not isinstance(name, str)]:
        raise TypeError(f"`batch_key` holds a value of type {type(others[0]).__name__}. {remedy}")
    return [str(name) for name in batch_key]


def _read_column(adata: AnnData, name: str, cells: Cells) -> pd.Series:
    require("batch_key", name, adata.obs.columns, "the columns of `adata.obs`")
    column = cells.rows_of(adata.obs[name])
    if len(missing := column.index[column.isna() | column.isin([""])]):
        raise ValueError(
            f"`batch_key` names {name!r}, which has no value for {len(missing):,} cell(s), such as "
            f"{missing[0]!r}. Give each cell its batch, or give those cells one of their own."
        )
    return column


def warn_of_unnamed_batch(adata: AnnData, cells: Cells, result: Result) -> None:
    """Name the `obs` column, if there is one, whose unlabelled values hold new clusters in place of the known types."""
    n_known = sum(name is not None for name in result.names)
    if n_known == result.n_clusters or len(np.unique(result.labels[result.given])) < 2:
        return
    runs = [key for key, entry in adata.uns.items() if is_record(entry)]
    found = []
    for name, column in adata.obs.items():
        ours = any(name in (key, f"{key}_exemplar") or str(name).startswith(f"{key}_level_") for key in runs)
        if ours or not isinstance(name, str) or column.dtype.kind not in "Obiu" or ANNOTATION.search(name):
            continue
        try:
            codes, values = pd.factorize(cells.rows_of(column))
        except TypeError:  # It holds lists or the like.
            continue
        if 1 < len(values) <= len(codes) / LEAST_CELLS and len(apart := _values_apart(codes, result, n_known)):
            share = np.isin(codes[result.labels >= n_known], apart).mean()
            found.append((-round(share, 2), len(values), name, values[apart].tolist()))
    if found:
        share, _, name, values = min(found, key=lambda one: one[:2])
        listed = ", ".join(map(repr, values[:3])) + (", ..." if len(values) > 3 else "")
        warnings.warn(
            f"The new clusters look like a batch: {-share:.0%} of their cells are in {listed} of obs[{name!r}], where "
            f"no cell has a label and known types go missing. If that is a batch, pass batch_key={name!r}.",
            stacklevel=3,
        )


def _values_apart(codes: np.ndarray, result: Result, n_known: int) -> np.ndarray:
    """Return the values of a column that look like another batch than that of the labels, if any do."""
    nothing, present, given = np.empty(0, int), codes >= 0, result.given & (codes >= 0)

    def counted(rows: np.ndarray) -> np.ndarray:
        shape = codes.max() + 1, result.n_clusters
        return sp.coo_array((np.ones(rows.sum()), (codes[rows], result.labels[rows])), shape).toarray()

    if given.sum() < NEARLY_ALL * result.given.sum():
        return nothing
    everyone, labelled = counted(present), counted(given)
    seen = labelled.any(axis=1)
    if _is_annotation(labelled[seen]):
        return nothing
    n_new = everyone[~seen, n_known:].sum(axis=1)
    if n_new.sum() < NEARLY_ALL * np.count_nonzero(result.labels >= n_known):
        return nothing
    # The make-up of a new cell's own value, on average: values that mix well must not hide one that does not.
    here, there = everyone[seen].sum(axis=0), n_new / everyone[~seen].sum(axis=1) @ everyone[~seen]
    # Types that were left unlabelled come beside the known ones. A batch comes in their place.
    shares = here[:n_known] / here[:n_known].sum()
    missing = shares[there[:n_known] / there.sum() < SCARCE * shares].sum()
    if missing <= MOST_MISSING or np.count_nonzero(there[n_known:]) < 2:
        return nothing
    return np.flatnonzero(~seen)[np.argsort(-n_new, kind="stable")[: np.count_nonzero(n_new)]]


def _is_annotation(labelled: np.ndarray) -> bool:
    """`labelled` counts values by types. In a clustering a value tells the type, or the type tells one of several."""
    by_type = labelled[:, labelled.any(axis=0)]
    by_type = by_type / by_type.sum(axis=0)  # So that one common type does not decide.
    tells_type = by_type.max(axis=1).sum() >= NEARLY_ALL * by_type.sum()
    return bool(tells_type or (len(by_type) > 1 and by_type.max(axis=0).mean() >= NEARLY_ALL))
