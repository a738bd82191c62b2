"""Tie new points to the fitted points that they resemble most."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from scap_core._input.matrices import read_matrix
from scap_core._input.params import Params
from scap_core._neighbors.graph import neighbor_weights
from scap_core._neighbors.nearest import nearest_neighbors
from scap_core._runtime.progress import Progress
from scap_core._similarity.features import Features

SAME_POINT = 1e-3  # Of the distance to the last neighbour: nearer than this is the fitted point again, after rounding.


def weights_from_features(fitted: Features, new: Features, params: Params) -> sp.csr_array:
    """Return new points by fitted points, weighted as in the graph. A fitted point is tied to itself alone."""
    indices, distances = nearest_neighbors(
        fitted,
        params.n_neighbors - 1,
        seed=params.random_state or 0,
        n_jobs=params.n_jobs,
        progress=Progress(),
        queries=new,
    )
    weights = neighbor_weights(distances)
    weights[distances[:, 0] <= SAME_POINT * distances[:, -1], 1:] = 0
    bounds = np.arange(len(indices) + 1) * indices.shape[1]
    return sp.csr_array((weights.ravel(), indices.ravel(), bounds), shape=(len(indices), fitted.n_rows))


def weights_from_matrix(X: Any, n_fitted: int, params: Params) -> sp.csr_array:
    """Under "walk" the matrix holds the weights. Under "direct" each point's most similar ones count by their rank."""
    matrix, lowest = read_matrix(X, "X", n_fitted), 0 if params.affinity == "walk" else -np.inf
    if sp.issparse(matrix):
        matrix = sp.csr_array(matrix, dtype=float, copy=True)
        matrix.sum_duplicates()
    else:
        matrix = np.asarray(matrix, float)
    values = matrix.data if sp.issparse(matrix) else matrix
    if not np.all((values >= lowest) & (values < np.inf)):
        raise ValueError(
            f"`X` has entries that are NaN, +inf or below {lowest}. Give it values like those that were fitted."
        )
    return sp.csr_array(matrix) if params.affinity == "walk" else _by_rank(matrix, params.n_neighbors - 1)


def _by_rank(matrix: Any, count: int) -> sp.csr_array:
    if sp.issparse(matrix):
        entries = matrix.tocoo()
        rows, columns, values = entries.row, entries.col, entries.data
    else:
        place = max(0, matrix.shape[1] - count)
        rows, columns = np.nonzero(matrix >= np.partition(matrix, place, axis=1)[:, [place]])
        values = matrix[rows, columns]
    order = np.lexsort((-values, rows))
    rows, columns, values = rows[order], columns[order], values[order]
    rank = 1 + np.arange(len(rows)) - np.searchsorted(rows, rows)
    weights = np.where((rank <= count) & (values > -np.inf), 1 / rank, 0)
    return sp.csr_array((weights, (rows, columns)), shape=matrix.shape)
