"""Put the density back into a neighbour graph, which gives each point as many edges in a valley as on a peak."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from scap_core._neighbors.graph import WEAKEST

WIDEST = 10_000  # A density is within this factor of the median, so that float32 sums keep the weak edges.


def weighted_by_density(graph: sp.csr_array, embedding: np.ndarray) -> sp.csr_array:
    """Multiply each weight by the density at the sparser of its ends, as in HDBSCAN's mutual reachability.

    A point's density is r^-d, where r is the root mean square length of its edges, in d dimensions.
    """
    if not graph.nnz:
        return graph
    degrees = np.diff(graph.indptr)
    starts = np.repeat(np.arange(len(degrees), dtype=np.int32), degrees)
    ends = graph.indices
    squared_lengths = sum(np.square(column[starts] - column[ends]) for column in embedding.T)
    squared_radii = np.bincount(starts, squared_lengths, len(degrees)) / degrees.clip(min=1) + 1e-12
    densities = (squared_radii / np.median(squared_radii)) ** (-embedding.shape[1] / 2)
    densities = densities.clip(1 / WIDEST, WIDEST).astype(np.float32)
    weights = graph.data * np.minimum(densities[starts], densities[ends]) + np.float32(WEAKEST)
    return sp.csr_array((weights, ends, graph.indptr), shape=graph.shape)
