"""Walk similarity between metacells, and SCAP's runs on it for ever longer walks."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.sparse.csgraph import connected_components

from scap_core._engine.clusters import components
from scap_core._engine.rows import StoredRows
from scap_core._engine.run import Run, run
from scap_core._input.params import Params
from scap_core._problem.problem import Problem
from scap_core._runtime.progress import Progress
from scap_core._tree.evidence import Judge
from scap_core._tree.metacells import Metacells

PENALTY_PER_POINT = 5e-4  # The length of the walks sets the scale. From 3e-4 to 3e-3 this changes little.
SHORTEST_WALK = 2.0  # Steps. A shorter walk seldom leaves its metacell.
MIXED = 4.0  # Relaxation times, after which walks have forgotten their start and the ladder ends.
SLOWEST_RATE = 1e-7  # Slower modes count as separate components, which bounds the ladder at 25 rungs.
FADED = 12.0  # A mode that has decayed by e^-12 is below UNLIKELY, and is left out.
UNLIKELY = 1e-5  # The floor on P / pi: about what float32 sums of the modes can resolve.


@dataclass(frozen=True)
class Walks:
    """The continuous-time walk on the linked metacells, by its modes."""

    rates: np.ndarray
    modes: np.ndarray
    sizes: np.ndarray
    forbidden: np.ndarray

    @classmethod
    def on(cls, cells: Metacells, judge: Judge) -> Walks:
        linked = cells.linked
        links = cells.graph[linked][:, linked]
        weights, roots = links.toarray().astype(float), np.sqrt(cells.volumes[linked])
        rates, modes = np.linalg.eigh((np.diag(weights.sum(axis=1)) - weights) / roots / roots[:, None])
        part = connected_components(links, directed=False)[1]
        forbidden = part != part[:, None]
        # The points of a metacell that stands apart may pick among themselves.
        np.fill_diagonal(forbidden, ~cells.stand_apart(judge)[linked])
        modes *= np.linalg.norm(roots) / roots[:, None]
        return cls(rates.clip(0), modes.astype(np.float32), cells.sizes[linked].astype(np.float32), forbidden)

    @property
    def lengths(self) -> np.ndarray:
        """The ladder: each walk twice as long as the last, until the slowest has mixed."""
        slowest = self.rates[self.rates > SLOWEST_RATE].min(initial=1)
        return SHORTEST_WALK * 2.0 ** np.arange(max(1, np.log2(MIXED / slowest / SHORTEST_WALK)))

    def similarities(self, length: float) -> StoredRows:
        """S(a, b) = size(a) ln(P(a to b) / pi(b)): how much likelier than chance a walk from a ends in b."""
        alive = self.rates * length < FADED
        modes = self.modes[:, alive]
        odds = (modes * np.exp(-length * self.rates[alive]).astype(np.float32)) @ modes.T
        similarities = np.log(np.maximum(odds, UNLIKELY, out=odds), out=odds) * self.sizes[:, None]
        similarities[self.forbidden] = -np.inf
        return StoredRows.of(similarities)


def climb(walks: Walks, lengths: np.ndarray, penalty: float, problem: Problem, progress: Progress) -> list[Run]:
    """Return `n_runs` runs for each length of walk."""
    rungs = problem.map(partial(_runs, walks, penalty, problem.params), list(enumerate(lengths)), progress)
    return [one for rung in rungs for one in rung]


def votes(runs: list[Run]) -> np.ndarray:
    """Return, for each pair of linked metacells, the share of the runs that put them in one cluster."""
    together = np.zeros((len(runs[0].choices),) * 2, np.int32)
    for one in runs:
        clusters = components(one.choices)
        together += clusters == clusters[:, None]
    return together / len(runs)


def _runs(walks: Walks, penalty: float, params: Params, progress: Progress, rung: tuple[int, float]) -> list[Run]:
    rows = walks.similarities(rung[1])
    penalties = np.full(rows.shape[1], penalty)
    return [run(rows, penalties, params, (rung[0], k), progress, until_best_holds=True) for k in range(params.n_runs)]
