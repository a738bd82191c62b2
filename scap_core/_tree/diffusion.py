"""Similarities between metacells from random walks, and SCAP's runs on them for ever longer walks."""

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
from scap_core._tree.metacells import Metacells
from scap_core._tree.null_model import NullModel

PENALTY_PER_POINT = 5e-4  # The length of the walks sets the scale. From 3e-4 to 3e-3 this changes little.
SHORTEST_WALK = 2.0  # Steps. A shorter walk seldom leaves its metacell.
MIXED = 4.0  # Relaxation times, after which a walk has forgotten its start.
SLOWEST_RATE = 1e-7  # Slower modes count as separate components, so that there are at most 25 lengths.
UNLIKELY = 1e-5  # The floor on P / pi: about what float32 sums of the modes can resolve.


@dataclass(frozen=True)
class Diffusion:
    """The continuous-time random walk on the linked metacells, by the spectrum of their normalised Laplacian."""

    rates: np.ndarray  # the eigenvalues
    modes: np.ndarray  # metacells by eigenvectors
    sizes: np.ndarray
    forbidden: np.ndarray  # metacells by metacells: the picks that are not allowed

    @classmethod
    def on(cls, metacells: Metacells, null_model: NullModel) -> Diffusion:
        linked = metacells.linked
        graph = metacells.graph[linked][:, linked]
        weights = graph.toarray().astype(float)
        laplacian = np.diag(weights.sum(axis=1)) - weights
        roots = np.sqrt(metacells.volumes[linked])
        rates, modes = np.linalg.eigh(laplacian / roots / roots[:, None])
        modes *= np.linalg.norm(roots) / roots[:, None]

        component = connected_components(graph, directed=False)[1]
        forbidden = component != component[:, None]
        # The points of an isolated metacell may pick among themselves.
        np.fill_diagonal(forbidden, ~metacells.are_isolated(null_model)[linked])
        return cls(rates.clip(0), modes.astype(np.float32), metacells.sizes[linked].astype(np.float32), forbidden)

    @property
    def lengths(self) -> np.ndarray:
        """Lengths of walks, each twice the last, until the slowest mode has mixed."""
        slowest = self.rates[self.rates > SLOWEST_RATE].min(initial=1)
        n_lengths = max(1, np.log2(MIXED / slowest / SHORTEST_WALK))
        return SHORTEST_WALK * 2.0 ** np.arange(n_lengths)

    def similarities(self, length: float) -> StoredRows:
        """S(a, b) = size(a) ln(P(a to b) / pi(b)): how much likelier than chance a walk from a ends in b."""
        decays = np.exp(-length * self.rates).astype(np.float32)
        alive = decays > UNLIKELY
        modes = self.modes[:, alive]
        ratios = (modes * decays[alive]) @ modes.T
        similarities = np.log(ratios.clip(min=UNLIKELY)) * self.sizes[:, None]
        similarities[self.forbidden] = -np.inf
        return StoredRows.of(similarities)


def run_at_lengths(
    diffusion: Diffusion, lengths: np.ndarray, penalty: float, problem: Problem, progress: Progress
) -> list[Run]:
    """Return `n_runs` runs of SCAP for each length of walk."""
    by_length = problem.map(partial(_runs, diffusion, penalty, problem.params), list(enumerate(lengths)), progress)
    return [one for runs in by_length for one in runs]


def consensus_matrix(runs: list[Run]) -> np.ndarray:
    """Return, for each pair of linked metacells, the share of the runs that put them in one cluster."""
    together = np.zeros((len(runs[0].choices),) * 2, np.int32)
    for one in runs:
        clusters = components(one.choices)
        together += clusters == clusters[:, None]
    return together / len(runs)


def _runs(
    diffusion: Diffusion, penalty: float, params: Params, progress: Progress, numbered_length: tuple[int, float]
) -> list[Run]:
    number, length = numbered_length
    rows = diffusion.similarities(length)
    penalties = np.full(rows.shape[1], penalty)
    return [run(rows, penalties, params, (number, k), progress, until_best_holds=True) for k in range(params.n_runs)]
