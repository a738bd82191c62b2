"""Seeded searches for input, however tiny or degenerate, that breaks what every result promises."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from scap_core import cluster
from tests.core.engine.driving import as_sparse
from tests.core.invariants import assert_sound, energy_of

pytestmark = [pytest.mark.integration, pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")]
seeded = settings(max_examples=120, derandomize=True, deadline=None, database=None)
both = pytest.mark.parametrize("affinity", ["walk", "direct"])


@st.composite
def calls(draw):
    """A size, a generator for the data, labels, and keywords."""
    n, rng = draw(st.integers(1, 6) | st.integers(7, 60)), np.random.default_rng(draw(st.integers(0, 10**6)))
    labels = np.where(rng.random(n) < draw(st.sampled_from([0, 0.1, 0.5, 1])), rng.choice([7, 0, 3], n), -1)
    scale = draw(
        st.sampled_from([{}, {"penalty": 0.0}, {"penalty": 1e12}])
        | st.fixed_dictionaries({"n_clusters": st.integers(1, 12)})
        | st.fixed_dictionaries({"resolution": st.sampled_from([0.01, 0.5, 3, 100])})
        | st.fixed_dictionaries({"penalty": st.sampled_from([0.1, 1, 5])})
    )
    optional = {
        "temperature": st.sampled_from([1e-4, 0.3, 50]),
        "label_penalty": st.sampled_from([0, 2, 1e6]),
        "min_cluster_size": st.sampled_from([1, 5, 100]),
        "n_neighbors": st.sampled_from([2, 5]),
        "max_iter": st.sampled_from([1, 20]),
        "discover": st.just(bool(labels.max() < 0)),
    }
    keywords = draw(st.fixed_dictionaries({"n_runs": st.sampled_from([1, 2, 3])}, optional=optional))
    return n, rng, labels, scale | keywords | {"n_jobs": 1}


@both
@seeded
@given(calls(), st.sampled_from(["noise", "clumps", "grid", "copies", "same"]), st.integers(1, 4))
def test_results_from_features_are_sound(affinity, call, kind, n_columns):
    n, rng, labels, keywords = call
    X = rng.normal(size=(n, n_columns))
    X = {
        "noise": X,
        "clumps": X + 30 * rng.integers(4, size=(n, 1)),
        "grid": X.round(),
        "copies": X[rng.integers(n // 2 + 1, size=n)],
        "same": np.ones_like(X),
    }[kind]
    X.flags.writeable = labels.flags.writeable = False
    result = cluster(X, labels, affinity=affinity, **keywords)

    assert_sound(result, labels, stranded=affinity == "walk" and not keywords.get("discover", True))
    assert n == 1 or np.array_equal(result.exemplars == np.arange(n), labels != -1)
    copies = (cdist(X, X) == 0) & (labels == -1) & (labels == -1)[:, None]
    assert np.all((result.labels == result.labels[:, None])[copies])
    assert keywords.get("discover", True) or None not in result.names
    if affinity == "direct":
        assert result.energy == pytest.approx(energy_of(result, -cdist(X, X)), rel=1e-6, abs=1e-6)
        sizes = np.bincount(result.labels)[[name is None for name in result.names]]
        assert result.n_clusters == 1 or np.all(sizes >= keywords.get("min_cluster_size", 2))


@both
@seeded
@given(calls(), st.sampled_from([0, 0.05, 0.2, 1]), st.booleans(), st.booleans(), st.booleans())
def test_results_from_matrices_are_sound(affinity, call, density, symmetric, tied, sparse):
    n, rng, labels, keywords = call
    S = rng.integers(3, size=(n, n)).astype(float) if tied else rng.exponential(size=(n, n))
    S[rng.random((n, n)) >= density] = -np.inf
    S = np.maximum(S, S.T) if symmetric else S
    X = as_sparse(S) if sparse else S.clip(min=0) if affinity == "walk" else S.copy()
    for array in (X.data, X.indices, X.indptr) if sparse else (X,):
        array.flags.writeable = False
    result = cluster(X, labels, affinity=affinity, metric="precomputed", **keywords)

    assert_sound(result, labels, stranded=not keywords.get("discover", True))
    assert keywords.get("discover", True) or None not in result.names
    if affinity == "direct":
        assert result.energy == pytest.approx(energy_of(result, S), rel=1e-6, abs=1e-6)


@both
@settings(seeded, max_examples=25)
@given(calls())
def test_the_resolved_params_repeat_the_run_on_any_number_of_threads(affinity, call):
    n, rng, labels, keywords = call
    X = rng.normal(size=(n, 2)) + 6 * rng.integers(3, size=(n, 1))
    first = cluster(X, labels, affinity=affinity, random_state=rng, **keywords)
    again = cluster(X, labels, **first.params.to_dict() | {"n_jobs": 3})
    for field in ("labels", "exemplars", "confidence", "probabilities", "energy", "n_iter"):
        assert np.array_equal(getattr(first, field), getattr(again, field)), field
