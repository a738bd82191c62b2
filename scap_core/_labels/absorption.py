"""Where the picks lead: the absorption probabilities of the Markov chain that the marginals form.

    F(i, c) = P(i picks c) + sum over j of P(i picks j) * F(j, c)

It is solved by Gauss-Seidel sweeps over the points whose neighbours still change.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from scap_core._input.blocks import spans
from scap_core._input.params import Params
from scap_core._labels.short_rows import N_KEPT, NEGLIGIBLE, as_csr, empty_table, keep_largest, scratch_for
from scap_core._labels.tables import add_to_sum, csr_arrays
from scap_core._runtime.compile import ROWS_AHEAD, in_place_kernel, prefetch, prefetch_row
from scap_core._runtime.progress import Progress

SETTLED = N_KEPT * NEGLIGIBLE  # A smaller change of a row wakes no neighbour.


def absorption_probabilities(
    steps: sp.csr_array,
    step_scale: np.ndarray,
    node_picks: sp.csr_array,
    order: np.ndarray,
    params: Params,
    progress: Progress,
) -> sp.csr_array:
    """Return F, points by nodes. P(i picks j) is `step_scale[i] * steps[i, j]`, and P(i picks c) is `node_picks`.

    Rows sum to 1, but for those of the points whose picks lead to no node, which are empty.
    """
    n_points, n_nodes = node_picks.shape
    table = empty_table(n_points)
    scratch = scratch_for(n_nodes)
    chain = csr_arrays(steps), csr_arrays(node_picks)
    order = order.astype(np.int32)
    step_scale = step_scale.astype(np.float32)

    # Each point starts from its own picks of nodes.
    _sweep(
        np.arange(n_points, dtype=np.int32), chain, np.zeros_like(step_scale), np.ones(n_points, bool), scratch, table
    )
    awake = step_scale > 0
    for sweep in range(params.max_iter):
        for span in spans(n_points, 2**17):
            progress.report(sweep / params.max_iter)
            _sweep(order[span], chain, step_scale, awake, scratch, table)
        if not awake.any():
            break
    return as_csr(table, n_nodes)


@in_place_kernel
def _sweep(
    points: np.ndarray, chain: tuple, step_scale: np.ndarray, awake: np.ndarray, scratch: tuple, table: np.ndarray
) -> None:
    """Update the rows of F of the points that are awake. A row that changes wakes the point's neighbours."""
    (bounds, neighbors, steps), (pick_bounds, picked, picks) = chain
    sums, seen = scratch
    last = len(points) - 1
    for turn, i in enumerate(points):
        soon = points[min(turn + ROWS_AHEAD, last)]
        if awake[soon]:  # The rows lie scattered in memory, and waiting for them would take most of the time.
            prefetch_row(chain[0], soon)
            prefetch_row(chain[1], soon)
        if not awake[i]:
            continue
        awake[i] = False
        n_seen = 0
        for entry in range(pick_bounds[i], pick_bounds[i + 1]):
            n_seen = add_to_sum(picked[entry], picks[entry], sums, seen, n_seen)
        edges = range(bounds[i], bounds[i + 1] if step_scale[i] > 0 else bounds[i])
        for edge in edges:
            prefetch(table, np.intp(neighbors[edge]) * N_KEPT)
        for edge in edges:
            j = np.uint32(neighbors[edge])
            step = step_scale[i] * steps[edge]
            for place in range(N_KEPT):
                kept = table[j, place]
                if kept["value"] == 0:
                    break
                n_seen = add_to_sum(kept["node"], step * kept["value"], sums, seen, n_seen)
        if keep_largest(sums, seen[:n_seen], table[i]) > SETTLED:
            for edge in edges:
                awake[np.uint32(neighbors[edge])] = True
