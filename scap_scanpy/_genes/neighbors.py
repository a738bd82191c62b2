"""One step of a walk among like cells, along which genes are smoothed."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from sklearn.neighbors import NearestNeighbors
from sklearn.preprocessing import normalize

from scap_core import condense
from scap_scanpy._input.source import Source

N_NEIGHBORS = 15
N_LANDMARKS = 20_000  # With no graph, neighbours are sought among this many cells, so that time grows only as N.


def walk_of(source: Source) -> sp.csr_array:
    """Return cells by cells, with rows that sum to 1. A cell with no neighbour stays where it is."""
    graph = source.X if source.metric == "precomputed" else source.graph
    n_cells = (source.X if graph is None else graph).shape[0]
    # With room for every cell, `condense` only checks its input, and refuses what `cluster` would.
    condense(source.X if graph is None else None, np.zeros(n_cells, int), graph=graph, per_class=n_cells)
    links = _nearest(source) if graph is None else sp.csr_array(graph, dtype=np.float32)
    links = sp.csr_array(sp.triu(links, 1) + sp.tril(links, -1))
    return sp.csr_array(normalize(links + sp.diags_array((links.sum(axis=1) == 0).astype(np.float32)), "l1"))


def _nearest(source: Source) -> sp.csr_array:
    table = sp.csr_array(source.X) if sp.issparse(source.X) else np.asarray(source.X, float).reshape(len(source.X), -1)
    table = normalize(table) if source.metric in ("cosine", "correlation", "spearman") else table
    n_cells = table.shape[0]
    landmarks = np.unique(np.linspace(0, n_cells - 1, N_LANDMARKS).astype(int))
    count = min(N_NEIGHBORS, n_cells // 4 + 1)
    found = landmarks[NearestNeighbors(n_neighbors=count).fit(table[landmarks]).kneighbors(table, None, False)]
    weights = np.tile(1 / np.sqrt(np.arange(1, count + 1, dtype=np.float32)), n_cells)
    return sp.csr_array((weights, found.ravel(), count * np.arange(n_cells + 1)), (n_cells, n_cells))
