"""Notice a graph that has lost its edges with the cells that a subset left out."""

from __future__ import annotations

import numbers
import warnings
from typing import Any

import numpy as np
import scipy.sparse as sp

from scap_scanpy._input.cells import Cells, SomeCells
from scap_scanpy._input.graph import Graph

# A subset of whole clusters leaves far fewer cells short of neighbours. One of every other cell leaves about this many.
MOST_THINNED = 0.1
FEWEST_NEIGHBORS = 2  # Where no record says how many there were. With fewer, a cell is a loose end.


def warn_if_cut(matrix: Any, graph: Graph, cells: Cells) -> None:
    """`matrix` is the graph among the cells."""
    matrix = sp.csr_array(matrix if sp.issparse(matrix) else np.asarray(matrix, bool))
    if not matrix.data.all():
        matrix = matrix.copy()
        matrix.eliminate_zeros()
    n_cells, built_with = matrix.shape[0], graph.recorded("n_neighbors")
    known = graph.is_of_features and isinstance(built_with, numbers.Integral)
    fewest = min((built_with - 1) / 2 if known else FEWEST_NEIGHBORS, (n_cells - 1) / 2)
    counts = np.diff(matrix.indptr)
    if counts.min() >= fewest:
        return
    counts = np.maximum(counts, np.bincount(matrix.indices, minlength=n_cells))  # The graph may be directed.
    n_lone, n_thinned = np.count_nonzero(counts == 0), np.count_nonzero(counts < fewest)
    if n_thinned > max(n_lone, MOST_THINNED * n_cells):
        state = f"{n_thinned} of {n_cells} cells have fewer than {np.ceil(fewest):.0f} neighbours"
    elif n_lone:
        state = f"{n_lone} of {n_cells} cells have no neighbour"
    else:
        return
    cause, remedy = (
        ("`restrict_to` cut it", "Pass `use_rep` to build a graph of these cells alone.")
        if isinstance(cells, SomeCells)
        else ("taking a subset cuts it", "Rebuild the graph with `sc.pp.neighbors`, or pass `use_rep`.")
    )
    warnings.warn(f"{state} in the graph in {graph.name}: {cause}. {remedy}", stacklevel=4)
