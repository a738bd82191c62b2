"""A kind is one cluster across batches, and is new only if it differs by more than its batch does."""

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score as ari
from sklearn.neighbors import kneighbors_graph

from scap_core import cluster
from tests.core.samples import blobs, some_labels

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
ALL = range(4)


def batched(kinds, sizes=None, shift=2.0, seed=0):
    """Each batch has its `kinds`, and is moved as a whole, and each kind in it a little more."""
    rng, parts = np.random.default_rng(seed), []
    centres = 3 * rng.normal(size=(6, 15))
    for batch, (own, size) in enumerate(zip(kinds, sizes or [50] * len(kinds), strict=True)):
        truth, moved = np.repeat(own, size), centres + shift * (rng.normal(size=15) + 0.15 * rng.normal(size=(6, 15)))
        parts.append((moved[truth] + rng.normal(size=(len(truth), 15)), truth, np.full(len(truth), batch)))
    return map(np.concatenate, zip(*parts, strict=True))


def named(result):
    return np.array([-1 if name is None else name for name in result.names])[result.labels]


LAYOUTS = {
    "two alike": ([ALL, ALL], None),
    "one lacks kinds": ([ALL, [0, 1]], None),
    "one is tiny": ([ALL, ALL], [80, 4]),
    "many": ([ALL] * 12, [40] + [10] * 11),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_one_batch_names_the_others(layout):
    X, truth, batches = batched(*LAYOUTS[layout])
    before = X.copy()
    assert np.array_equal(named(cluster(X, np.where(batches == 0, truth, -1), batches=batches)), truth)
    assert np.array_equal(X, before)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_without_labels_a_kind_is_one_cluster(layout):
    X, truth, batches = batched(*LAYOUTS[layout])
    assert ari(truth, cluster(X, batches=batches).labels) == 1


@pytest.mark.parametrize("seed", range(3))
def test_a_kind_that_the_reference_lacks_is_new_and_one_that_the_query_lacks_gets_none_of_it(seed):
    X, truth, batches = batched([ALL, [0, 1, 2, 4]], seed=seed)
    found = named(cluster(X, np.where(batches == 0, truth, -1), batches=batches))
    assert np.array_equal(found, np.where(truth == 4, -1, truth))


def test_an_integrated_embedding_does_not_get_worse():
    X, truth, batches = batched([ALL, [0, 1, 4], [2, 3, 5]], shift=0)
    assert ari(truth, cluster(X, batches=batches).labels) == 1


def test_batches_in_a_plane():
    X, truth = blobs(0, n_blobs=3, size=100)
    batches = np.arange(len(X)) % 2
    assert ari(truth, cluster(X + [30, 5] * batches[:, None], batches=batches).labels) == 1


@pytest.mark.parametrize("seed", range(3))
def test_kinds_that_no_gap_divides_are_matched_across_a_change_of_scale(seed):
    """Three arms of unlike lengths meet in one point, as in a dimmer image of the same kinds."""
    rng = np.random.default_rng(seed)
    truth, batches, reach = np.arange(600) % 3, np.arange(600) // 300, rng.random(600)
    X = rng.normal(size=(600, 8)) + np.eye(8)[truth] * (np.array([12, 16, 20])[truth] * reach)[:, None]
    X[batches == 1] = 0.8 * X[batches == 1] - 10
    found = named(cluster(X, np.where(batches == 0, truth, -1), batches=batches))
    assert np.mean((found == truth)[(batches == 1) & (reach > 0.3)]) > 0.98


def test_two_batches_of_one_kind_each_are_not_laid_on_each_other():
    X, truth, batches = batched([[0], [1]], [150, 150])
    with pytest.warns(UserWarning, match="share too little"):
        assert ari(truth, cluster(X, batches=batches).labels) == 1


@pytest.mark.parametrize("kinds", [[[0], [1], [2], [3]], [[0, 1], [2], [3, 4, 5]], [[0], [1], [0], [1], [2]]])
@pytest.mark.parametrize("size", [15, 80])
def test_samples_that_were_sorted_by_kind_are_kept_apart_with_a_warning(kinds, size):
    X, truth, batches = batched(kinds, [size] * len(kinds), shift=0)
    with pytest.warns(UserWarning, match="confounded.*kept apart"):
        assert ari(truth, cluster(X, batches=batches).labels) == 1


def test_a_sorted_sample_stays_apart_beside_batches_that_are_corrected():
    X, truth, batches = batched([ALL, ALL, [4]])
    with pytest.warns(UserWarning, match=r"1 of the 3 batches \(as at row 400\)"):
        assert ari(truth, cluster(X, batches=batches).labels) == 1


def test_neighbouring_kinds_that_each_have_only_one_batch_are_not_merged():
    X, truth, batches = batched([[0, 1, 2, 3], [0, 1, 2, 3]], [80, 80], shift=0)
    X[(truth == 3) & (batches == 1), 0] += 8
    truth[(truth == 3) & (batches == 1)] = 4
    assert ari(truth, cluster(X, batches=batches).labels) == 1


def test_labels_on_both_sides_match_batches_of_one_kind():
    X, _, batches = batched([[0], [0]], [150, 150])
    assert cluster(X, np.where(np.arange(300) % 30 == 0, 0, -1), batches=batches).names == [0]


def test_a_sample_of_one_kind_is_matched_by_its_shape_with_a_warning():
    X, truth, batches = batched([[0, 1], [0]], [200, 200], shift=0)
    X[truth == 0, :2] += 4 * np.random.default_rng(1).normal(size=(400, 2))
    X[batches == 1, 2] += 7
    with pytest.warns(UserWarning, match="confounded.*has its shape"):
        found = named(cluster(X, np.where(batches == 0, truth, -1), batches=batches))
    assert np.array_equal(found, truth)


@pytest.mark.parametrize("n_wells", [10, 50])
def test_many_small_batches_are_named_as_two_large_ones_are(n_wells):
    X, truth, batches = batched([ALL, ALL])
    wells = batches * n_wells + np.random.default_rng(0).permutation(len(X)) % n_wells
    assert np.array_equal(named(cluster(X, np.where(batches == 0, truth, -1), batches=wells)), truth)


def test_a_batch_of_one_point_is_named():
    X, truth, batches = batched([ALL, ALL])
    batches[0] = 2
    assert np.array_equal(named(cluster(X, np.where(batches == 0, truth, -1), batches=batches)), truth)


@pytest.mark.parametrize("X", [np.ones((8, 3)), np.arange(4.0)[:, None], np.tile(np.eye(3), (4, 1))])
@pytest.mark.filterwarnings("ignore:Class and batch")
def test_data_without_any_noise_gives_an_answer(X):
    assert np.isfinite(cluster(X, batches=np.arange(len(X)) % 2).confidence).all()


def test_the_unit_of_the_features_does_not_matter():
    X, truth, batches = batched([ALL, ALL])
    assert ari(truth, cluster(X * 1e-9, batches=batches).labels) == 1


def test_the_names_of_the_batches_do_not_matter_and_one_batch_is_none():
    X, _, batches = batched([ALL, ALL])
    assert np.array_equal(cluster(X, batches=np.array(["z", "a"])[batches]).labels, cluster(X, batches=batches).labels)
    assert np.array_equal(cluster(X, batches=["a"] * len(X)).confidence, cluster(X).confidence)


def test_copies_of_rows_keep_their_batch():
    X, truth, batches = (np.concatenate([one, one[::3]]) for one in batched([ALL, ALL]))
    assert ari(truth, cluster(X, batches=batches).labels) == 1


def test_a_graph_that_keeps_batches_apart_is_replaced_or_else_warned_of():
    X, truth, batches = batched([ALL, ALL])
    graph = kneighbors_graph(X, 10)
    assert ari(truth, cluster(X, graph=graph, batches=batches).labels) == 1
    with pytest.warns(UserWarning, match="no features"):
        cluster(None, graph=graph, batches=batches)


def test_an_unnamed_batch_is_warned_of():
    X, truth, batches = batched([ALL, ALL])
    with pytest.warns(UserWarning, match="look like a batch.*`batches`"):
        cluster(X, np.where(batches == 0, truth, -1))


def test_so_is_one_beside_hints():
    X, truth, batches = batched([ALL, ALL])
    with pytest.warns(UserWarning, match="look like a batch"):
        cluster(X, hints=np.eye(4)[truth] * (batches == 0)[:, None])


def test_so_is_one_of_which_a_single_kind_comes_out_new():
    """The other kinds are named, since a hint speaks for them in both batches."""
    X, truth, batches = batched([ALL, ALL])
    hints = np.eye(4)[truth] * ((batches == 0) | (truth > 0))[:, None]
    with pytest.warns(UserWarning, match="look like a batch: 50 of their points"):
        assert cluster(X, hints=hints).names.count(None) == 1


@pytest.mark.parametrize("settings", [{"resolution": 0.5}, {"n_clusters": 8}])
def test_so_is_one_at_another_scale(settings):
    X, truth, batches = batched([ALL, ALL])
    with pytest.warns(UserWarning, match="look like a batch"):
        cluster(X, np.where(batches == 0, truth, -1), **settings)


@pytest.mark.parametrize("seed", range(3))
def test_kinds_that_are_merely_unlabelled_are_not(seed):
    X, truth, _ = batched([range(6)], seed=seed)
    assert cluster(X, some_labels(0, truth, 5, [0, 1, 2])).n_clusters == 6


@pytest.mark.parametrize(
    ("batches", "message"),
    [([0, 1], "2 entries"), ([None] + [0] * 199, "no value for 1 point"), (np.arange(200), "200 different values")],
)
def test_bad_batches_are_refused(batches, message):
    with pytest.raises(ValueError, match=f"`batches`.*{message}"):
        cluster(next(batched([ALL])), batches=batches)
