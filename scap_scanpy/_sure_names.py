"""`sure_names`: for each cell, the finest of the nested types that it is sure to be."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from scap_scanpy._input.parents import ancestors, read_parents, warn_of_idle_parents
from scap_scanpy._output.probabilities import Probabilities, read_probabilities

ROUNDING = 1e-6  # Probabilities are stored in single precision, where a sum may fall just short.


def sure_names(
    adata: AnnData, key: str = "scap", level: float = 0.9, *, parents: Mapping[Any, Any] | pd.Series | None = None
) -> pd.Series:
    """Give each cell the finest name whose probability reaches `level`.

    A broad type's probability is the sum of its own and its subtypes'. So a cell that is "CD4 T" at 0.6 and "CD8 T" at
    0.35 is a sure "T". A new cluster is a name like any other, and has no parent unless you give it one.

    Parameters
    ----------
    adata : AnnData or MuData
        Cells that `sc.tl.scap` has clustered, or a subset of them.
    key : str, default "scap"
        The `key_added` of that run.
    level : float, default 0.9
        The least probability, above 0 and up to 1.
    parents : dict or Series, optional
        Each type's broader type, such as {"CD4 T": "T", "T": "lymphocyte"}. By default, the `parents` of the run.

    Returns
    -------
    Series
        Categorical, and indexed by obs name. It is NaN where no name reaches `level`.
    """
    if isinstance(level, bool) or not isinstance(level, numbers.Real) or not 0 < float(level) <= 1:
        raise ValueError(f"`level` is {level!r}. Pass a probability above 0 and up to 1, such as 0.9.")
    probabilities = read_probabilities(adata, key)
    clusters = [str(name) for name in probabilities.names]
    record = probabilities.record
    hierarchy = record.parents if parents is None else record.with_renamed(read_parents(parents))
    if parents is not None:
        warn_of_idle_parents(hierarchy, clusters)

    lineages = [[name, *ancestors(name, hierarchy)] for name in clusters]
    names = list(dict.fromkeys(name for lineage in lineages for name in reversed(lineage)))
    holds = np.array([[name in lineage for name in names] for lineage in lineages], np.float32)  # clusters by names
    totals = np.nan_to_num(probabilities.of_cells()) @ holds
    totals *= _without_doubt_of_splits(_described(adata, key, probabilities), probabilities, holds)
    reached = (totals >= level - ROUNDING) & (totals > 0)
    finest = reached.copy()
    for column, name in enumerate(names):
        if name in hierarchy:
            finest[:, names.index(hierarchy[name])] &= ~reached[:, column]
    # Up to a level of one half, names in several branches may reach it. The likeliest is taken.
    codes = np.where(finest.any(axis=1), (totals * finest).argmax(axis=1), -1)
    column = pd.Categorical.from_codes(codes, pd.Index(names)).remove_unused_categories()
    return pd.Series(column, adata.obs_names, name=f"{key}_sure")


def _without_doubt_of_splits(described: np.ndarray, probabilities: Probabilities, holds: np.ndarray) -> np.ndarray:
    """Return `described` by names. That a cell may fit no part of a split says nothing against a name for them all."""
    record = probabilities.record
    table = np.repeat(described[:, None].astype(np.float32), holds.shape[1], axis=1)
    for split in record.history.splits:
        decision, first = split.decision, len(split.sources)
        parts = probabilities.names.get_indexer(record.names[first : first + len(decision.entry["new"])])
        rows = np.flatnonzero(decision.covered)
        if len(rows):
            shares = decision.confidence[rows] / decision.shares[rows, decision.outcomes[rows]].clip(min=1e-6)
            table[np.ix_(rows, holds[parts[parts >= 0]].all(axis=0))] /= shares.clip(1e-6, 1)[:, None]
    return table.clip(max=1)


def _described(adata: AnnData, key: str, probabilities: Probabilities) -> np.ndarray:
    """Return per cell the probability that it is of any cluster at all.

    With known types, the confidence is the probability of its cluster times this. A labelled cell is its own exemplar.
    """
    record = probabilities.record
    exemplars = adata.obs.get(f"{key}_exemplar")
    if f"{key}_confidence" not in adata.obs or exemplars is None or not record.per_cluster("known").any():
        return np.ones(adata.n_obs)
    shares = np.nan_to_num(record.history.confidence / probabilities.own()[0].clip(min=1e-6)).clip(max=1)
    labelled = exemplars.to_numpy(object) == adata.obs_names.to_numpy(object)
    return np.where(labelled | record.moved, 1, shares)
