"""The `cells` argument: a mask, or obs names."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

FORMS = "Pass a mask with True or False for every cell, or a list of obs names."


def chosen_cells(adata: AnnData, cells: Any) -> np.ndarray:
    """Return a mask of at least one cell. A Series of True and False is aligned by obs name."""
    values = list(cells) if isinstance(cells, set | frozenset) else [cells] if isinstance(cells, str) else cells
    if np.ndim(values) != 1:
        raise TypeError(f"`cells` is a {type(cells).__name__} of shape {np.shape(values)}. {FORMS}")
    column = pd.Series(values)
    kind = pd.api.types.infer_dtype(column.to_numpy(object), skipna=True)
    if kind == "boolean":
        mask = column.astype("boolean").to_numpy(bool, na_value=False)
        if isinstance(cells, pd.Series) and not (cells.index.equals(adata.obs_names) or cells.index.dtype.kind == "i"):
            mask = _named(adata, cells.index[mask])
        elif len(mask) != adata.n_obs:
            raise ValueError(f"`cells` has {len(mask):,} entries, but there are {adata.n_obs:,} cells. {FORMS}")
    elif kind == "string" or column.empty:
        mask = _named(adata, pd.Index(column.to_numpy(object)))
    else:
        raise TypeError(f"`cells` holds values such as {column.iloc[0]}. {FORMS} For rows: `adata.obs_names[rows]`.")
    if not mask.any():
        raise ValueError("`cells` chooses no cell. Pass at least one.")
    return mask


def _named(adata: AnnData, names: pd.Index) -> np.ndarray:
    if len(unknown := names[~names.isin(adata.obs_names)]):
        raise ValueError(
            f"`cells` has {len(unknown):,} names that are not among the obs names, such as {unknown[0]!r}. Those look "
            f"like {adata.obs_names[0]!r}. Correct them, or leave them out."
        )
    mask = adata.obs_names.isin(names)
    if not adata.obs_names[mask].is_unique:
        raise ValueError("`cells` has names that several cells share. Pass a mask, or make the obs names unique.")
    return np.asarray(mask)
