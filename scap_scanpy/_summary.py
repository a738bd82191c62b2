"""`summary`: a row per cluster, with what is behind its name."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from scap_scanpy._input.batches import batch_columns
from scap_scanpy._input.groups import members
from scap_scanpy._output.causes import causes_of
from scap_scanpy._output.columns import read_names
from scap_scanpy._output.reasons import N_LISTED, Reasons, list_length

SCARCE = 0.1  # One batch fills a cluster if the others have under this part of the cells that their sizes would give.


def summary(
    adata: AnnData,
    key: str = "scap",
    *,
    n_genes: int = N_LISTED,
    batch_key: str | Sequence[str] | None = None,
    layer: str | None = None,
    use_raw: bool | None = None,
    gene_symbols: str | None = None,
) -> pd.DataFrame:
    """Describe each cluster: how sure it is, what else it might be, and the genes for and against its name.

    For a type from `markers` or a `reference`, the genes are those that its evidence was computed from, and markers
    are rated as the run rated them. For any other cluster they come from differential expression. Clusters have the
    names and the cells that they have now.

    Parameters
    ----------
    adata : AnnData or MuData
        Cells that `sc.tl.scap` has clustered, or a subset of them. A MuData's genes are read from its modality "rna",
        or else from its first.
    key : str, default "scap"
        The `key_added` of that run, or any other `obs` column of names, such as "leiden". That has no confidence,
        support or known types.
    n_genes : int, default 10
        The most genes in each list.
    batch_key : str or list of str, optional
        The `obs` column or columns of each cell's batch. By default, the `batch_key` of the run.
    layer, use_raw, gene_symbols : optional
        Where the expression and the genes' names are. By default, where the run read them, or else in `adata.raw` if
        that is set, and otherwise in `X`.

    Returns
    -------
    DataFrame
        Indexed by cluster. The lists of genes have the strongest first, and a subtype's own before inherited ones.

        `n_cells`, `confidence`
            Its size, and its cells' mean confidence.
        `support`
            From 0 to 1, how firmly the data set it apart from its nearest cluster. NaN for clusters you merged or made.
        `known`
            Whether its name is a known type, or one that you gave with `assign`.
        `runner_up`
            Its cells' next likeliest name. For a new cluster, its nearest known type. None unless the two are near:
            one shows half of the genes that mark the other.
        `cause`
            What the run found of most of its cells, or None: "damaged", "shallow", "mixture", or that they are a known
            type shifted by "interferon", "stress", "cell cycle" or a "batch".
        `genes_for`
            The genes of its type that it shows. For any other cluster, the genes that set it apart.
        `genes_missing`, `genes_unexpected`
            The genes that its type should show and it lacks, and those that it shows and its type lacks. A cluster of
            no known type is held against its `runner_up`.
        `top_batch`, `top_batch_share`, `one_batch`
            Only with a `batch_key`: its commonest batch, that batch's share of it, and whether that batch fills it.
    """
    n_genes = list_length(n_genes, "n_genes")
    probabilities = read_names(adata, key)
    entry = probabilities.record.entry
    columns = _stored_batch_columns(adata, entry) if batch_key is None else batch_columns(adata, batch_key)
    reasons = Reasons.of(adata, key, probabilities, layer, use_raw, gene_symbols)
    if reasons.profiles is None:
        warnings.warn("`adata.X` is empty, so no genes are listed. Pass `layer`, if one holds them.", stacklevel=2)
    causes = pd.Series(causes_of(reasons.record, reasons.clusters), reasons.table.index, object, "cause")
    parts = [reasons.table, causes, reasons.gene_table(n_genes)]
    if columns:
        parts.append(_batch_table(adata.obs[columns], reasons.clusters).set_index(reasons.table.index))
    return pd.concat(parts, axis=1)


def _stored_batch_columns(adata: AnnData, record: Mapping[str, Any]) -> list[str]:
    stored = record.get("batch_key")
    columns = [] if stored is None else np.ravel(stored).tolist()
    if lost := [name for name in columns if name not in adata.obs]:
        warnings.warn(
            f"The run's batches were in obs[{lost[0]!r}], which is gone, so they are left out. Pass `batch_key`.",
            stacklevel=3,
        )
        return []
    return list(dict.fromkeys(columns))


def _batch_table(batches: pd.DataFrame, clusters: np.ndarray) -> pd.DataFrame:
    """Return a row per cluster. `batches` has a row per cell, and each combination of its values is a batch."""
    batches, clusters = batches[clusters >= 0], clusters[clusters >= 0]
    codes = batches.groupby(list(batches.columns), observed=True, dropna=False).ngroup().to_numpy()
    _, first_cells = np.unique(codes, return_index=True)
    names = np.array([", ".join(map(str, values)) for values in batches.iloc[first_cells].itertuples(index=False)])
    counts = (members(clusters) @ members(codes).T).toarray().astype(int)
    top = counts.argmax(axis=1)
    share = counts.max(axis=1) / counts.sum(axis=1)
    share_of_all = counts.sum(axis=0)[top] / counts.sum()
    fills = 1 - share < SCARCE * (1 - share_of_all)
    return pd.DataFrame({"top_batch": names[top], "top_batch_share": share, "one_batch": fills})
