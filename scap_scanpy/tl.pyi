# Written by `make stubs` from the signatures at run time. Do not edit.
# ruff: noqa: E501

from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from typing import Any

import pandas as pd
from anndata import AnnData

__all__ = ["scap"]

def scap(
    adata: AnnData,
    resolution: float | None = None,
    *,
    labels: Any = None,
    hints: Any = None,
    markers: Mapping[Any, Any] | pd.Series | pd.DataFrame | str | PathLike[str] | Sequence[Any] | None = None,
    tissue: str | Sequence[str] | None = None,
    reference: AnnData | str | PathLike[str] | Sequence[AnnData | str | PathLike[str]] | None = None,
    parents: Mapping[Any, Any] | pd.Series | None = None,
    layer: str | None = None,
    use_raw: bool | None = None,
    gene_symbols: str | None = None,
    batch_key: str | Sequence[str] | None = None,
    unlabeled: Any = None,
    levels: bool = True,
    restrict_to: tuple[str, Sequence[str]] | None = None,
    key_added: str | None = "scap",
    adjacency: Any = None,
    neighbors_key: str | None = None,
    obsp: str | None = None,
    use_rep: str | None = None,
    n_pcs: int | None = None,
    rng: Any = None,
    progress: Callable[[float, str], object] | bool | None = None,
    copy: bool = False,
    use_weights: bool = True,
    use: Any = None,
    out: Any = False,
    flavor: str | None = None,
    n_iterations: int | None = None,
    directed: bool | None = None,
    partition_type: Any = None,
    affinity: str = "walk",
    metric: str = "euclidean",
    n_clusters: int | None = None,
    penalty: float | None = None,
    temperature: float = 0.0,
    label_penalty: float | None = None,
    discover: bool = True,
    n_neighbors: int = 15,
    min_cluster_size: int = 2,
    n_runs: int = 5,
    max_iter: int = 100,
    convergence_iter: int = 10,
    random_state: int | None = 0,
    n_jobs: int | None = None,
) -> AnnData | pd.Categorical | None:
    """Cluster cells by soft-constraint affinity propagation, and name them from as many labels as there are.

    It uses the graph that `sc.pp.neighbors` left. With `use_rep` or `n_pcs`, or with no graph, it builds its own.
    What `scap_scanpy.assign` and `split` decided under the same key stays, and a warning says where this run disagrees.
    Here `n_jobs` defaults to `sc.settings.n_jobs`, and `metric` to that of the graph.

    Parameters
    ----------
    adata : AnnData or MuData
        The cells. A MuData needs a joint graph or embedding.
    labels : str, array, Series or dict, optional
        The known labels: a partly filled `obs` column, one value per cell, or a Series or dict keyed by obs names.
    hints : str, DataFrame, Series, dict or array, optional
        Another tool's guesses, which the data may overrule: probabilities with a column per type, or one guess per
        cell. A key of `obs` or `obsm`, or aligned by obs name. A cell with no entry has no hint.
    markers : "builtin", dict, DataFrame or path, or a list of them, optional
        Each type's marker genes or proteins, as `sc.pl.dotplot` takes them. "CD8A-" says that CD8A is absent.
        "builtin" is a table of human and mouse types. Tables and files are read as by `scap_scanpy.read_markers`. In a
        list, a later type replaces an earlier one of its name. Cells that fit no type come out as new.
    tissue : str or list of str, optional
        Use only the types of these tissues, from the built-in table or a database's.
    reference : AnnData or path, or a list of them, optional
        What `scap_scanpy.make_reference` returned, or its h5ad file. Its types name the cells that fit them. Among
        several references, types of one name are one type.
    parents : dict or Series, optional
        Each type's broader type, such as {"CD4 T": "T", "T": "lymphocyte"}. A parent's markers count for its
        subtypes, and do not compete with them. `scap_scanpy.sure_names` names a doubtful cell by a parent.
    layer : str, optional
        The layer that holds log-normalised expression, for `markers` and `reference`. With `markers`, a small panel of
        proteins may be on any scale.
    use_raw : bool, optional
        Read that expression from `adata.raw`. By default `raw` is read if it is log-normalised, and otherwise `X`.
    gene_symbols : str, optional
        The `var` column of gene symbols, where the var names are something else.
    batch_key : str or list of str, optional
        The `obs` column of each cell's batch. A type is then one cluster across batches. With several columns, each
        combination of their values is a batch.
    unlabeled : value or list of values, optional
        Values of `labels` and `hints` that mean no label, beside missing values, "" and -1.
    levels : bool, default True
        Also store broader and finer clusters, as the columns "scap_level_1", "scap_level_2", ...
    restrict_to : (obs key, list of its categories), optional
        Split only these groups. The others stay as they are, and the default key becomes "scap_R".
    key_added : str, default "scap"
        The name under which the results are stored.
    adjacency : sparse matrix, optional
        A graph of the cells, in place of the stored one.
    neighbors_key : str, optional
        Use the graph that `sc.pp.neighbors(key_added=...)` stored under this key.
    obsp : str, optional
        Use `adata.obsp[obsp]` as the graph.
    use_rep : str, optional
        Build a graph from this `obsm` entry, or from "X". Beside a named graph, it says what that was built from.
    n_pcs : int, optional
        Use only this many columns of the representation.
    rng : int or Generator, optional
        Newer scanpy's name for `random_state`.
    progress : function of (fraction, message), or bool, optional
        As in `scap_core.cluster`: it reports, and cancels by returning False.
    copy : bool, default False
        Return a copy, and leave `adata` as it is.
    use_weights : bool, default True
        If False, every edge of the stored graph or `adjacency` counts the same.
    use : accessor, optional
        Newer scanpy's form of `obsp`: `A.obsp[key]`.
    out : accessor or bool, default False
        Newer scanpy's form of `key_added`: `A.obs[key]`. If True, return the clusters and store nothing.
    flavor : str, optional
        Unused. It is accepted so that a call written for Leiden runs, as are the keywords of Leiden's back ends.
    n_iterations : int, optional
        Unused, like `flavor`.
    directed : bool, optional
        Unused, like `flavor`. A directed graph is averaged with its reverse.
    partition_type : type, optional
        Unused, like `flavor`.
    affinity : {'walk', 'direct'}, default 'walk'
        'walk' compares points by random walks on a neighbour graph; 'direct' by minus their distance.
    metric : {'euclidean', 'sqeuclidean', 'manhattan', 'cosine', 'correlation', 'spearman', 'precomputed'}, default 'euclidean'
        The distance between rows; 'precomputed' takes a graph (walk) or a similarity matrix (direct).
    n_clusters : int or None, default None
        Find exactly this many clusters, known classes included.
    resolution : float or None, default None
        Unit-free scale: higher gives more clusters.
    penalty : float or None, default None
        The cost of each picked point, in units of similarity: higher gives fewer clusters. With known classes, it also makes points pick a class sooner than a neighbour.
    temperature : float, default 0.0
        0 runs the max-sum engine, above 0 the sum-product engine. Under 'walk', known classes are always named by sum-product, at 1 plus this: higher gives flatter probabilities.
    label_penalty : float or None, default None
        The cost of using a known class: one that too few points ask for gets none. By default `penalty`; without that, under 'walk', 0 for a class with labels and 2 for any other.
    discover : bool, default True
        Let points form clusters that have no known label; if off, every point joins a known class.
    n_neighbors : int, default 15
        Neighbours per point, itself included, where the graph is built. At most a sixth of all.
    min_cluster_size : int, default 2
        Smaller new clusters join their best neighbour.
    n_runs : int, default 5
        Runs that vote; 1 is one plain run.
    max_iter : int, default 100
        The most sweeps that a run may take.
    convergence_iter : int, default 10
        A run ends after this many sweeps without a change.
    random_state : int or None, default 0
        The seed. On one machine it repeats the result; another processor rounds differently, and may give another.
    n_jobs : int or None, default None
        Threads to use; by default, or at -1, all cores. Never changes the result.

    Returns
    -------
    None, the copy, or with `out=True` the clusters. It sets these fields, with `key_added` in place of "scap":

    `obs["scap"]`
        The cluster: "0", "1", ... with no known types, otherwise their names, then "new_0", ...
    `obs["scap_confidence"]`
        From 0 to 1. With known types, about how often an answer like this one is right. With none, about how often
        the cell keeps its cluster when a random four fifths of the cells are clustered again.
    `obs["scap_exemplar"]`
        The obs name of the cell that this cell chose.
    `obs["scap_ontology_term_id"]`
        The Cell Ontology term of each cell's name, or "unknown", if the markers or the reference have terms.
    `obs["scap_group_id"]`
        An id that never changes. By it SCAP knows the cell's cluster after you rename, merge or subset.
    `obs["scap_level_1"]`, `obs["scap_level_2"]`, ...
        Nested clusters, broad to fine. One level has the clusters of `obs["scap"]`. `sc.pl.scap_tree` draws them.
    `obsm["scap_probabilities"]`
        Cells by `uns["scap"]["clusters"]`. A sparse matrix if a dense one would take over 100 MB.
        `scap_scanpy.probabilities` returns it with the clusters' names.
    `uns["scap"]`
        The parameters, each cluster's support and representative, the scan, and the `findings` that were warned of.
        `energy` and `converged` describe the one run that agrees best with the clusters, as in `scap_core.Result`.
        `scap_scanpy.summary` and `sc.pl.scap_evidence` show the genes behind each name.
    """
