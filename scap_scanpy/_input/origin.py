"""Check a graph's record against the graph. Tools replace a graph, or its features, and leave the record as it was."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.spatial.distance import cdist

from scap_scanpy._input.graph import Graph
from scap_scanpy._input.representation import Representation

N_EDGES, N_STRANGERS = 200, 500
# In a graph's own features, about degree / cells of the strangers are nearer than a neighbour. The rest is slack.
DEGREES, SLACK = 3, 0.02
MOST_FAR = 0.1  # Share of the edges. An approximate search stays far below it.
SCIPY_METRIC = {"manhattan": "cityblock", "spearman": None}


def joins_far_cells(graph: Graph, origin: Representation) -> bool:
    """Say whether many edges join cells that are no neighbours in `origin`. Only a dense table is read for this."""
    metric = SCIPY_METRIC.get(graph.metric or "", graph.metric)
    table, matrix = origin.table, graph.matrix
    if not (metric and isinstance(table, np.ndarray) and table.ndim == 2 and table.dtype.kind in "biuf"):
        return False
    if not (sp.issparse(matrix) and matrix.nnz):
        return False
    matrix, rng = matrix.tocsr(), np.random.default_rng(0)
    edges = rng.integers(matrix.nnz, size=N_EDGES)
    ends = table[np.searchsorted(matrix.indptr, edges, "right") - 1], table[matrix.indices[edges]]
    strangers = table[rng.integers(len(table), size=N_STRANGERS)]
    lengths = cdist(*ends, metric).diagonal()[:, None]
    nearer = np.minimum(*((cdist(end, strangers, metric) < lengths).mean(axis=1) for end in ends))
    return bool((nearer > SLACK + DEGREES * matrix.nnz / len(table) ** 2).mean() > MOST_FAR)
