"""Decide what the core is given: a graph, a representation, or both."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scanpy as sc
import scipy.sparse as sp
from anndata import AnnData

from scap_core import Params, why_unusable
from scap_scanpy._input.cells import Cells
from scap_scanpy._input.cuts import warn_if_cut
from scap_scanpy._input.graph import Graph, find_graph, graph_keys
from scap_scanpy._input.origin import joins_far_cells
from scap_scanpy._input.representation import (
    Representation,
    check_n_pcs,
    choose_representation,
    default_representation,
    recorded_representation,
)

DEFAULTS = Params()


@dataclass(frozen=True)
class Source:
    """The arguments of `cluster`, for the chosen cells, and how to say where they came from."""

    X: Any
    graph: Any
    metric: str
    description: str
    is_neighbor_graph: bool = False  # Whether `graph` is what `sc.pp.neighbors` would have left.


def choose_source(
    adata: AnnData,
    cells: Cells,
    params: Params,
    *,
    metric_given: bool,
    adjacency: Any,
    neighbors_key: str | None,
    obsp: str | None,
    use_rep: str | None,
    n_pcs: int | None,
    use_weights: bool,
    needs_features: bool = False,
) -> Source:
    check_n_pcs(n_pcs)
    graph = find_graph(adata, adjacency, neighbors_key, obsp)
    names_matrix = adjacency is not None or obsp is not None
    names_table = use_rep is not None or n_pcs is not None
    walks = params.affinity == "walk"
    if params.metric == "precomputed":
        graph = _precomputed(graph, names_table)
    elif names_matrix and not walks:
        raise ValueError(
            f"`{'obsp' if obsp else 'adjacency'}` names a matrix, but affinity='direct' compares cells by `metric`. "
            "Pass metric='precomputed' to read the matrix as similarities."
        )
    uses_graph = walks and graph is not None and (names_matrix or neighbors_key is not None or not names_table)
    if not use_weights and not uses_graph:
        warnings.warn(
            "`use_weights` applies only to a stored graph or `adjacency`, under affinity='walk'.", stacklevel=3
        )
    if graph and not walks and params.metric == "precomputed":
        return Source(cells.graph_of(graph.matrix), None, "precomputed", f"the matrix in {graph.name}")

    metric = params.metric if metric_given else None
    if graph is None or not uses_graph:
        return _of_features(adata, cells, graph, use_rep, n_pcs, metric, "a new graph of" if walks else "distances in")

    matrix, description = cells.graph_of(graph.matrix), f"the graph in {graph.name}"
    warn_if_cut(matrix, graph, cells)
    if not use_weights:
        matrix, description = _unweighted(matrix), f"{description}, without its weights"
    if metric == "precomputed":
        return Source(matrix, None, metric, description)
    is_neighbor_graph = graph.is_of_features or (graph.name == "obsp['connectivities']" and not graph.recipe)
    alone = Source(None, matrix, graph.metric or DEFAULTS.metric, description, is_neighbor_graph)
    metric_ignored = metric not in (None, alone.metric) and (graph.is_of_features or not names_table)
    if metric_ignored or params.n_neighbors != DEFAULTS.n_neighbors:
        warnings.warn(
            f"`n_neighbors` and `metric` do not change the graph in {graph.name}. "
            "Pass `use_rep`, and name no graph, to build a new one.",
            stacklevel=3,
        )
    return _with_features(adata, cells, graph, use_rep, n_pcs, metric, alone, needs_features)


def _of_features(
    adata: AnnData,
    cells: Cells,
    graph: Graph | None,
    use_rep: str | None,
    n_pcs: int | None,
    metric: str | None,
    how: str,
) -> Source:
    """No graph is used. A stored one still suggests the features, and its metric goes with them."""
    origin = recorded_representation(adata, graph) if graph else None
    names_table = use_rep is not None or n_pcs is not None
    table = origin if origin and not names_table else choose_representation(adata, use_rep, n_pcs)
    if use_rep is None and (passed_over := _passed_over(adata, graph, origin, table, metric)):
        warnings.warn(
            f"The cells are compared in {table.name}, {passed_over}, or pass `use_rep` to choose the features.",
            stacklevel=4,
        )
    source = Source(cells.rows_of(table.table), None, metric or DEFAULTS.metric, f"{how} {table.name}")
    if metric is None and graph and origin and origin.key == table.key:
        return (
            _in_metric(source, graph.metric) if names_table else replace(source, metric=graph.metric or source.metric)
        )
    return source


def _with_features(
    adata: AnnData,
    cells: Cells,
    graph: Graph,
    use_rep: str | None,
    n_pcs: int | None,
    metric: str | None,
    alone: Source,
    needs_features: bool,
) -> Source:
    """Offer features beside the graph. The core leaves them out unless they agree with it."""

    def beside(table: Representation) -> Source:
        description = f"{alone.description}, and {table.name} if that agrees with it"
        return replace(alone, X=cells.rows_of(table.table), description=description)

    if use_rep is None and n_pcs != 0 and graph.metric and (origin := recorded_representation(adata, graph, n_pcs)):
        return _if_usable(beside(origin), alone)
    if use_rep is None and n_pcs is None:
        table = (recorded_representation(adata, graph) or default_representation(adata)) if needs_features else None
        return _if_usable(beside(table), alone) if table else alone
    source = replace(beside(choose_representation(adata, use_rep, n_pcs)), metric=metric or DEFAULTS.metric)
    return source if metric else _in_metric(source, graph.metric)


def _in_metric(source: Source, metric: str | None) -> Source:
    """scanpy takes rows that have no angle, which the core refuses."""
    return source if metric in (None, source.metric) else _if_usable(replace(source, metric=str(metric)), source)


def _if_usable(inferred: Source, plain: Source) -> Source:
    """Features or a metric that were only inferred must not stop a run."""
    if reason := why_unusable(inferred.X, inferred.metric):
        sc.logging.warning(f"using {plain.description} with metric={plain.metric!r}: {reason}")
    return plain if reason else inferred


def _precomputed(graph: Graph | None, names_table: bool) -> Graph:
    remedy = "Pass a matrix of cells by cells as `obsp` or `adjacency`, or choose another `metric`."
    if names_table:
        raise ValueError(f"`use_rep` and `n_pcs` choose features, but `metric` is 'precomputed'. {remedy}")
    if graph is None:
        raise ValueError(f"`metric` is 'precomputed', but `adata` has no graph. {remedy}")
    return graph


def _passed_over(
    adata: AnnData, graph: Graph | None, origin: Representation | None, table: Representation, metric: str | None
) -> str | None:
    """Say what a stored graph knows that these features do not, such as a correction for batches, and how to use it."""
    if graph is None:
        keys = graph_keys(adata)
        return f"and not by the graphs {keys} in `adata.obsp`. Pass `obsp` to use one" if keys else None
    if origin is None:
        how = "may have been built from something else"
    elif origin.key != table.key:
        how = f"was built from {origin.name}"
    elif graph.corrects_batches:
        how = "corrects for batches"
    elif graph.metric is None and metric is None:
        how = f"was built with a metric that SCAP lacks, {graph.recorded('metric')!r}"
    elif joins_far_cells(graph, origin):
        how = "joins cells that lie far apart there, as an integration does"
    else:
        return None
    return f"but the graph in {graph.name} {how}. Leave out `n_pcs` and `affinity` to use that graph"


def _unweighted(matrix: Any) -> sp.csr_array:
    """An edge in either direction counts in full. Weights that are no weights stay, for the core to refuse."""
    edges = sp.csr_array(matrix, dtype=np.float32, copy=True)
    if not (np.isfinite(edges.data) & (edges.data >= 0)).all():
        return edges
    return sp.csr_array((edges + edges.T) > 0, dtype=np.float32)
