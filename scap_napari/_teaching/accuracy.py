"""Estimate accuracy from a person's own names, by cross-validation."""

import numpy as np
import pandas as pd
from scipy.stats import binomtest

from scap_core import cluster
from scap_napari._clustering.problem import names_of
from scap_napari._clustering.run import Run
from scap_napari._layers.census import Report, part_of, steps_of
from scap_napari._layers.wording import counted

MOST_RUNS = 50  # More names are left out in this many groups, which bounds the wait.


def _left_out_in_turn(run: Run, report: Report) -> pd.Series:
    """Return the class that each named row takes without its name, or "" for a new cluster.

    The only name of a class is not left out, since nothing could bring it back. Nor are a teaching's exemplars.
    """
    problem = run.problem
    known = pd.Series(pd.Categorical([]) if problem.known is None else problem.known)
    tested = known[known.notna() & known.duplicated(keep=False) & (known.index < problem.n_objects)]
    if known.nunique() < 2 or tested.empty:
        raise ValueError("There are too few names to check. Name two objects or more in each of at least two classes.")
    rows = tested.sort_values(kind="stable").index  # By class, so that each group takes a like share of each.
    found, n_runs = pd.Series("", tested.index, dtype=object), min(len(rows), MOST_RUNS)
    for turn, step in enumerate(steps_of(part_of(report, 0, 1, "leaving out each name in turn"), n_runs)):
        hidden = rows[turn::n_runs]
        result = cluster(problem.matrix, known.mask(known.index.isin(hidden)).array, progress=step, **problem.arguments)
        if not turn:  # The other turns would say much the same.
            run.own(result)
        found[hidden] = names_of(result)[hidden]
    return found


def estimate_accuracy(run: Run, report: Report) -> str:
    """Give the share of names that come back, its Wilson interval, and each class's mistakes. Changes no layer."""
    found = _left_out_in_turn(run, run.prepare(report))
    given = np.asarray(run.problem.known)[found.index]
    right = int((found == given).sum())
    low, high = binomtest(right, len(found)).proportion_ci(method="wilson")
    share = f"{right / len(found):.0%} (95% interval {low:.0%} to {high:.0%})"
    lines = [f"Left out in turn, {right:,} of {counted(len(found), 'name')} came back: {share}."]
    for name, taken in found.groupby(given):
        misses = taken[taken != name].value_counts()
        went = "".join(f", {count} to {repr(other) if other else 'a new cluster'}" for other, count in misses.items())
        lines.append(f"    '{name}': {len(taken) - misses.sum()} of {len(taken)}{went}")
    return "\n".join(lines)
