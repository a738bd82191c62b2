"""`cluster`, `scan` and `clear_cache`."""

from __future__ import annotations

from typing import Any

from scap_core._direct.solver import DirectSolver
from scap_core._input.params import SCALE_FIELDS, Params
from scap_core._input.signature import takes_params
from scap_core._problem.problem import Problem, check_problem
from scap_core._result import Result, make_result
from scap_core._runtime.progress import Callback, Progress, reporting
from scap_core._scan import Scan, Solver
from scap_core._walk.memory import forget
from scap_core._walk.solver import WalkSolver

DATA_HELP = """X : array, DataFrame, sparse matrix, or Dask or Zarr array
    Points by features. With metric='precomputed', a graph or similarity matrix. May be None if `graph` is given.
labels : sequence, optional
    A known label per point. None, NaN, pd.NA, "" and -1 mean unknown. A given label is never changed.
graph : sparse matrix, optional
    A ready neighbour graph of `X`, which saves building one.
hints : DataFrame, array or sequence, optional
    Guesses that the data may overrule: probabilities with a column per class, or one guess per point. NaN or None
    says nothing, and a row near zero says "none of these". A hinted class may get no points.
evidence : Markers, Evidence, or a list of them, optional
    Hints from a source that can also test whether a group of points is of a class at all.
batches : sequence, optional
    The batch of each point. A class is then one cluster across batches, and is new only if it differs by more than
    its batch does.
unlabeled : value or list of values, optional
    More values of `labels` and `hints` that mean unknown.
progress : function of (fraction, message), or bool, optional
    The function is called now and then; if it returns False, the call raises `Cancelled`. By default a long call
    shows a bar in a terminal or notebook. True always shows it, and False never.
warn : bool, default True
    Warn of each finding. They are in `Result.findings` either way."""


def _takes_data(function: Any) -> Any:
    function.__doc__ = (function.__doc__ or "").replace("{data}", DATA_HELP)
    return function


@_takes_data
@takes_params
def cluster(
    X: Any,
    labels: Any = None,
    *,
    graph: Any = None,
    hints: Any = None,
    evidence: Any = None,
    batches: Any = None,
    unlabeled: Any = None,
    progress: Callback | bool | None = None,
    warn: bool = True,
    **params: Any,
) -> Result:
    """Cluster points by soft-constraint affinity propagation, from as many known labels as there are.

    Parameters
    ----------
    {data}
    {params}

    Returns
    -------
    Result
    """
    settings = Params.from_dict(params)
    with reporting(progress) as whole:
        checking = whole.part(0, 0.02, "checking the input")
        problem = check_problem(X, graph, labels, hints, evidence, batches, unlabeled, settings, checking, warn)
        scans = settings.affinity == "walk" or all(getattr(settings, name) is None for name in SCALE_FIELDS)
        solver, rest = _prepare(problem, scans, whole)
        if scans:
            found = Scan(problem, solver, rest)
            found.plateaus = ()  # They point back at it, a cycle that would hold the graph until a garbage collection.
            return found.result
        return make_result(problem, solver.solve(problem.params, problem.findings, rest), None)


@_takes_data
@takes_params
def scan(
    X: Any,
    labels: Any = None,
    *,
    graph: Any = None,
    hints: Any = None,
    evidence: Any = None,
    batches: Any = None,
    unlabeled: Any = None,
    progress: Callback | bool | None = None,
    warn: bool = True,
    **params: Any,
) -> Scan:
    """Count the clusters at every scale, and find the plateaus where they hold still.

    Parameters
    ----------
    {data}
    {params}

    Returns
    -------
    Scan
    """
    settings = Params.from_dict(params)
    with reporting(progress) as whole:
        checking = whole.part(0, 0.02, "checking the input")
        problem = check_problem(X, graph, labels, hints, evidence, batches, unlabeled, settings, checking, warn)
        return Scan(problem, *_prepare(problem, True, whole))


def clear_cache() -> None:
    """Free the graph and the tree that are kept from the last call.

    They are kept for a table of 10,000 to 300,000 points whose graph SCAP built, so that a call with more labels or
    another `resolution` is quick. Results do not depend on them.
    """
    forget()


def _prepare(problem: Problem, scans: bool, progress: Progress) -> tuple[Solver, Progress]:
    """Return the affinity's solver, and the stretch of `progress` that is left for it."""
    if problem.params.affinity == "walk":
        return WalkSolver(problem, progress.part(0.02, 0.8)), progress.part(0.8, 1, "settling the clusters")
    return DirectSolver(problem, scans), progress.part(0.02, 1, "passing messages")
