"""`probabilities`: the stored table, with names on its columns."""

from __future__ import annotations

from typing import Any

import pandas as pd
from anndata import AnnData

from scap_scanpy._input.lookup import is_record
from scap_scanpy._output.probabilities import read_probabilities


def probabilities(adata: AnnData, key: str = "scap") -> pd.DataFrame:
    """Return each cell's probability of each cluster, under the names that `adata.obs[key]` has now.

    It follows clusters that were renamed, reordered or merged, and subsets of the cells. A cell that you moved is
    certain of its new name. After joining the results of two runs, it raises a ValueError that says why.

    Parameters
    ----------
    adata : AnnData or MuData
        Cells that `sc.tl.scap` has clustered, or a subset of them.
    key : str, default "scap"
        The `key_added` of that run.

    Returns
    -------
    DataFrame
        Cells by clusters. Rows sum to 1, and are NaN for cells that the run did not cluster.
    """
    table = read_probabilities(adata, key)
    return pd.DataFrame(table.of_cells(), adata.obs_names, table.names)


def with_names(adata: AnnData, hints: Any) -> Any:
    """Return a run's probabilities under their names if `hints` is their key in `obsm`, and otherwise `hints`."""
    if isinstance(hints, str) and hints.endswith("_probabilities") and hints in adata.obsm and hints not in adata.obs:
        key = hints.removesuffix("_probabilities")
        return probabilities(adata, key) if is_record(adata.uns.get(key)) else hints
    return hints
