"""The public `Scan` and its `Plateau`s."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from scap_core._input.params import Params
from scap_core._problem.answer import Answer, Level
from scap_core._problem.plateaus import Stretch
from scap_core._problem.problem import Problem
from scap_core._result import Result, make_result
from scap_core._runtime.findings import Findings
from scap_core._runtime.progress import Progress


class Solver(Protocol):
    """An affinity, prepared for one problem."""

    def survey(self, progress: Progress) -> tuple[list[Level], list[Stretch]]:
        """Return the levels by rising resolution, and their plateaus: the default one, then by falling stability."""

    def solve(self, params: Params, findings: Findings, progress: Progress) -> Answer:
        """Cluster at the scale that `params` sets, or that the data choose."""


@dataclass(frozen=True, eq=False)
class Plateau:
    """A range of resolution, `low` to `high`, over which the clusters hold still. `resolution` stands for it.

    `stability` is the share of the scan that the range covers. Under affinity="direct" a resolution counts less if its
    runs disagree, or if its clusters part many points from their nearest neighbours.
    """

    n_clusters: int
    resolution: float
    low: float
    high: float
    stability: float
    _scan: Scan = field(repr=False)

    @property
    def result(self) -> Result:
        """The clusters on this plateau, worked out on first use."""
        return self._scan.result_at(self.resolution)


class Scan:
    """The cluster count against scale. `scan` makes it.

    Attributes
    ----------
    resolutions, counts
        The resolutions that were tried, rising, and the number of clusters at each.
    plateaus
        The ranges over which the clusters hold still. The first is the default result, and the others follow by falling
        stability. The default need not be the most stable. Under "direct", data without structure have no plateau.
    result
        What `cluster` returns for the same arguments.
    """

    def __init__(self, problem: Problem, solver: Solver, progress: Progress) -> None:
        self._problem, self._solver = problem, solver
        self._results: dict[float, Result] = {}
        levels, stretches = solver.survey(progress.part(0, 0.7))
        self.resolutions = np.array([level.resolution for level in levels])
        self.counts = np.array([level.n_clusters for level in levels])
        self.plateaus = tuple(
            Plateau(
                levels[stretch.middle].n_clusters,
                levels[stretch.middle].resolution,
                levels[stretch.first].resolution,
                levels[stretch.last].resolution,
                float(stretch.stability),
                self,
            )
            for stretch in stretches
        )
        self.result = self._solve(problem.params, progress.part(0.7, 1))

    def result_at(self, resolution: float) -> Result:
        """Return the clusters at any resolution, without scanning again."""
        params = replace(self._problem.params, n_clusters=None, penalty=None, resolution=resolution)
        if params == self.result.params:
            return self.result
        if resolution not in self._results:
            self._results[resolution] = self._solve(params, Progress())
        return self._results[resolution]

    def to_dict(self) -> dict[str, Any]:
        """Return `resolutions`, `counts` and `plateaus` (a dict of columns) as plain arrays, ready to store."""
        columns = {"n_clusters": int, "resolution": float, "low": float, "high": float, "stability": float}
        plateaus: dict[str, np.ndarray] = {
            name: np.array([getattr(p, name) for p in self.plateaus], dtype) for name, dtype in columns.items()
        }
        return {"resolutions": self.resolutions.copy(), "counts": self.counts.copy(), "plateaus": plateaus}

    def _solve(self, params: Params, progress: Progress) -> Result:
        findings = replace(self._problem.findings)  # A copy, since what one scale adds does not hold for another.
        answer = self._solver.solve(params, findings, progress)
        return make_result(replace(self._problem, params=params, findings=findings), answer, self.to_dict())

    def __repr__(self) -> str:
        return f"<Scan: plateaus at {[p.n_clusters for p in self.plateaus]} clusters, the default first>"
