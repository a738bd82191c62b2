"""The `hints` argument, as a row of probabilities or one guess per cell."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import scanpy as sc
import scipy.sparse as sp
from anndata import AnnData

from scap_scanpy._input.align import aligned
from scap_scanpy._input.lazy import in_memory
from scap_scanpy._input.lookup import require

CELLTYPIST_COLUMNS = {"predicted_labels", "over_clustering", "majority_voting"}
FORMS = "the name of an `obs` column or `obsm` entry, a Series, DataFrame or dict keyed by obs names, or a row per cell"


def read_hints(adata: AnnData, hints: Any) -> Any:
    """Return the hints in the order of the cells, or None. What they mean is for the core to say."""
    if hints is None:
        return None
    if isinstance(hints, str):
        hints = _stored(adata, hints)
    elif not isinstance(hints, pd.Series | pd.DataFrame) and hasattr(hints, "probability_matrix"):
        # What `celltypist.annotate` returns: separate sigmoids, whose sum says nothing.
        hints = hints.probability_matrix.div(hints.probability_matrix.sum(axis=1), axis=0)
    hints = in_memory(hints)
    if isinstance(hints, Mapping):
        hints = pd.Series(dict(hints), dtype=object)
    if isinstance(hints, pd.DataFrame):
        if set(hints.columns) == CELLTYPIST_COLUMNS:
            sc.logging.info("taking the hints from the column 'predicted_labels'")
            hints = hints["predicted_labels"]
        elif hints.shape[1] == 1 and hints.dtypes.iloc[0].kind not in "fb":
            hints = hints.iloc[:, 0]
        else:  # Gaps would turn True and False into objects.
            numeric = {name: np.float32 for name, dtype in hints.dtypes.items() if dtype.kind == "b"}
            return aligned("hints", hints.astype(numeric) if numeric else hints, adata.obs_names)
    if isinstance(hints, pd.Series):
        with suppress(TypeError):  # The core explains a value that cannot name a class.
            hints = hints.astype("category")  # Before gaps are added, which would turn whole numbers into floats.
        return aligned("hints", hints, adata.obs_names).array
    return _in_order(hints, adata.n_obs)


def _stored(adata: AnnData, key: str) -> Any:
    require("hints", key, [*adata.obs.columns, *adata.obsm], "the columns of `adata.obs` and the keys of `adata.obsm`")
    if key in adata.obs and key in adata.obsm:
        raise ValueError(
            f"`hints` names {key!r}, which is in both `obs` and `obsm`. Pass adata.obs[{key!r}] or adata.obsm[{key!r}]."
        )
    return adata.obs[key] if key in adata.obs else adata.obsm[key]


def _in_order(hints: Any, n_cells: int) -> Any:
    if sp.issparse(hints):
        hints = sp.csr_array(hints)
    elif not isinstance(hints, pd.Categorical):
        hints = np.asanyarray(hints, None if hasattr(hints, "shape") else object)
    if not hints.ndim:
        raise TypeError(f"`hints` is a {type(hints.item()).__name__}. Pass {FORMS}.")
    if hints.shape[0] != n_cells:
        raise ValueError(f"`hints` has {hints.shape[0]} rows, but there are {n_cells} cells. Pass {FORMS}.")
    return hints
