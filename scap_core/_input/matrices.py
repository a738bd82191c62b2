"""Similarity matrices and graphs that the user brings."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from scap_core._runtime.findings import Findings
from scap_core._runtime.limits import refuse_if_too_large

SAMPLE_ROWS = 60  # A matrix that is no distance fails the triangle inequality among far fewer.
UNIT_RANGE = (1e-30, 1e25)  # Of the step from a row's best similarity to its next: the engines sum them in float32.


def check_similarities(matrix: Any, findings: Findings) -> np.ndarray | sp.csr_array:
    """Return a matrix whose entries off the diagonal are finite or minus infinity. A dense one is not copied."""
    matrix = read_matrix(matrix, "X")
    if sp.issparse(matrix):
        matrix = _without_diagonal(sp.csr_array(matrix, dtype=float, copy=True))
    else:
        refuse_if_too_large("X", 4 * matrix.size, "Pass features with a `metric`, or a sparse matrix.")
    if not (matrix.data if sp.issparse(matrix) else matrix).max(initial=0) < np.inf:
        remedy = "Use finite similarities, or -inf to forbid a pick."
        _refuse_entries(matrix, "X", "NaN or +inf", lambda values: ~(values < np.inf), remedy)
    _refuse_extreme_units(matrix)
    if not sp.issparse(matrix) and _looks_like_distances(matrix):
        cause = "`X` looks like distances, but is read as similarities, where larger means closer."
        findings.add("distances", f"{cause} Negate it: pass -X.")
    return matrix


def check_graph(matrix: Any, name: str, findings: Findings) -> sp.csr_array:
    """Return a symmetric float32 graph with sorted, positive entries and no self-loops.

    It shares memory with the user's graph if that is already so. Nothing may write to it.
    """
    matrix = read_matrix(matrix, name)
    if not sp.issparse(matrix):
        refuse_if_too_large(name, 8 * matrix.size, "Pass features with a `metric`, or a sparse matrix.")
        if _looks_like_distances(matrix):
            cause = f"`{name}` looks like distances, but is read as a graph, where a larger weight means closer."
            findings.add("distances", f"{cause} Negate it and pass affinity='direct'.")
        matrix = matrix.astype(float)
    graph = sp.csr_array(matrix)
    if not graph.has_canonical_format or graph.diagonal().any() or not graph.data.all():
        graph = _without_diagonal(graph.astype(float))
        graph.eliminate_zeros()
    lowest, highest = float(graph.data.min(initial=1)), float(graph.data.max(initial=0))
    if not 0 < lowest <= np.inf > highest:
        _refuse_entries(graph, name, "NaN or infinite", lambda values: ~np.isfinite(values), "Use finite weights.")
        remedy = "A graph needs weights of 0 or more; for similarities of any sign, pass affinity='direct'."
        _refuse_entries(graph, name, "negative", lambda values: values < 0, remedy)
    if graph.nnz >= 2**31:
        raise ValueError(f"`{name}` has {graph.nnz:,} edges, and 2^31 is the limit. Build it with fewer neighbours.")
    weights = graph.data if 0.5 < highest < 2 else graph.data / (highest or 1)
    parts = (weights, np.float32), (graph.indices, np.int32), (graph.indptr, np.int32)
    graph = sp.csr_array(tuple(np.require(part, dtype, ["C", "W"]) for part, dtype in parts), shape=graph.shape)
    return graph if _is_symmetric(graph) else sp.csr_array((graph + graph.T) * np.float32(0.5))


def read_matrix(matrix: Any, name: str, n_columns: int | None = None) -> Any:
    """Return an array or sparse matrix of real numbers: square, or with `n_columns` columns."""
    if not sp.issparse(matrix):
        try:
            matrix = np.asarray(matrix)
            matrix = matrix if matrix.dtype.kind in "biufc" else matrix.astype(float)
        except (TypeError, ValueError) as error:
            raise TypeError(f"`{name}` is not a matrix of numbers ({error}). Pass an array or sparse matrix.") from None
    if matrix.dtype.kind == "c":
        raise ValueError(f"`{name}` is complex. Complex data not supported: pass real numbers.")
    if matrix.ndim != 2 or matrix.shape[1] != (n_columns or matrix.shape[0]):
        wanted = f"have {n_columns} columns, one per fitted point" if n_columns else "be square"
        raise ValueError(
            f"`{name}` has shape {matrix.shape}, but a graph or precomputed matrix must {wanted}. "
            "For a table of features, choose a `metric` such as 'euclidean'."
        )
    if not matrix.shape[0]:
        raise ValueError(f"`{name}` has no rows. Pass at least one point.")
    return matrix


def _without_diagonal(matrix: sp.csr_array) -> sp.csr_array:
    """Also sums duplicate entries, in place. Stored zeros stay."""
    matrix.sum_duplicates()
    entries = matrix.tocoo()
    kept = entries.row != entries.col
    return sp.csr_array((entries.data[kept], (entries.row[kept], entries.col[kept])), shape=matrix.shape)


def _refuse_entries(matrix: Any, name: str, fault: str, is_bad: Any, remedy: str) -> None:
    if sp.issparse(matrix):
        bad = np.flatnonzero(is_bad(matrix.data))
        rows, columns = np.searchsorted(matrix.indptr, bad, side="right") - 1, matrix.indices[bad]
    else:
        marks = is_bad(matrix)
        np.fill_diagonal(marks, False)
        rows, columns = np.nonzero(marks)
    if len(rows):
        raise ValueError(
            f"`{name}` has {len(rows)} {fault} entries, the first in row {rows[0]}, column {columns[0]}. {remedy}"
        )


def _sample_rows(matrix: Any) -> np.ndarray:
    return np.unique(np.linspace(0, matrix.shape[0] - 1, SAMPLE_ROWS).astype(int))


def _refuse_extreme_units(matrix: Any) -> None:
    steps = []
    for i in _sample_rows(matrix):
        row = matrix.data[matrix.indptr[i] : matrix.indptr[i + 1]] if sp.issparse(matrix) else np.delete(matrix[i], i)
        steps += np.diff(np.unique(row[row > -np.inf].astype(float))[-2:]).tolist()
    if steps and not UNIT_RANGE[0] < (step := sorted(steps)[len(steps) // 2]) < UNIT_RANGE[1]:
        raise ValueError(
            f"`X` has similarities that differ by about {step:.0e}, which float32 cannot sum. "
            "Rescale it, or take logarithms; to forbid a pick, use -inf."
        )


def _looks_like_distances(matrix: np.ndarray) -> bool:
    if len(matrix) < 4 or matrix.diagonal().any():
        return False
    rows = _sample_rows(matrix)
    sample = matrix[np.ix_(rows, rows)].astype(float)
    if not np.isfinite(sample).all() or sample.min() < 0 or len(np.unique(sample)) <= 2:
        return False
    detours = (sample[:, :, None] + sample[None, :, :]).min(axis=1)
    return bool(np.all(sample <= detours + 1e-5 * sample.max()))


def _is_symmetric(graph: sp.csr_array) -> bool:
    """Compare its effect on one irregular vector with its transpose's, which is far cheaper than transposing it."""
    probe = np.random.default_rng(0).uniform(1, 2, graph.shape[0]).astype(np.float32)
    return np.allclose(graph @ probe, graph.T @ probe, rtol=1e-4, atol=0)
