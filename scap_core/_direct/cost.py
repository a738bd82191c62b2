"""Estimate what the direct affinity will take, and refuse what is out of reach."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from scap_core._problem.problem import Problem
from scap_core._runtime.limits import refuse_if_too_large, refuse_if_too_slow
from scap_core._runtime.threads import thread_count

SECONDS_PER_PAIR, SECONDS_PER_PRODUCT = 5e-10, 3e-11  # On one thread: rough, and only used to refuse.
WARM_COST = 10  # About how many times as long a sweep takes above zero temperature.
VOTES_TO_SCAN, VOTES_TO_COUNT = 30, 10  # Typical from some hundreds of points up.
SWEEPS_PER_CONVERGENCE_ITER = 10  # So that a generous `max_iter`, which few runs reach, is not held against a call.


def refuse_if_out_of_reach(problem: Problem, scans: bool) -> None:
    params, matrix, n_points = problem.params, problem.matrix, problem.n_points
    pairs = float(matrix.nnz if sp.issparse(matrix) else n_points * np.count_nonzero(~problem.known.given))
    per_pair = SECONDS_PER_PAIR * (WARM_COST if params.temperature else 1)
    threads = min(params.n_runs, thread_count(params.n_jobs))
    if features := problem.features:
        per_pair += SECONDS_PER_PRODUCT * (features.table.nnz / n_points if features.is_sparse else features.n_columns)
    else:
        tables = 1 + 2 * threads if params.temperature else 1  # A warm run stores its requests and its probabilities.
        refuse_if_too_large("X", 4 * pairs * tables, "Pass features with a `metric`, or a sparse matrix.")
    n_votes = VOTES_TO_SCAN if scans else VOTES_TO_COUNT if params.n_clusters else 1
    n_runs = n_votes * params.n_runs
    sweeps = n_runs * min(params.max_iter, SWEEPS_PER_CONVERGENCE_ITER * params.convergence_iter) / threads
    remedy = f"It compares {pairs:.1e} pairs of points in every sweep. Use affinity='walk'"
    remedy += ", or give a `penalty` and n_runs=1." if n_runs > 1 else "."
    refuse_if_too_slow("affinity='direct'", pairs * per_pair * sweeps, remedy)
