"""The `batch_key` argument, and noticing a batch that it should have named."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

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
    """Name the `obs` column, if there is one, in some of whose values new clusters take the place of the known types.

    It reads only the clusters, so it serves labels, hints, markers and references alike.
    """
    n_known = sum(name is not None for name in result.names)
    if n_known < 2 or n_known == result.n_clusters:
        return
    is_new = result.labels >= n_known
    suspects = []
    for name, codes, values in _candidate_columns(adata, cells):
        present = codes >= 0
        counts = sp.coo_array(
            (np.ones(present.sum()), (codes[present], result.labels[present])), (len(values), result.n_clusters)
        ).toarray()
        if len(apart := _values_apart(counts, n_known)):
            share = np.isin(codes[is_new], apart).mean()
            suspects.append(_Suspect(round(share, 2), name, len(values), values[apart].tolist()))
    if suspects:
        best = max(suspects, key=lambda one: (one.share, -one.n_values))
        listed = ", ".join(map(repr, best.values[:3])) + (", ..." if len(best.values) > 3 else "")
        warnings.warn(
            f"The new clusters look like a batch: {best.share:.0%} of their cells are in {listed} of "
            f"obs[{best.name!r}], where known types go missing. If that is a batch, pass batch_key={best.name!r}.",
            stacklevel=3,
        )


class _Suspect(NamedTuple):
    share: float  # of the new clusters' cells that have one of `values`
    name: str
    n_values: int
    values: list[Any]


def _candidate_columns(adata: AnnData, cells: Cells) -> Iterator[tuple[str, np.ndarray, pd.Index]]:
    """Yield the name, the codes and the values of each `obs` column that could hold batches."""
    runs = [key for key, entry in adata.uns.items() if is_record(entry)]
    for name, column in adata.obs.items():
        ours = any(name in (key, f"{key}_exemplar") or str(name).startswith(f"{key}_level_") for key in runs)
        if ours or not isinstance(name, str) or column.dtype.kind not in "Obiu" or ANNOTATION.search(name):
            continue
        try:
            codes, values = pd.factorize(cells.rows_of(column))
        except TypeError:  # It holds lists or the like.
            continue
        if 1 < len(values) <= len(codes) / LEAST_CELLS:
            yield name, codes, values


def _values_apart(counts: np.ndarray, n_known: int) -> np.ndarray:
    """Return the values that look like another batch, most new cells first. `counts` is values by clusters."""
    known, new = counts[:, :n_known], counts[:, n_known:]
    n_new = new.sum(axis=1)
    # Types that nobody named come beside the known ones. A batch comes in their place.
    type_shares = known.sum(axis=0) / max(known.sum(), 1)
    scarce = known < SCARCE * type_shares * counts.sum(axis=1, keepdims=True)
    lacking = scarce @ type_shares > MOST_MISSING
    if known[~lacking].sum() < known.sum() / 2:  # The values divide the known types, as an annotation does.
        return np.empty(0, int)
    apart = lacking & (n_new > SCARCE * counts.sum(axis=1))
    # A sample that was sorted for one new type has one cluster, or several that other samples have too.
    own_clusters = new[apart].sum(axis=0) > NEARLY_ALL * new.sum(axis=0)
    if apart.all() or own_clusters.sum() < 2 or new[:, own_clusters].sum() < new.sum() / 2:
        return np.empty(0, int)
    if _is_annotation(known[~apart]):
        return np.empty(0, int)
    return np.flatnonzero(apart)[np.argsort(-n_new[apart], kind="stable")]


def _is_annotation(counts: np.ndarray) -> bool:
    """`counts` is values by types. In a clustering a value tells the type, or the type tells one of several values."""
    by_type = counts[:, counts.any(axis=0)]
    by_type = by_type / by_type.sum(axis=0)  # So that one common type does not decide.
    tells_type = by_type.max(axis=1).sum() >= NEARLY_ALL * by_type.sum()
    return bool(tells_type or (len(by_type) > 1 and by_type.max(axis=0).mean() >= NEARLY_ALL))
