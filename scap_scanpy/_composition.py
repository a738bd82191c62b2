"""`composition`: how many cells of each type each sample has."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import pandas as pd
from anndata import AnnData

from scap_scanpy._input.lazy import in_memory
from scap_scanpy._input.lookup import require
from scap_scanpy._output.columns import by_sample, named_apart


def composition(
    adata: AnnData, sample_key: str, *, key: str = "scap", covariates: str | Sequence[str] | None = None
) -> pd.DataFrame:
    """Count the cells of each type in each sample. It makes no test: pass the table to scCODA or pertpy for that.

    Parameters
    ----------
    adata : AnnData or MuData
        The cells. Those with no name are left out.
    sample_key : str
        The `obs` column of each cell's sample.
    key : str, default "scap"
        Any `obs` column of names.
    covariates : str or list of str, optional
        `obs` columns with one value per sample, such as its condition. They are put before the counts.

    Returns
    -------
    DataFrame
        Counts, samples by types. A type that a sample lacks is 0.
    """
    counts = by_sample(adata, sample_key, key)
    obs = in_memory(adata.obs)
    names = [] if covariates is None else [covariates] if isinstance(covariates, str) else list(covariates)
    for place, name in enumerate(dict.fromkeys(names)):
        require("covariates", name, obs.columns, "the columns of `adata.obs`")
        values = obs[name].groupby(obs[sample_key].to_numpy())
        if (varies := values.nunique(dropna=False) > 1).any():
            raise ValueError(
                f"`covariates` names {name!r}, which has several values in the sample {varies.idxmax()!r}. "
                "Pass columns that describe whole samples."
            )
        if name in counts:
            raise ValueError(f"`covariates` names {name!r}, which is a type too. Rename one of them.")
        counts.insert(place, name, values.first().reindex(counts.index))
    for message in named_apart(adata, key):
        warnings.warn(message, stacklevel=2)
    return counts
