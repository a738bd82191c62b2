"""The `labels` argument, as one value per cell."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from scap_scanpy._input.lookup import require


def read_labels(adata: AnnData, labels: Any) -> Any:
    """Return the labels in the order of the cells, or None. What they mean is for the core to say."""
    if labels is None:
        return None
    if isinstance(labels, str):
        require("labels", labels, adata.obs.columns, "the columns of `adata.obs`")
        labels = adata.obs[labels]
    if isinstance(labels, pd.DataFrame) and labels.shape[1] == 1:
        labels = labels.iloc[:, 0]
    if isinstance(labels, pd.Series):
        return _aligned(labels, adata.obs_names)
    values = labels if isinstance(labels, np.ndarray | pd.Categorical) else np.asarray(labels, object)
    if values.ndim == 0:
        raise TypeError(
            f"`labels` is a {type(labels).__name__}. "
            "Pass the name of an `obs` column, one value per cell, or a Series indexed by obs names."
        )
    if len(values) != adata.n_obs:
        raise ValueError(
            f"`labels` has {len(values)} entries, but there are {adata.n_obs} cells. "
            "Give one per cell, with None where the label is unknown, or a Series indexed by obs names."
        )
    return values


def _aligned(labels: pd.Series, names: pd.Index) -> Any:
    with suppress(TypeError):  # The core explains a value that cannot name a class.
        labels = labels.astype("category")
    if labels.index.equals(names):
        return labels.array
    remedy = "Index it by `adata.obs_names`, or pass `labels.to_numpy()` if it is in the order of the cells."
    if not (labels.index.is_unique and names.is_unique):
        raise ValueError(f"`labels` cannot be aligned, because its index or the obs names have duplicates. {remedy}")
    rows = labels.index.get_indexer(names)
    if (rows < 0).all():
        raise ValueError(f"`labels` is a Series whose index has none of the obs names. {remedy}")
    return labels.array.take(rows, allow_fill=True)
