"""The `labels` argument, as one value per cell."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from scap_core import encode_labels
from scap_scanpy._input.align import aligned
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
    if isinstance(labels, Mapping):
        _warn_if_keyed_by_groups(adata, labels)
        labels = pd.Series(dict(labels), dtype=object)
    if isinstance(labels, pd.Series):
        with suppress(TypeError):  # The core explains a value that cannot name a class.
            labels = labels.astype("category")  # Before gaps are added, which would turn whole numbers into floats.
        return aligned("labels", labels, adata.obs_names).array
    values = labels if isinstance(labels, np.ndarray | pd.Categorical) else np.asarray(labels, object)
    if values.ndim == 0:
        raise TypeError(
            f"`labels` is a {type(labels).__name__}. "
            "Pass the name of an `obs` column, one value per cell, or a Series or dict keyed by obs names."
        )
    if len(values) != adata.n_obs:
        raise ValueError(
            f"`labels` has {len(values)} entries, but there are {adata.n_obs} cells. "
            "Give one per cell, with None where the label is unknown, or a Series or dict keyed by obs names."
        )
    return values


def label_names(values: Any, unlabeled: Any) -> pd.Categorical:
    """Return the values as text, missing where the core sees no label."""
    given = encode_labels(values, unlabeled=unlabeled)[0] >= 0
    column = pd.Categorical(values if isinstance(values, pd.Categorical) else np.ravel(values))
    column = pd.Categorical.from_codes(np.where(given, column.codes, -1), column.categories).remove_unused_categories()
    codes, names = pd.factorize(np.array([_text(name) for name in column.categories], object))
    return pd.Categorical.from_codes(np.r_[codes, -1][column.codes], pd.Index(names, dtype=object))


def _text(name: Any) -> str:
    return str(int(name) if isinstance(name, float) and name.is_integer() else name)


def _warn_if_keyed_by_groups(adata: AnnData, labels: Mapping[Any, Any]) -> None:
    """Clusters are called "0", "1", ..., and so are cells that were never named."""
    for key, dtype in adata.obs.dtypes.items():
        groups = getattr(dtype, "categories", ())
        if 0 < len(groups) == len(labels) < adata.n_obs and set(groups) == set(labels):
            warnings.warn(
                f"The keys of `labels` are read as obs names, but they are the groups of obs[{key!r}]. "
                f"To name those groups, pass `adata.obs[{key!r}].map(labels)`.",
                stacklevel=4,
            )
