"""One run: sweep until the choices hold, and keep the best that were seen."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from scap_core._engine.max_sum import MaxSum
from scap_core._engine.ranking import Ranking
from scap_core._engine.rows import Rows, StoredRows
from scap_core._engine.sum_product import SumProduct
from scap_core._input.params import Params
from scap_core._runtime.compile import in_place_kernel
from scap_core._runtime.progress import Progress

COLDEST = 1e-20  # Below this 1 / T times a similarity could overflow float32, and the engines agree anyway.


@dataclass(frozen=True)
class Run:
    choices: np.ndarray  # per row its column, or -1 if it has nobody to pick
    energy: float
    converged: bool
    n_iter: int
    likeliest: Ranking | None = None  # above zero temperature, if asked for: each row's picks by ln P


def run(
    rows: Rows,
    penalties: np.ndarray,
    params: Params,
    key: tuple[int, ...],
    progress: Progress,
    n_ranked: int = 0,
    until_best_holds: bool = False,
) -> Run:
    """Pass messages in random order, drawn from the seed and `key`, until the choices hold.

    The run ends on the choices of lowest energy that it saw, or above zero temperature on those that held. Where
    many exemplars are almost equally good, choices flicker for ever; `until_best_holds` waits for no better ones.
    """
    warm = params.temperature > COLDEST
    engine = SumProduct(rows, penalties, params.temperature) if warm else MaxSum(rows, penalties)
    rng = np.random.default_rng([params.random_state or 0, *key])
    previous, picked = engine.choices.copy(), np.empty(rows.shape[1], np.bool_)
    best, lowest, held, n_iter = previous.copy(), np.inf, 0, 0
    while n_iter < params.max_iter and held < params.convergence_iter:
        for block in rows.blocks(rng.permutation(rows.shape[0])):
            progress.report(n_iter / params.max_iter)
            engine.update(block)
        energy, changed = _take_stock(engine.choices, engine.gains, penalties, previous, picked)
        n_iter, held = n_iter + 1, 0 if (energy < lowest if until_best_holds else changed) else held + 1
        if energy < lowest or (warm and held == params.convergence_iter and not changed):
            best, lowest = previous.copy(), energy
        if not changed and isinstance(engine, MaxSum) and engine.at_rest():  # Further sweeps would repeat this one.
            skipped = min(params.convergence_iter - held, params.max_iter - n_iter)
            n_iter, held = n_iter + skipped, held + skipped
    likeliest = _likeliest(engine, rows, n_ranked, progress) if warm and n_ranked else None
    return Run(best, lowest, held == params.convergence_iter, n_iter, likeliest)


def marginals(similarities: sp.csr_array, penalties: np.ndarray, params: Params, progress: Progress) -> sp.csr_array:
    """Return P(i picks j) for each stored similarity, once the availabilities hold still. The temperature is above 0.

    With no ties to break, the order of the rows hardly matters, so they are visited as they lie in memory.
    """
    rows = StoredRows.of(similarities)
    engine = SumProduct(rows, penalties, params.temperature)
    logs = np.empty_like(rows.values)
    for sweep in range(params.max_iter):
        for block in rows.blocks(np.arange(rows.shape[0])):
            progress.report(sweep / params.max_iter)
            engine.update(block, logs)
        if engine.at_rest():
            break
    return sp.csr_array((np.exp(logs, out=logs), similarities.indices, similarities.indptr), similarities.shape)


def _likeliest(engine: MaxSum | SumProduct, rows: Rows, count: int, progress: Progress) -> Ranking:
    ranking, record = Ranking(rows.shape, count), np.empty(0, np.float32)
    for block in rows.blocks(np.arange(rows.shape[0])):
        progress.report(1)
        record = record if len(record) else np.empty_like(block.values)
        engine.update(block, record)
        ranking.add(block._replace(values=record))
    return ranking


@in_place_kernel
def _take_stock(
    choices: np.ndarray, gains: np.ndarray, penalties: np.ndarray, previous: np.ndarray, picked: np.ndarray
) -> tuple[float, bool]:
    """Return the energy H and whether any choice differs from `previous`, which then holds the choices."""
    energy, changed = 0.0, False
    for j in range(len(picked)):
        picked[j] = False
    for i in range(len(choices)):
        j = choices[i]
        changed |= j != previous[i]
        previous[i] = j
        if j >= 0:
            energy += (0.0 if picked[j] else penalties[j]) - gains[i]
            picked[j] = True
    return energy, changed
