"""`condense`: labelled points down to a few exemplars of each class."""

from __future__ import annotations

from typing import Any

import numpy as np

from scap_core._engine.clusters import best_of_each, membership
from scap_core._input.labels import check_labels
from scap_core._input.params import Params
from scap_core._neighbors.graph import neighbor_graph, sharpen
from scap_core._runtime.progress import Progress
from scap_core._similarity.features import MAX_COLUMNS, Features, check_features
from scap_core._tree.evidence import Judge
from scap_core._tree.metacells import shrink


def condense(X: Any, labels: Any, *, per_class: int = 100, unlabeled: Any = None, random_state: int = 0) -> np.ndarray:
    """Choose exemplars that can stand in for labelled points, as a reference does for an atlas.

    Parameters
    ----------
    X : array, DataFrame or sparse matrix
        Points by features, compared by Euclidean distance.
    labels, unlabeled, random_state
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
    params, features = Params(random_state=random_state), check_features(X, "euclidean")
    known = check_labels(labels, unlabeled, features.n_rows)
    exemplars = np.where(known.given, np.arange(features.n_rows), -1)
    for code in range(known.n_classes):
        if len(rows := np.flatnonzero(known.codes == code)) > per_class:
            exemplars[rows] = rows[_exemplars(features.take(rows), int(per_class), params)]
    return exemplars


def _exemplars(features: Features, count: int, params: Params) -> np.ndarray:
    """Form metacells, and return per point the member nearest to the centre of its own."""
    graph, overlap = sharpen(neighbor_graph(features, params, Progress()), params.n_jobs, Progress())
    cells = shrink(graph, count, Judge.of(graph, overlap, features.n_columns), params, Progress())
    places = features.embedding(MAX_COLUMNS)
    centres = membership(cells.of_point).T @ places / cells.sizes[:, None]
    return best_of_each(cells.of_point, -np.square(places - centres[cells.of_point]).sum(axis=1))[cells.of_point]
