"""The features in units of the step from a point to its neighbour, which is the noise in them."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from scap_core._input.blocks import spread_rows
from scap_core._runtime.progress import Progress
from scap_core._similarity.features import Features
from scap_core._tree.gaussians import whitening_of

MOST_COLUMNS = 50  # Wider tables are cut to their leading principal axes.
N_EDGES = 5000  # Ample for a covariance of that many columns.


def places_of(features: Features | None, graph: sp.csr_array, progress: Progress) -> np.ndarray:
    """Return points by dimensions, as float32. Without features there are no dimensions."""
    if not features:
        return np.empty((graph.shape[0], 0), np.float32)
    edges = spread_rows(graph.nnz, N_EDGES) if graph.nnz else np.empty(0, int)
    starts = np.searchsorted(graph.indptr, edges, side="right") - 1
    sample = np.r_[starts, graph.indices[edges], spread_rows(features.n_rows, N_EDGES)]
    ends, others, anywhere = np.split(features.embedding(MOST_COLUMNS, sample).astype(float), len(edges) * np.r_[1, 2])
    anywhere -= anywhere.mean(axis=0)
    spread, axes = np.linalg.eigh(anywhere.T @ anywhere)
    axes = axes[:, spread >= 1e-10 * spread.max()]  # A constant or a repeated column is no dimension.
    steps = (ends - others) @ axes
    if not steps.any():
        steps = anywhere @ axes
    whitening = whitening_of(steps.T @ steps / (2 * len(steps)))
    return features.project(axes @ whitening, MOST_COLUMNS, progress)
