"""`candidates`: the likeliest names of any clusters, by the marker model of `sc.tl.scap`."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from scap_scanpy._genes.markers import MarkerGenes
from scap_scanpy._input.expression import read_expression
from scap_scanpy._input.lazy import with_tables_in_memory
from scap_scanpy._input.lookup import is_record
from scap_scanpy._input.markers import find_markers
from scap_scanpy._input.matrices import matrix_arguments
from scap_scanpy._output.columns import named_apart, read_column
from scap_scanpy._output.reasons import N_LISTED, list_length, ranked


def candidates(
    adata: AnnData,
    markers: Mapping[Any, Any] | pd.Series | pd.DataFrame | str | PathLike[str] | Sequence[Any] = "builtin",
    *,
    key: str = "scap",
    tissue: str | Sequence[str] | None = None,
    n_names: int = 3,
    n_genes: int = N_LISTED,
    layer: str | None = None,
    use_raw: bool | None = None,
    gene_symbols: str | None = None,
) -> pd.DataFrame:
    """List each cluster's likeliest names, with the genes that speak for each. `adata` is left as it is.

    Each cluster is scored against the others, so pass the whole sample. Unlike `sc.tl.scap`, this does not test whether
    a cluster is of any listed type at all: read the genes before you `assign` a name.

    Parameters
    ----------
    adata : AnnData
        The cells, with log-normalised expression or a panel of proteins.
    markers : "builtin", dict, DataFrame or path, or a list of them, default "builtin"
        The types to choose from, as in `sc.tl.scap`.
    key : str, default "scap"
        The `obs` column of the clusters: that of a run, or any other, such as "leiden".
    tissue : str or list of str, optional
        Use only the types of these tissues.
    n_names : int, default 3
        The most names for a cluster. After its best, only those with a score above 0 are listed.
    n_genes : int, default 10
        The most genes for a name.
    layer, use_raw, gene_symbols : optional
        Where the expression and the genes' names are. By default where the run read them, or else as in `sc.tl.scap`.

    Returns
    -------
    DataFrame
        A row per cluster and name, with each cluster's best first.

        `cluster`, `name`
            The cluster, and a type that it may be.
        `score`
            How far it shows that type's markers above the other clusters. It is no probability. At 0 nothing speaks
            for the name.
        `genes_for`
            The type's markers that it shows, strongest first, and its own before those that it inherits.
    """
    n_names = list_length(n_names, "n_names")
    n_genes = list_length(n_genes, "n_genes")
    clusters = read_column(adata, key)
    adata = with_tables_in_memory(adata)
    reading = _reading(adata, key, layer, use_raw, gene_symbols)
    expression = read_expression(adata, np.arange(adata.n_obs), "markers", *reading, panels=True)
    found = find_markers(markers, expression, tissue)
    model = MarkerGenes.of(found, expression, found.parents)
    for message in named_apart(adata, key):
        warnings.warn(message, stacklevel=2)

    scores, ratings = model.markers.rate(clusters.codes.astype(int))
    columns, signs = model.signatures()
    genes = np.array([expression.genes.names[one] or expression.genes.var_names[one] for one in columns], object)
    types = model.types
    rows = []
    for cluster, own_scores, own_ratings in zip(clusters.categories, scores, ratings, strict=True):
        best = ranked(own_scores)[:n_names]
        for number in best if len(best) else [own_scores.argmax()]:
            is_marker = signs[[number]].toarray()[0] > 0
            is_inherited = ~np.isin(columns, list(model.markers.types[types[number]]))
            shown = ranked(own_ratings * is_marker, tiers=is_inherited)[:n_genes]
            rows.append((cluster, types[number], float(own_scores[number]), list(genes[shown])))
    return pd.DataFrame(rows, columns=["cluster", "name", "score", "genes_for"])


def _reading(adata: AnnData, key: str, layer: Any, use_raw: Any, gene_symbols: Any) -> tuple[Any, Any, Any]:
    """Return these three arguments. One that is left open is the run's, if what that names is still there."""
    entry = adata.uns[key] if is_record(adata.uns.get(key)) else {}
    run = entry.get("arguments", {})
    if layer is None and use_raw is None and entry.get("genes", {}).get("expression") in matrix_arguments(adata):
        layer = run.get("layer")
        use_raw = bool(run["use_raw"]) if "use_raw" in run else None
    if gene_symbols is None and run.get("gene_symbols") in adata.var:
        gene_symbols = run["gene_symbols"]
    return layer, use_raw, gene_symbols
