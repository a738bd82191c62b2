"""The direct affinity, from a problem to its scan and its answers."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from scap_core._answer import Answer, Level
from scap_core._clusters import components
from scap_core._direct.evidence import make_answer
from scap_core._direct.nodes import Nodes
from scap_core._direct.rewire import dissolve
from scap_core._direct.vote import Vote, vote
from scap_core._input.limits import refuse_if_too_large, refuse_if_too_slow
from scap_core._input.problem import Problem
from scap_core._parallel import thread_count
from scap_core._params import Params
from scap_core._plateaus import FEWEST_LEVELS, Stretch, is_plateau, stretches
from scap_core._progress import Progress

STEP = 2**0.25  # Between the penalties of a scan. The published plateaus span a factor of about 2.
REFERENCE = 1 / 6  # Times depth * sqrt(N), the penalty at resolution 1: amid the published planted plateau.
REFINEMENTS = 4  # Bisections between two penalties of the scan, in search of an exact count.
PLATEAU_REACH = 6  # The most steps that are tried, past the first with the wanted count, to find its middle.
SECONDS_PER_PAIR, SECONDS_PER_PRODUCT = 5e-10, 3e-11  # On one thread: rough, and only used to refuse.
WARM_COST = 6  # Times as long as at zero temperature.
VOTES_TO_SCAN, VOTES_TO_COUNT = 40, 12


class DirectSolver:
    def __init__(self, problem: Problem, scans: bool) -> None:
        _refuse_if_out_of_reach(problem, scans)
        self._nodes, self._votes = Nodes(problem), dict[float, Vote]()
        spread, n_rows = self._nodes.spread, max(1, self._nodes.weights.sum())
        self._reference = REFERENCE * spread.depth * np.sqrt(n_rows)
        # Below the gap between a point's best two picks a penalty changes little, and above `highest` nothing.
        lowest, highest = min(spread.gap, self._reference), spread.reach * n_rows
        steps = np.arange(*np.log([lowest / self._reference, STEP * highest / self._reference]) // np.log(STEP))
        self._resolutions = STEP**-steps
        matrix = problem.matrix
        parts = sp.csgraph.connected_components(matrix, directed=False)[0] if sp.issparse(matrix) else 1
        self._fewest = max(problem.known.n_classes, parts)

    def survey(self, progress: Progress) -> tuple[list[Level], list[Stretch]]:
        levels: list[Level] = []
        weights = np.r_[self._nodes.weights, np.ones(self._nodes.problem.known.n_classes)]
        for k, resolution in enumerate(self._resolutions):
            found = self._vote(self._reference / resolution, _share(progress, k, len(self._resolutions)))
            levels.insert(0, Level(float(resolution), found.clusters, weights, found.n_clusters))
            if found.n_clusters <= self._fewest:
                break
        plateaus = [stretch for stretch in stretches(levels) if is_plateau(stretch)]
        # The coarsest level would hold for ever. It is the answer if nothing else holds longer than chance allows.
        if not any(stretch.first == 0 for stretch in plateaus):
            length = FEWEST_LEVELS + (0.5 if self._nodes.problem.known.n_classes else -0.5)
            plateaus.append(Stretch(0, 0, 0, min(1, length / len(levels))))
        return levels, sorted(plateaus, key=lambda stretch: (-stretch.stability, -stretch.first))

    def solve(self, params: Params, progress: Progress) -> Answer:
        if params.n_clusters is not None:
            penalty, found = self._with_count(params.n_clusters if params.discover else 0, progress)
            return make_answer(self._nodes, found, penalty, params, progress.part(1, 1))
        if params.penalty is None and params.resolution is None:
            levels, plateaus = self.survey(progress)
            params = replace(params, resolution=levels[plateaus[0].middle].resolution)
        penalty = float(self._reference / params.resolution if params.resolution else params.penalty or 0)
        found = self._vote(penalty, progress)
        return make_answer(
            self._nodes, found, penalty, replace(params, resolution=None, penalty=penalty), progress.part(1, 1)
        )

    def _vote(self, penalty: float, progress: Progress) -> Vote:
        if penalty not in self._votes:
            self._votes[penalty] = vote(self._nodes, penalty, progress)
        return self._votes[penalty]

    def _with_count(self, count: int, progress: Progress) -> tuple[float, Vote]:
        """Find the middle of the penalties that give this count. If none does, merge clusters from the next above."""
        penalties, count, tried = [0.0, *(self._reference / self._resolutions)], max(count, self._fewest), {}

        def count_at(penalty: float) -> int:
            tried[penalty] = self._vote(penalty, _share(progress, len(tried), VOTES_TO_COUNT))
            return tried[penalty].n_clusters

        low, high = -1, len(penalties) - 1
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if count_at(penalties[middle]) > count else (low, middle)
        for penalty in penalties[high : high + (1 if count == self._fewest else PLATEAU_REACH)]:
            if count_at(penalty) < count:
                break
        finer, coarser = penalties[max(low, 0)], penalties[high]
        for _ in range(REFINEMENTS):
            if any(found.n_clusters == count for found in tried.values()):
                break
            between = (finer + coarser) / 2
            finer, coarser = (between, coarser) if count_at(between) > count else (finer, between)
        if exact := sorted(penalty for penalty, found in tried.items() if found.n_clusters == count):
            return exact[len(exact) // 2], tried[exact[len(exact) // 2]]
        penalty = min(tried, key=lambda p: (tried[p].n_clusters < count, abs(tried[p].n_clusters - count)))
        found, rows = tried[penalty], self._nodes.rows
        choices = dissolve(
            rows, found.choices, found.penalties, lambda pieces: np.bincount(pieces) > 0, progress, fewest=count
        )
        return penalty, replace(found, choices=choices, clusters=components(choices, rows.shape[1]))


def _share(progress: Progress, k: int, n: int) -> Progress:
    return progress.part(min(k / n, 1), min((k + 1) / n, 1))


def _refuse_if_out_of_reach(problem: Problem, scans: bool) -> None:
    params, matrix, n_points = problem.params, problem.matrix, problem.n_points
    pairs = matrix.nnz if sp.issparse(matrix) else n_points * np.count_nonzero(~problem.known.given)
    per_pair = SECONDS_PER_PAIR * (WARM_COST if params.temperature else 1)
    threads = min(params.n_runs, thread_count(params.n_jobs))
    if features := problem.features:
        per_pair += SECONDS_PER_PRODUCT * (features.table.nnz / n_points if features.is_sparse else features.n_columns)
    else:
        remedy = "Pass features with a `metric`, or a sparse matrix."
        refuse_if_too_large("X", 4 * pairs * (2 + threads if params.temperature else 1), remedy)
    n_votes = VOTES_TO_SCAN if scans else VOTES_TO_COUNT if params.n_clusters else 1
    sweeps = n_votes * params.n_runs * min(params.max_iter, 10 * params.convergence_iter) / threads
    remedy = f"It compares all pairs of {n_points:,} points. Use affinity='walk', or give a `penalty` and n_runs=1."
    refuse_if_too_slow("affinity='direct'", float(pairs) * per_pair * sweeps, remedy)
