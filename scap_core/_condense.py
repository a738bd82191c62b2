"""`condense`: labelled points down to a few exemplars of each class."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from scap_core._engine.clusters import best_of_each, membership
from scap_core._input.labels import check_labels
from scap_core._input.matrices import check_graph
from scap_core._input.params import Params
from scap_core._neighbors.graph import neighbor_graph, sharpen, thinned
from scap_core._runtime.findings import Findings
from scap_core._runtime.progress import Progress
from scap_core._similarity.features import MAX_COLUMNS, Features, check_features
from scap_core._tree.coarsening import coarsen
from scap_core._tree.null_model import NullModel


def condense(
    X: Any, labels: Any, *, graph: Any = None, per_class: int = 100, unlabeled: Any = None, random_state: int = 0
) -> np.ndarray:
    """Choose exemplars that can stand in for labelled points, as a reference does for an atlas.

    Parameters
    ----------
    X : array, DataFrame or sparse matrix
        Points by features, compared by Euclidean distance. May be None if `graph` is given.
    labels, graph, unlabeled, random_state
        As in `cluster`.
    per_class : int
        About this many exemplars stand for a class. A smaller class keeps all its points.

    Returns
    -------
    array of int
        Per point the row of its exemplar, which has its label and is its own exemplar. -1 where there is no label.
    """
    if isinstance(per_class, bool) or not isinstance(per_class, int | np.integer) or per_class < 1:
        raise ValueError(f"`per_class` is {per_class!r}. Pass a whole number of exemplars, 1 or more.")
    params = Params(random_state=random_state)
    if X is None and graph is None:
        raise TypeError("`X` is None. Pass a table of features, or a neighbour graph as `graph`.")
    features = None if X is None else check_features(X, "euclidean")
    graph = None if graph is None else check_graph(graph, "graph", Findings())
    n_rows = features.n_rows if features else graph.shape[0]
    if graph is not None and graph.shape[0] != n_rows:
        raise ValueError(f"`graph` has {graph.shape[0]} rows and `X` has {n_rows}. Pass the graph of `X`.")
    known = check_labels(labels, unlabeled, n_rows, Findings())
    exemplars = np.where(known.given, np.arange(n_rows), -1)
    for code in range(known.n_classes):
        if len(rows := np.flatnonzero(known.codes == code)) > per_class:
            own = features.take(rows) if features else None
            links = neighbor_graph(own, params, Progress()) if own and graph is None else thinned(graph[rows][:, rows])
            exemplars[rows] = rows[_exemplars(own, links, int(per_class), params)]
    return exemplars


def _exemplars(features: Features | None, graph: sp.csr_array, count: int, params: Params) -> np.ndarray:
    """Form metacells, and return per point the member of its own that is nearest to the centre, or best linked."""
    graph, overlap = sharpen(graph, params.n_jobs, Progress())
    null_model = NullModel.of(graph, overlap, features.n_columns if features else 0)
    metacell = coarsen(graph, count, null_model, params, Progress()).of_point
    if features:
        embedding = features.embedding(MAX_COLUMNS)
        centres = membership(metacell).T @ embedding / np.bincount(metacell)[:, None]
        merit = -np.square(embedding - centres[metacell]).sum(axis=1)
    else:
        edges = graph.tocoo()
        inner = metacell[edges.row] == metacell[edges.col]
        merit = np.bincount(edges.row, edges.data * inner, graph.shape[0])
    return best_of_each(metacell, merit)[metacell]
