"""The features, whitened by their noise. The step from a point to its neighbour is taken for that noise."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from scap_core._input.blocks import spread_rows
from scap_core._runtime.progress import Progress
from scap_core._similarity.features import Features
from scap_core._tree.gaussians import whitening_of

MOST_COLUMNS = 50  # Wider tables are cut to their leading principal axes.
N_EDGES = 5000  # Ample for a covariance of that many columns.


def whitened_embedding(features: Features | None, graph: sp.csr_array, progress: Progress) -> np.ndarray:
    """Return points by dimensions, as float32. Without features there are no dimensions."""
    if not features:
        return np.empty((graph.shape[0], 0), np.float32)
    edges = spread_rows(graph.nnz, N_EDGES) if graph.nnz else np.empty(0, int)
    edge_starts = np.searchsorted(graph.indptr, edges, side="right") - 1
    rows = np.r_[edge_starts, graph.indices[edges], spread_rows(features.n_rows, N_EDGES)]
    coordinates = features.embedding(MOST_COLUMNS, rows).astype(float)
    starts, ends, sample = np.split(coordinates, [len(edges), 2 * len(edges)])

    sample -= sample.mean(axis=0)
    variances, axes = np.linalg.eigh(sample.T @ sample)
    axes = axes[:, variances >= 1e-10 * variances.max()]  # A constant or a repeated column is no dimension.

    steps = (starts - ends) @ axes
    if not steps.any():
        steps = sample @ axes
    noise_covariance = steps.T @ steps / (2 * len(steps))
    return features.project(axes @ whitening_of(noise_covariance), MOST_COLUMNS, progress)
