"""Decide what the core is given: a graph, a representation, or both."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from anndata import AnnData

from scap_core import Params
from scap_scanpy._input.cells import Cells, SomeCells
from scap_scanpy._input.graph import Graph, find_graph
from scap_scanpy._input.representation import Representation, choose_representation, recorded, recorded_representation

METRIC_OF_GRAPH = {
    None: "euclidean",
    "l2": "euclidean",
    "l1": "manhattan",
    "cityblock": "manhattan",
    "angular": "cosine",
    "spearmanr": "spearman",
} | {name: name for spec in Params.schema() if spec.name == "metric" for name in spec.choices or ()}
del METRIC_OF_GRAPH["precomputed"]


@dataclass(frozen=True)
class Source:
    """The arguments of `cluster`, for the chosen cells, and how to say where they came from."""

    X: Any
    graph: Any
    metric: str
    description: str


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
) -> Source:
    graph = find_graph(adata, adjacency, neighbors_key, obsp)
    names_matrix = adjacency is not None or obsp is not None
    names_table = use_rep is not None or n_pcs is not None
    if params.metric == "precomputed":
        return _precomputed(graph, cells, names_table)
    if params.affinity == "direct" and names_matrix:
        raise ValueError(
            f"`{'obsp' if obsp else 'adjacency'}` names a matrix, but affinity='direct' compares cells by `metric`. "
            "Pass metric='precomputed' to read the matrix as similarities."
        )
    if names_table and not names_matrix and neighbors_key is None:
        graph = None

    representation, metric = _origin(adata, graph) if graph and not names_table else (None, params.metric)
    if graph is None or params.affinity == "direct":
        representation = representation or choose_representation(adata, use_rep, n_pcs)
        how = "distances in" if params.affinity == "direct" else "a new graph of"
        metric = params.metric if metric_given else metric
        return Source(cells.rows_of(representation.table), None, metric, f"{how} {representation.name}")

    if names_table:
        representation = choose_representation(adata, use_rep, n_pcs)
    elif params.n_neighbors != Params().n_neighbors or (metric_given and params.metric != metric):
        warnings.warn(
            f"`n_neighbors` and `metric` do not change the graph in {graph.name}. Pass `use_rep` to build a new one.",
            stacklevel=3,
        )
    matrix = cells.graph_of(graph.matrix)
    _warn_of_lone_cells(matrix, graph.name, cells)
    if representation is None:
        return Source(None, matrix, metric, f"the graph in {graph.name}")
    description = f"the graph in {graph.name}, built from {representation.name}"
    return Source(cells.rows_of(representation.table), matrix, metric, description)


def _precomputed(graph: Graph | None, cells: Cells, names_table: bool) -> Source:
    remedy = "Pass a matrix of cells by cells as `obsp` or `adjacency`, or choose another `metric`."
    if names_table:
        raise ValueError(f"`use_rep` and `n_pcs` choose features, but `metric` is 'precomputed'. {remedy}")
    if graph is None:
        raise ValueError(f"`metric` is 'precomputed', but `adata` has no graph. {remedy}")
    return Source(cells.graph_of(graph.matrix), None, "precomputed", f"the matrix in {graph.name}")


def _origin(adata: AnnData, graph: Graph) -> tuple[Representation | None, str]:
    """Return the representation and metric that the graph was built from, if both are known and the core has them."""
    if graph.recipe is not None and (metric := METRIC_OF_GRAPH.get(recorded(graph.recipe, "metric"))):
        return recorded_representation(adata, graph.recipe), metric
    return None, Params().metric


def _warn_of_lone_cells(graph: Any, name: str, cells: Cells) -> None:
    graph = graph if sp.issparse(graph) else np.asarray(graph)
    lone = np.ravel(graph.sum(axis=1)) == 0
    if len(lone) < 2 or not lone.any():
        return
    if n_lone := np.count_nonzero(lone & (np.ravel(graph.sum(axis=0)) == 0)):
        cause, remedy = (
            ("`restrict_to` cut it", "Pass `use_rep` to build a graph of these cells alone.")
            if isinstance(cells, SomeCells)
            else ("taking a subset cuts it", "Rebuild the graph with `sc.pp.neighbors`, or pass `use_rep`.")
        )
        warnings.warn(
            f"{n_lone} of {len(lone)} cells have no neighbour in the graph in {name}: {cause}. {remedy}", stacklevel=4
        )
