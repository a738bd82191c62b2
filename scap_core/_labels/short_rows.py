"""Tables of points by nodes in which a point keeps only its likeliest nodes, largest first."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from scap_core._engine.vector_math import larger
from scap_core._runtime.compile import in_place_kernel, vectorised

N_KEPT = 8  # Nodes a point. Time and memory then do not grow with the number of classes.
NEGLIGIBLE = 1e-3  # A smaller part of a row is dropped.
ENTRY = np.dtype([("node", np.int32), ("value", np.float32)])  # Side by side, since rows are read at random.


def empty_table(n_points: int) -> np.ndarray:
    return np.zeros((n_points, N_KEPT), ENTRY)


def scratch_for(n_nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the `sums` and `seen` that `keep_largest` takes."""
    return np.zeros(n_nodes, np.float32), np.empty(n_nodes + 1, np.int32)


def as_csr(table: np.ndarray, n_nodes: int) -> sp.csr_array:
    bounds = np.zeros(len(table) + 1, np.int32)
    nodes = np.empty(table.size, np.int32)
    values = np.empty(table.size, np.float32)
    _pack(table, bounds, nodes, values)
    return sp.csr_array((values[: bounds[-1]].copy(), nodes[: bounds[-1]].copy(), bounds), (len(table), n_nodes))


@in_place_kernel
def _pack(table: np.ndarray, bounds: np.ndarray, nodes: np.ndarray, values: np.ndarray) -> None:
    used = 0
    for i in range(len(table)):
        for place in range(N_KEPT):
            nodes[used] = table[i, place]["node"]
            values[used] = table[i, place]["value"]
            used += values[used] > 0
        bounds[i + 1] = used


@in_place_kernel
def share_by_softmax(logs: np.ndarray, totals: np.ndarray, scratch: tuple, table: np.ndarray) -> None:
    """Fill the table: each point's total is shared among its likeliest nodes. `logs` is points by nodes."""
    sums, seen = scratch
    for i in range(len(logs)):
        highest = logs[i, 0]
        for node in range(len(sums)):
            highest = larger(highest, logs[i, node])
        least = highest + np.float32(np.log(2 * NEGLIGIBLE))
        n_seen = 0
        for node in range(len(sums)):
            seen[n_seen] = node
            n_seen += logs[i, node] > least
        for node in seen[:n_seen]:
            sums[node] = np.exp(logs[i, node] - highest)
        keep_largest(sums, seen[:n_seen], table[i])
        for place in range(N_KEPT):
            table[i, place]["value"] *= totals[i]


@vectorised
def keep_largest(sums: np.ndarray, seen: np.ndarray, row: np.ndarray) -> float:
    """Replace a row by the largest `sums`, scaled to 1, and clear them. Return the probability that has moved."""
    total = 0.0
    for node in seen:
        total += sums[node]
    if total == 0:
        return 0.0
    unmoved = 0.0
    for place in range(N_KEPT):
        unmoved += min(row[place]["value"], sums[row[place]["node"]] / total)
        row[place]["value"] = 0

    for node in seen:  # An insertion sort, largest first.
        value = sums[node] / total
        sums[node] = 0
        place = N_KEPT - 1
        if value < NEGLIGIBLE * row[0]["value"] or value <= row[place]["value"]:
            continue
        while place > 0 and row[place - 1]["value"] < value:
            row[place] = row[place - 1]
            place -= 1
        row[place]["node"] = node
        row[place]["value"] = value

    kept = 0.0
    for place in range(N_KEPT):
        kept += row[place]["value"]
    for place in range(N_KEPT):
        row[place]["value"] /= kept
    return kept - unmoved
