"""A given graph is the authority. Features are used beside it only if they tell the same story."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from scap_core._input.blocks import spread_rows
from scap_core._runtime.findings import Findings
from scap_core._similarity.features import MAX_COLUMNS, Features

N_EDGES = 1000  # Enough to know the share to about 0.01.
N_STRANGERS = 32
# Unrelated features score 0.5, and a graph's own 0.95 or more. Uncorrected components score 0.72 to 0.98 against a
# graph that takes neighbours from every batch.
LEAST_AGREEMENT = 0.7


def features_beside(graph: sp.csr_array, features: Features, findings: Findings) -> Features | None:
    """Return the features if they agree with the graph, and otherwise None, with a finding."""
    share = _agreement(graph, features)
    if share >= LEAST_AGREEMENT:
        return features
    findings.add(
        "features_disagree",
        f"The features do not agree with the graph, so the graph is used alone: they put a neighbour nearer than a "
        f"stranger {share:.0%} of the time, where chance is 50%. To cluster by the features, build a graph of them.",
    )
    return None


def _agreement(graph: sp.csr_array, features: Features) -> float:
    """Return how often the features put a point's neighbour nearer than a point that the graph ties to it less."""
    n_points = graph.shape[0]
    linked = np.flatnonzero(np.diff(graph.indptr))
    if not len(linked):
        return 1.0
    points, strangers = linked[spread_rows(len(linked), N_EDGES)], spread_rows(n_points, N_STRANGERS, seed=1)
    rows = graph[points]
    edges = _edge_of_each(rows)
    looser = (rows[:, strangers].toarray() < rows.data[edges, None]) & (points[:, None] != strangers)
    if not looser.any():
        return 1.0
    embedding = features.embedding(MAX_COLUMNS, np.r_[points, rows.indices[edges], strangers]).astype(float)
    own, near, far = np.split(embedding, [len(points), 2 * len(points)])
    to_neighbor = ((own - near) ** 2).sum(axis=1)
    to_strangers = np.column_stack([((own - stranger) ** 2).sum(axis=1) for stranger in far])
    return float(1 + np.sign(to_strangers - to_neighbor[:, None])[looser].mean()) / 2


def _edge_of_each(rows: sp.csr_array) -> np.ndarray:
    """Draw one stored entry of each row, by weight."""
    running = np.r_[0, np.cumsum(rows.data, dtype=float)]
    starts, stops = rows.indptr[:-1], rows.indptr[1:]
    drawn = np.random.default_rng(0).uniform(running[starts], running[stops])
    return (np.searchsorted(running, drawn) - 1).clip(starts, stops - 1)
