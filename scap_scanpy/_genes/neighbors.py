"""One step of a walk among like cells, along which genes are smoothed and borders are found."""

from __future__ import annotations

import numpy as np
import pandas as pd
import scipy.sparse as sp
from sklearn.neighbors import NearestNeighbors
from sklearn.preprocessing import normalize

from scap_core import condense
from scap_scanpy._input.source import Source

N_NEIGHBORS = 15
N_LANDMARKS = 20_000  # With no graph, neighbours are sought among this many cells, so that time grows only as N.
CLEAR = 300.0  # The odds of the best type over the next, from which a hint always stands.
BORDER, BORDER_STEPS = 0.02, 3  # A cell is at a border if this share of such walks ends in another type.


def walk_of(source: Source) -> sp.csr_array:
    """Return cells by cells, with rows that sum to 1. A cell with no neighbour stays where it is."""
    graph = source.X if source.metric == "precomputed" else source.graph
    n_cells = (source.X if graph is None else graph).shape[0]
    # With room for every cell, `condense` only checks its input, and refuses what `cluster` would.
    condense(source.X if graph is None else None, np.zeros(n_cells, int), graph=graph, per_class=n_cells)
    links = _nearest(source) if graph is None else sp.csr_array(graph, dtype=np.float32)
    links = sp.csr_array(sp.triu(links, 1) + sp.tril(links, -1))
    return sp.csr_array(normalize(links + sp.diags_array((links.sum(axis=1) == 0).astype(np.float32)), "l1"))


def without_close_calls(hints: pd.DataFrame, walk: sp.csr_array) -> pd.DataFrame:
    """At a border, leave each type's less sure half to the data, which see more genes, and each cell alone.

    Away from borders every hint stays: a region with none would look like a new type.
    """
    if hints.shape[1] < 2:
        return hints
    values = hints.to_numpy()
    best, described = values.argmax(axis=1), values.sum(axis=1) > 0.5
    around = ((best[:, None] == np.arange(values.shape[1])) & described[:, None]).astype(np.float32)
    for _ in range(BORDER_STEPS):
        around = walk @ around
    at_border = around.sum(axis=1) - around[np.arange(len(best)), best] >= BORDER
    second, first = np.partition(values, -2, axis=1)[:, -2:].T
    doubt = pd.Series(second / first.clip(min=1e-30)).where(described)
    return hints.mask(at_border & (doubt > doubt.groupby(best).transform("median").clip(lower=1 / CLEAR)), axis=0)


def _nearest(source: Source) -> sp.csr_array:
    table = sp.csr_array(source.X) if sp.issparse(source.X) else np.asarray(source.X, float).reshape(len(source.X), -1)
    table = normalize(table) if source.metric in ("cosine", "correlation", "spearman") else table
    n_cells = table.shape[0]
    landmarks = np.unique(np.linspace(0, n_cells - 1, N_LANDMARKS).astype(int))
    count = min(N_NEIGHBORS, n_cells // 4 + 1)
    found = landmarks[NearestNeighbors(n_neighbors=count).fit(table[landmarks]).kneighbors(table, None, False)]
    weights = np.tile(1 / np.sqrt(np.arange(1, count + 1, dtype=np.float32)), n_cells)
    return sp.csr_array((weights, found.ravel(), count * np.arange(n_cells + 1)), (n_cells, n_cells))
