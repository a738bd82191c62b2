"""The features and the graph of a problem with batches."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from scap_core._batches.align import align
from scap_core._input.blocks import spread_rows
from scap_core._problem.problem import Problem
from scap_core._runtime.limits import refuse_if_too_large
from scap_core._runtime.progress import Progress
from scap_core._runtime.warn import warn
from scap_core._similarity.features import MAX_COLUMNS, check_features

MIXED = 0.8  # The share of the edges between batches, against chance, from which a graph counts as integrated.
APART = 0.1  # Below this share a graph keeps the batches apart.
N_EDGES = 100_000


def without_batches(problem: Problem, progress: Progress) -> Problem:
    """Correct the features. A given graph stays if it mixes the batches; otherwise a new one is to be built."""
    batches, features, graph = problem.batches, problem.features, problem.matrix
    if batches is None:
        return problem
    mixed = 0.0 if graph is None else mixing(graph, batches)
    if not features:
        if mixed < APART:
            warn(
                "`batches` cannot be corrected, because there are no features, and the graph keeps the batches apart. "
                "Pass the features too, or a graph that joins the batches."
            )
        return problem
    size = 8 * features.n_rows * min(features.n_columns, MAX_COLUMNS)
    refuse_if_too_large("batches", size, "Correcting them holds the features in memory. Pass fewer columns.")
    table = features.embedding(MAX_COLUMNS)
    if strangers := align(table, batches, problem.known.codes, problem.params.random_state or 0, progress):
        rows = [int(problem.rows[np.argmax(batches == k)]) for k in strangers]
        warn(
            f"{len(rows)} of the `batches` (the first holds row {min(rows)}) lie far from the others and share too "
            "little with them to be matched, so their kinds are kept apart. If they are the same kinds, label a few "
            "points on both sides."
        )
    features = check_features(table, "manhattan" if features.frame.manhattan else "euclidean")
    return replace(problem, features=features, matrix=graph if mixed >= MIXED else None)


def mixing(graph: sp.csr_array, batches: np.ndarray) -> float:
    """Return the share of the edges that join two batches, over what chance would give."""
    if not graph.nnz:
        return 0.0
    edges = spread_rows(graph.nnz, N_EDGES)
    starts, ends = batches[np.searchsorted(graph.indptr, edges, side="right") - 1], batches[graph.indices[edges]]
    return float(np.mean(starts != ends) / (1 - np.square(np.bincount(batches) / len(batches)).sum()))
