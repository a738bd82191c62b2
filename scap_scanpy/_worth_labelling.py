"""The cells to show a person next."""

from __future__ import annotations

import numbers

import pandas as pd
from anndata import AnnData

from scap_scanpy._input.lookup import rows_named
from scap_scanpy._output.record import read_record


def worth_labelling(adata: AnnData, n: int = 10, *, key: str = "scap") -> pd.DataFrame:
    """List the cells whose labels would teach `sc.tl.scap` the most, best first.

    The representatives of new clusters come first, then cells from different doubtful regions.
    Label some, and run `sc.tl.scap` again for a fresh list.

    Parameters
    ----------
    adata : AnnData
        Cells that `sc.tl.scap` has clustered, or a subset of them.
    n : int, default 10
        The most cells to list. A run ranks 1,000, all without a label. Those that you have named since are left out.
    key : str, default "scap"
        The `key_added` of that run.

    Returns
    -------
    DataFrame
        Indexed by obs name, with each cell's present cluster and confidence.
    """
    if isinstance(n, bool) or not isinstance(n, numbers.Integral) or n < 0:
        raise ValueError(f"`n` is {n!r}. Pass a whole number of cells, 0 or more.")
    record = read_record(adata, key)
    rows = rows_named(adata, record.entry["worth_labelling"])
    rows = rows[rows >= 0]
    decided = (record.history.last >= 0) & pd.Index(record.history.names).isin(list(record.known))
    return adata.obs.iloc[rows[~decided[rows]][:n]].filter([key, f"{key}_confidence"]).copy()
