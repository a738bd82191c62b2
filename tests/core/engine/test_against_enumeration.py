"""The engines against exact answers, on problems small enough to list every state."""

import numpy as np
import pytest

from scap_core import Params
from scap_core._engine.max_sum import MaxSum
from scap_core._engine.rows import ComputedRows, StoredRows
from scap_core._engine.run import run
from scap_core._engine.sum_product import SumProduct
from scap_core._runtime.progress import Progress
from tests.core.engine.driving import as_sparse, stored, sweep
from tests.core.engine.reference import all_states, energy, exact_marginals


def complete(n, rng):
    return np.where(np.eye(n, dtype=bool), -np.inf, rng.normal(size=(n, n)))


def tree(n, rng):
    """Each row may pick one column that an earlier row may, and two that none may, so the factor graph has no loop."""
    S = np.full((n, 3 * n + 1), -np.inf)
    for i in range(n):
        S[i, n + np.r_[rng.integers(2 * i + 1), 2 * i + 1, 2 * i + 2]] = rng.normal(size=3)
    return S


def computed(S):
    return ComputedRows(S.shape, lambda rows, out: np.copyto(out, S[rows]))


def settle(engine, rows, n_sweeps=30):
    rng = np.random.default_rng(0)
    return [sweep(engine, rows, rng.permutation(rows.shape[0])) for _ in range(n_sweeps)][-1]


SOURCES = pytest.mark.parametrize("source", [stored, computed, lambda S: StoredRows.of(as_sparse(S))])


@SOURCES
def test_on_a_tree_max_sum_finds_the_lowest_energy(source):
    for rng in map(np.random.default_rng, range(30)):
        S = tree(7, rng)
        penalties = rng.uniform(0, 3, S.shape[1])
        found = run(source(S), penalties, Params(), (), Progress())
        assert found.converged
        assert found.energy == pytest.approx(all_states(S, penalties)[1].min(), abs=1e-4)


@SOURCES
@pytest.mark.parametrize("temperature", [0.05, 0.5, 5])
def test_on_a_tree_the_marginals_are_exact(source, temperature):
    for rng in map(np.random.default_rng, range(10)):
        S = tree(7, rng)
        rows, penalties = source(S), rng.uniform(0, 3, S.shape[1])
        marginals = np.exp(settle(SumProduct(rows, penalties, temperature), rows, 10))
        np.testing.assert_allclose(marginals, exact_marginals(S, penalties, temperature), atol=1e-4)


@pytest.mark.parametrize("penalty", [0.3, 1, 3])
@pytest.mark.slow
def test_with_loops_most_runs_find_the_lowest_energy_and_all_report_their_own(penalty):
    excess, penalties = [], np.full(6, float(penalty))
    for rng in map(np.random.default_rng, range(40)):
        S = complete(6, rng)
        found = run(stored(S), penalties, Params(), (), Progress())
        assert found.energy == pytest.approx(energy(S, penalties, found.choices), abs=1e-4)
        excess.append(found.energy - all_states(S, penalties)[1].min())
    assert min(excess) > -1e-4
    assert np.mean(np.array(excess) < 1e-4) >= 0.8


def test_with_loops_the_marginals_are_near_the_exact_ones():
    errors, penalties = [], np.ones(6)
    for rng in map(np.random.default_rng, range(20)):
        S = complete(6, rng)
        marginals = np.exp(settle(SumProduct(stored(S), penalties, 1.0), stored(S)))
        errors.append(np.abs(marginals - exact_marginals(S, penalties, 1.0)).max())
    assert max(errors) < 0.03


@SOURCES
def test_as_temperature_falls_the_log_probabilities_become_the_max_sum_scores(source):
    S, penalties = complete(20, np.random.default_rng(0)), np.full(20, 2.0)
    rows, allowed = source(S), np.isfinite(S)
    scores = settle(MaxSum(rows, penalties), rows, 3)
    scores -= scores.max(axis=1, keepdims=True)
    gaps = [
        np.abs(T * settle(SumProduct(rows, penalties, T), rows, 3)[allowed] - scores[allowed]).max()
        for T in (1e-1, 1e-2, 1e-3, 1e-4)
    ]
    gaps = [max(gap, 1e-5) for gap in gaps]  # Below this they are float32's rounding.
    assert gaps == sorted(gaps, reverse=True)
    assert gaps[-1] < 1e-2


@SOURCES
@pytest.mark.parametrize(("penalty", "temperature"), [(10, 1e-3), (1e4, 1), (1, 1e-8)])
@pytest.mark.parametrize("n", [20, 400], ids=["short rows", "long rows"])
def test_probabilities_stay_finite_and_sum_to_one_when_beta_p_is_huge(source, penalty, temperature, n):
    S = complete(n, np.random.default_rng(0))
    S[0, 2:] = -np.inf  # A forced pick sends an infinite request.
    rows = source(S)
    log_probabilities = settle(SumProduct(rows, np.full(n, float(penalty)), temperature), rows, 30 if n == 20 else 4)
    assert np.isfinite(log_probabilities[np.isfinite(S)]).all()
    np.testing.assert_allclose(np.exp(log_probabilities).sum(axis=1), 1, atol=1e-3)
