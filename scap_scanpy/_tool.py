"""`sc.tl.scap`: choose the input, cluster, write, log."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import scanpy as sc
from anndata import AnnData

from scap_core import Params, cluster, takes_params
from scap_scanpy._findings import findings_record, warn_of, worded
from scap_scanpy._input.batches import read_batches, require_correctable
from scap_scanpy._input.cells import choose_cells
from scap_scanpy._input.hints import read_hints
from scap_scanpy._input.joins import separate_embeddings
from scap_scanpy._input.labels import read_labels
from scap_scanpy._input.leiden import graph_key, result_key, without_unused
from scap_scanpy._input.lookup import is_mudata
from scap_scanpy._input.parents import read_parents, warn_of_idle_parents
from scap_scanpy._input.source import choose_source
from scap_scanpy._knowledge import idle_sources, read_knowledge
from scap_scanpy._output.knowledge import (
    parents_record,
    ratings_record,
    signatures_record,
    sources_record,
    terms_record,
)
from scap_scanpy._output.record import written_levels
from scap_scanpy._output.store import check_destination, named_inputs, store
from scap_scanpy._probabilities import with_names
from scap_scanpy._rerun import Earlier
from scap_scanpy._review import review


@takes_params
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
    **params: Any,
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
    {params}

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
    if not (isinstance(adata, AnnData) or is_mudata(adata)):
        raise TypeError(f"`adata` is a {type(adata).__name__}. Pass an AnnData, or use `scap_core.cluster` for arrays.")
    params = without_unused(
        params, flavor=flavor, n_iterations=n_iterations, directed=directed, partition_type=partition_type
    )
    settings = _settings(resolution, rng, params)
    cells = choose_cells(adata, restrict_to)
    key = result_key(out, key_added, restrict_to is not None, copy)
    if not isinstance(levels, bool | np.bool_):
        raise TypeError(f"`levels` is {levels!r}. Pass True or False: the data choose how many there are.")
    batches = read_batches(adata, batch_key, cells)
    if batches is not None:
        require_correctable(batches, settings.affinity)
    known = cells.rows_of(read_labels(adata, labels))
    hinted = cells.rows_of(read_hints(adata, with_names(adata, hints)))
    hierarchy = read_parents(parents)
    inputs = named_inputs(adata, labels=labels, hints=hints, batch_key=batch_key)
    if out is not True:
        check_destination(adata, key, inputs, copy)
    earlier = Earlier() if out is True else Earlier.of(adata, key, cells)

    start = sc.logging.info("running SCAP clustering")
    knowledge = read_knowledge(
        adata, cells, settings, markers, reference, layer, use_raw, gene_symbols, hierarchy, batches, tissue
    )
    source = choose_source(
        adata,
        cells,
        settings,
        metric_given="metric" in params,
        adjacency=adjacency,
        neighbors_key=neighbors_key,
        obsp=graph_key(use, obsp),
        use_rep=use_rep,
        n_pcs=n_pcs,
        use_weights=use_weights,
        needs_features=batches is not None,
    )
    of_genes = knowledge.findings if knowledge else ()
    joins = separate_embeddings(adata, cells, source, batches)
    warn_of(joins)
    evidence = knowledge.evidence() if knowledge else {}
    sc.logging.info(f"    using {source.description}")
    run = partial(cluster, source.X, graph=source.graph, batches=batches, warn=False)
    run_settings = replace(settings, metric=source.metric)
    result = run(
        known,
        hints=hinted,
        evidence=list(evidence.values()) or None,
        unlabeled=unlabeled,
        progress=progress,
        **run_settings.to_dict(),
    )
    all_parents = knowledge.parents if knowledge else hierarchy
    expected = knowledge.from_database if knowledge else set()  # A database is bound to have types with one list.
    names = result.cluster_names if out is True else earlier.cluster_names(result, cells)
    reviewed = review(adata, cells, result, names, knowledge, settings)
    findings = [worded(one, adata, cells) for one in reviewed.findings if one.details.get("type") not in expected]
    findings += earlier.disagreements(result, cells, all_parents)
    if np.mean(reviewed.causes[result.labels] == "") > 0.5:  # Otherwise the cause is known.
        findings += idle_sources(evidence, result, all_parents)
    warn_of(findings)
    warn_of_idle_parents(hierarchy, result.cluster_names)
    if out is True:
        sc.logging.info("    finished", time=start)
        return cells.column(result.labels, cells.named(result.cluster_names))

    by_labels = replace(run_settings, discover=False, n_clusters=None, resolution=None, label_penalty=None)
    decisions = earlier.carried(result, cells, partial(run, **by_labels.to_dict()))
    reading = {"use_rep": use_rep, "n_pcs": n_pcs, "neighbors_key": neighbors_key, "obsp": graph_key(use, obsp)}
    reading |= {"metric": params.get("metric"), "layer": layer, "use_raw": use_raw, "gene_symbols": gene_symbols}
    told: dict[str, Any] = {
        "source": source.description,
        "findings": findings_record([*of_genes, *joins, *findings]),
        "arguments": _without_none(reading),
        "settings": _without_none(settings.to_dict()),
        "has_hints": hinted is not None,
        "sources": sources_record(markers, reference, tissue),
    }
    if any(reviewed.causes):
        told["causes"] = reviewed.causes
    if all_parents:
        told["parents"] = parents_record(all_parents)
    if knowledge:
        signatures = knowledge.signatures(result.names)
        told |= knowledge.record | {"signatures": signatures_record(signatures)}
        if (ratings := knowledge.ratings(result, signatures)) is not None:
            told["ratings"] = ratings_record(ratings)
        told["genes"] |= _without_none({"gene_symbols": gene_symbols})
    if terms := knowledge.terms if knowledge else {}:
        told["terms"] = terms_record(terms)

    adata = adata.copy() if copy else adata
    earlier.set_aside(adata, key, any(terms.values()))
    store(adata, key, result, names, cells, inputs | told, bool(levels), knowledge.colors if knowledge else {})
    earlier.restore(adata, key, decisions, findings)
    sc.logging.info(
        "    finished",
        time=start,
        deep=f"found {result.n_clusters} clusters and added\n"
        f"    {key!r}, the clusters, with '{key}_confidence' and '{key}_exemplar' (adata.obs)\n"
        + "".join(f"    {name!r} (adata.obs)\n" for name in written_levels(adata, key))
        + f"    '{key}_probabilities' (adata.obsm)\n"
        f"    {key!r}, the parameters, representatives and scan (adata.uns)",
    )
    return adata if copy else None


def _without_none(values: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def _settings(resolution: float | None, rng: Any, params: dict[str, Any]) -> Params:
    values = params | {"resolution": resolution}
    if values.get("n_jobs") is None:
        values["n_jobs"] = sc.settings.n_jobs
    if rng is not None:
        if "random_state" in params:
            raise TypeError("`rng` and `random_state` both set the seed. Pass only one of them.")
        makes_generator = isinstance(rng, np.random.SeedSequence | np.random.BitGenerator | list | tuple)
        values["random_state"] = np.random.default_rng(rng) if makes_generator else rng
    return Params.from_dict(values)
