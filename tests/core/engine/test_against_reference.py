"""Both engines follow the plain equations sweep by sweep, from every source of similarity."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.spatial.distance import cdist
from scipy.stats import rankdata

from scap_core import Params
from scap_core._direct import nodes
from scap_core._engine.max_sum import MaxSum
from scap_core._engine.rows import ComputedRows
from scap_core._engine.sum_product import CERTAIN, KEPT_PICKS, SumProduct
from scap_core._input.params import METRICS
from scap_core._problem.problem import check_problem
from scap_core._runtime.progress import Progress
from tests.core.engine.driving import as_sparse, stored, sweep
from tests.core.engine.reference import PlainMaxSum, PlainSumProduct, with_label_nodes

N, N_SWEEPS = 24, 8
FEATURE_METRICS = [metric for metric in METRICS if metric != "precomputed"]
MATRICES = ["symmetric", "asymmetric", "forbidden picks", "sparse", "sparse with stored -inf"]
SOURCES = [*MATRICES, *(f"{metric} {way}" for metric in FEATURE_METRICS for way in ("stored", "on the fly"))]


def matrix_source(kind, rng):
    S = rng.normal(size=(N, N))
    if kind == "symmetric":
        S = (S + S.T) / 2
    elif kind != "asymmetric":
        S[rng.random(S.shape) < 0.1] = 0
        S[rng.random(S.shape) < 0.6] = -np.inf
        S[0] = S[1] = -np.inf  # One point has nobody to pick, and one has no choice.
        S[1, 2], S[:, 0] = 0.5, -np.inf
    if kind == "sparse with stored -inf":
        return sp.csr_array((S.ravel(), np.indices(S.shape).reshape(2, -1))), S
    return as_sparse(S) if kind == "sparse" else S, S


def feature_source(metric, rng, n=N):
    X = rng.normal(size=(n, 12))
    if metric == "spearman":
        return X, -cdist(rankdata(X, axis=1), rankdata(X, axis=1), "correlation")
    return X, -cdist(X, X, "cityblock" if metric == "manhattan" else metric)


def prepare(source, labelled, rng, monkeypatch, n=N):
    """Return the rows that the product makes of a user's input, and the same as a plain matrix."""
    metric = "precomputed" if source in MATRICES else source.split()[0]
    X, S = matrix_source(source, rng) if source in MATRICES else feature_source(metric, rng, n)
    codes = np.full(n, -1)
    if labelled:
        codes[[3, 5, 8, 13, 21]] = 0, 1, 0, 2, 1
    if source.endswith("on the fly"):
        monkeypatch.setattr(nodes, "MOST_STORED", 0)
    params = Params(affinity="direct", metric=metric)
    problem = check_problem(X, None, codes if labelled else None, None, None, None, None, params, Progress())
    rows = nodes.Nodes(problem, Progress()).rows
    assert isinstance(rows, ComputedRows) == source.endswith("on the fly")
    return rows, with_label_nodes(S, codes)


def penalties_for(S, penalty):
    """Label nodes get a penalty of their own."""
    return np.where(np.arange(S.shape[1]) < len(S), penalty, penalty / 2)


def plain_sweep(plain, order):
    return np.array([plain.update(i) for i in order])[np.argsort(order)]


@pytest.mark.parametrize("labelled", [False, True])
@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.many_cases
def test_max_sum_follows_the_equations(source, labelled, monkeypatch):
    rng = np.random.default_rng(0)
    rows, S = prepare(source, labelled, rng, monkeypatch)
    unit, picking = S[np.isfinite(S)].std(), np.isfinite(S).any(axis=1)
    for penalty in (0, 0.5 * unit, 3 * unit):
        penalties = penalties_for(S, penalty)
        engine, plain = MaxSum(rows, penalties), PlainMaxSum(S, penalties)
        for _ in range(N_SWEEPS):
            order = rng.permutation(len(S))
            # A constant added to a row changes nothing, so scores are compared with their row's best.
            ours, theirs = (
                scores[picking] - scores[picking].max(axis=1, keepdims=True)
                for scores in (sweep(engine, rows, order), plain_sweep(plain, order))
            )
            np.testing.assert_allclose(ours, theirs, atol=1e-3 * unit)
            assert np.all(theirs[np.arange(len(theirs)), engine.choices[picking]] > -1e-3 * unit)
            assert np.all(engine.choices[~picking] == -1)


@pytest.mark.parametrize("labelled", [False, True])
@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.many_cases
def test_sum_product_follows_the_equations(source, labelled, monkeypatch):
    rng = np.random.default_rng(0)
    rows, S = prepare(source, labelled, rng, monkeypatch)
    unit, picking = S[np.isfinite(S)].std(), np.isfinite(S).any(axis=1)
    for penalty, temperature in unit * np.array([(0, 0.5), (0.5, 0.1), (3, 0.25), (3, 2)]):
        penalties = penalties_for(S, penalty)
        engine, plain = SumProduct(rows, penalties, temperature), PlainSumProduct(S, penalties, temperature)
        for _ in range(N_SWEEPS):
            order = rng.permutation(len(S))
            ours, theirs = np.exp(sweep(engine, rows, order)), plain_sweep(plain, order)
            np.testing.assert_allclose(ours, theirs, atol=1e-3)
            assert np.all(theirs[picking, engine.choices[picking]] > theirs[picking].max(axis=1) - 1e-3)
            assert np.all(engine.choices[~picking] == -1)


@pytest.mark.parametrize(("penalty", "temperature"), [(0, 0.1), (3, 0.1), (8, 0.2), (2, 0.35)])
def test_in_long_rows_of_mostly_unlikely_picks_every_request_follows_the_equations(penalty, temperature):
    """At the highest temperature some rows have too many contenders to gather them, and some have not."""
    rng = np.random.default_rng(0)
    S = -cdist(rng.uniform(0, 10, (30, 2)), rng.uniform(0, 30, (1000, 2))).astype(np.float32)
    S[rng.random(S.shape) < 0.1] = -np.inf
    S[0, -1] = 0  # The best pick is in the last stretch, which is not full.
    S[1, :-1], S[1, -1] = -np.inf, -1  # This row has no choice.
    rows, penalties = stored(S), np.full(1000, float(penalty))
    engine, plain = SumProduct(rows, penalties, temperature), PlainSumProduct(S.astype(float), penalties, temperature)
    for _ in range(3):
        order = rng.permutation(len(S))
        ours, theirs = np.exp(sweep(engine, rows, order)), plain_sweep(plain, order)
        np.testing.assert_allclose(ours, theirs, atol=1e-4)
        assert np.array_equal(engine.choices, theirs.argmax(axis=1))
    cap = penalty / temperature + float(CERTAIN)
    expected = -np.log(plain.not_B.clip(min=np.exp(-cap)))
    np.testing.assert_allclose(engine.messages.requests, expected.ravel(), rtol=1e-3, atol=1e-12)


@pytest.mark.parametrize(("penalty", "temperature"), [(0.2, 0.1), (1, 0.25), (3, 1)])
@pytest.mark.slow
def test_sum_product_on_the_fly_stays_near_the_equations_beyond_its_kept_picks(penalty, temperature, monkeypatch):
    rng = np.random.default_rng(0)
    rows, S = prepare("euclidean on the fly", False, rng, monkeypatch, n=KEPT_PICKS + 44)
    penalties = penalties_for(S, penalty)
    engine, plain = SumProduct(rows, penalties, temperature), PlainSumProduct(S, penalties, temperature)
    for _ in range(3):
        order = rng.permutation(len(S))
        ours, theirs = np.exp(sweep(engine, rows, order)), plain_sweep(plain, order)
        assert np.abs(ours - theirs).max() < 1 / KEPT_PICKS
