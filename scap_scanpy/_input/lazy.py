"""Read parts of an AnnData that are still in their file, as after `anndata.experimental.read_lazy`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd
from anndata import AnnData


def in_memory(value: Any) -> Any:
    """Return a lazy table as a DataFrame, and a Dask array as an array or sparse matrix. All else passes through."""
    return value.compute() if hasattr(value, "compute") else table_in_memory(value)


def table_in_memory(value: Any) -> Any:
    """Like `in_memory`, but a Dask array passes through too: the core reads features piece by piece."""
    return value.to_memory() if hasattr(value, "to_memory") else value


def with_tables_in_memory(adata: AnnData) -> AnnData:
    """Return `adata`, or if it is lazy another AnnData, of which only `X`, `raw` and the layers are still unread."""
    if isinstance(adata.obs, pd.DataFrame):
        return adata
    raw = adata.raw
    return AnnData(
        adata.X,
        in_memory(adata.obs),
        in_memory(adata.var),
        _entries_in_memory(adata.uns),
        layers={name: layer for name, layer in adata.layers.items() if name is not None},
        raw=None if raw is None else {"X": raw.X, "var": in_memory(raw.var)},
    )


def load_tables(adata: AnnData) -> None:
    """Read a lazy `obs`, `var` and `uns` in place. They keep their values, and can then take results."""
    if not isinstance(adata.obs, pd.DataFrame):
        adata.obs = in_memory(adata.obs)
        adata.uns = _entries_in_memory(adata.uns)
    if not isinstance(adata.var, pd.DataFrame):
        adata.var = in_memory(adata.var)


def _entries_in_memory(entries: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: _entries_in_memory(value) if isinstance(value, Mapping) else in_memory(value)
        for key, value in entries.items()
    }
