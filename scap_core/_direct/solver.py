"""The direct affinity, from a problem to its scan and its answers."""

from __future__ import annotations

from dataclasses import replace

from scap_core._direct.cost import refuse_if_out_of_reach
from scap_core._direct.count import with_count
from scap_core._direct.evidence import make_answer
from scap_core._direct.ladder import Ladder
from scap_core._direct.nodes import Nodes
from scap_core._input.params import Params
from scap_core._problem.answer import Answer, Level
from scap_core._problem.plateaus import Stretch
from scap_core._problem.problem import Problem
from scap_core._runtime.findings import Findings
from scap_core._runtime.progress import Progress


class DirectSolver:
    def __init__(self, problem: Problem, scans: bool) -> None:
        refuse_if_out_of_reach(problem, scans)
        self._problem = problem
        self._built: Ladder | None = None

    def survey(self, progress: Progress) -> tuple[list[Level], list[Stretch]]:
        return self._ladder(progress).survey(progress)

    def solve(self, params: Params, findings: Findings, progress: Progress) -> Answer:
        ladder = self._ladder(progress)
        if params.n_clusters is not None:
            found = with_count(ladder, params.n_clusters if params.discover else 0, progress)
        else:
            found = ladder.vote(self._penalty(params, progress), progress)
            params = replace(params, resolution=None, penalty=found.penalty)
        return make_answer(ladder.nodes, found, params, findings, progress.part(1, 1))

    def _penalty(self, params: Params, progress: Progress) -> float:
        """With no scale given: that of the default plateau, or with no plateau, the coarsest level's."""
        if params.penalty is not None:
            return params.penalty
        resolution = params.resolution
        if resolution is None:
            levels, plateaus = self.survey(progress)
            resolution = levels[plateaus[0].middle if plateaus else 0].resolution
        return self._ladder(progress).reference / resolution

    def _ladder(self, progress: Progress) -> Ladder:
        self._built = self._built or Ladder(Nodes(self._problem, progress.part(0, 0)))
        return self._built
