"""The features and the graph of a problem with batches."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from scap_core._batches.align import Doubts, align
from scap_core._input.blocks import spread_rows
from scap_core._problem.problem import Problem
from scap_core._runtime.findings import Findings
from scap_core._runtime.limits import refuse_if_too_large
from scap_core._runtime.progress import Progress
from scap_core._similarity.features import MAX_COLUMNS, check_features

WELL_MIXED = 0.8  # The `mixing` from which a given graph counts as integrated.
N_EDGES = 100_000


def without_batches(problem: Problem, progress: Progress) -> Problem:
    """Correct the features. A given graph stays if it mixes the batches; otherwise a new one is to be built."""
    batches = problem.batches
    features = problem.features
    if batches is None:
        return problem
    mixed = 0.0 if problem.matrix is None else mixing(problem.matrix, batches)
    if not features:
        if mixed < 1 - WELL_MIXED:
            problem.findings.add(
                "uncorrected_batches",
                "`batches` cannot be corrected, because there are no features, and the graph keeps the batches apart. "
                "Pass the features too, or a graph that joins the batches.",
            )
        return problem
    size = np.dtype(float).itemsize * features.n_rows * min(features.n_columns, MAX_COLUMNS)
    refuse_if_too_large("batches", size, "Correcting them holds the features in memory. Pass fewer columns.")
    table = features.embedding(MAX_COLUMNS)
    doubts = align(table, batches, problem.known.codes, problem.params.random_state or 0, progress)
    _note_confounding(doubts, batches[problem.point_of_row], problem.findings)
    features = check_features(table, "manhattan" if features.frame.manhattan else "euclidean")
    return replace(problem, features=features, matrix=problem.matrix if mixed >= WELL_MIXED else None)


def mixing(graph: sp.csr_array, batches: np.ndarray) -> float:
    """Return the share of the edges that join two batches, divided by the share that chance would give."""
    if not graph.nnz:
        return 0.0
    edges = spread_rows(graph.nnz, N_EDGES)
    starts = np.searchsorted(graph.indptr, edges, side="right") - 1
    observed = np.mean(batches[starts] != batches[graph.indices[edges]])
    expected = 1 - np.square(np.bincount(batches) / len(batches)).sum()
    return float(observed / expected)


def _note_confounding(doubts: Doubts, batches: np.ndarray, findings: Findings) -> None:
    """`batches` has the batch of each of the user's rows."""

    def note(kind: str, doubted: np.ndarray, outcome: str) -> None:
        if doubted.any():
            share = f"{doubted.sum():,} of the {len(doubted):,}"
            cause = f"Class and batch are confounded in {share} batches (as at row {doubted[batches].argmax()})."
            findings.add(kind, f"{cause} {outcome}", doubted[batches], share=share)

    note(
        "batches_kept_apart",
        doubts.kept_apart,
        "They share too little with the others to be matched, as when samples are sorted by type, so they are kept "
        "apart. If they do hold the same classes, label a few points on both sides.",
    )
    note(
        "batches_merged",
        doubts.matched_by_shape,
        "Each was merged with the part of the others that has its shape. If they hold classes of their own, as when "
        "samples are sorted by type, leave out `batches`.",
    )
