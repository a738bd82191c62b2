"""A second call on the same features reuses their tree, and gives what a first call would."""

import gc
import warnings
import weakref

import numpy as np
import pytest
from sklearn.datasets import make_blobs

from scap_core import clear_cache, cluster
from scap_core._walk import memory

X, TRUTH = make_blobs(600, n_features=6, centers=4, cluster_std=3, random_state=0)
FEW, MORE = (np.where(np.arange(600) < count, TRUTH, -1) for count in (3, 12))


@pytest.fixture
def searches(monkeypatch):
    calls, search = [], memory.neighbor_graph
    monkeypatch.setattr(memory, "FEWEST_POINTS", 0)
    monkeypatch.setattr(memory, "neighbor_graph", lambda *arguments: calls.append(1) or search(*arguments))
    yield calls
    clear_cache()


@pytest.mark.parametrize("change", [{}, {"resolution": 2.0}, {"discover": False}])
@pytest.mark.slow
def test_more_labels_give_the_answer_of_a_fresh_run_without_a_search(searches, change):
    cluster(X, FEW)
    again = cluster(X.copy(), MORE, **change)
    assert len(searches) == 1
    clear_cache()
    fresh = cluster(X, MORE, **change)
    assert len(searches) == 2
    for name in ("labels", "confidence", "exemplars", "levels", "support"):
        assert np.array_equal(getattr(again, name), getattr(fresh, name))


@pytest.mark.parametrize("change", [{"n_neighbors": 10}, {"metric": "cosine"}, {"random_state": 5}])
@pytest.mark.slow
def test_other_settings_start_afresh(searches, change):
    cluster(X)
    cluster(X, **change)
    assert len(searches) == 2


def test_one_value_changed_in_place_starts_afresh(searches):
    table = X.copy()
    cluster(table)
    table[311, 2] += 1e-6
    cluster(table)
    assert len(searches) == 2


def test_clearing_the_cache_frees_the_graph_though_the_result_lives_on(searches):
    result = cluster(X, FEW)
    (tree,) = map(weakref.ref, memory._last.values())
    clear_cache()
    gc.collect()
    assert tree() is None
    assert len(result.labels) == len(X)


def test_a_chosen_count_of_neighbours_is_not_capped_without_a_word():
    with pytest.warns(UserWarning, match="`n_neighbors` is 30, but 10 are used"):
        capped = cluster(X[:60], n_neighbors=30)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for count in ({}, {"n_neighbors": 10}):
            assert np.array_equal(cluster(X[:60], **count).exemplars, capped.exemplars)
