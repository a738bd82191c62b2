"""What each setting does under the direct affinity."""

from functools import partial
from itertools import pairwise

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.spatial.distance import cdist
from sklearn.metrics import adjusted_rand_score, roc_auc_score

from scap_core import cluster, scan
from scap_core._direct import nodes
from tests.core.invariants import assert_sound, same_clusters
from tests.core.samples import blobs, planted, some_labels

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
direct = partial(cluster, affinity="direct", n_jobs=1)
X, TRUTH = blobs(0)


def chain(n):
    """Points in a line that may only pick the next or the last."""
    links = -np.random.default_rng(0).random(n - 1)
    return sp.diags_array([links, links], offsets=[-1, 1])


def test_at_zero_penalty_everyone_picks_its_nearest_neighbour():
    assert np.array_equal(direct(X, penalty=0).exemplars, cdist(X, X).argsort(axis=1)[:, 1])


def test_runs_that_vote_are_better_and_steadier_than_one():
    points, truth = blobs(0, 5, 60, apart=4)

    def scores(n_runs):
        found = [direct(points, penalty=8, n_runs=n_runs, random_state=seed).labels for seed in range(12)]
        pairs = [[(truth, one) for one in found], pairwise(found)]
        return np.array([np.mean([adjusted_rand_score(*pair) for pair in some]) for some in pairs])

    assert np.all(scores(5) > scores(1))


@pytest.mark.parametrize("count", [1, 2, 3, 4, 7, 12, 25])
def test_n_clusters_is_met_exactly(count):
    result = direct(X, n_clusters=count)
    assert_sound(result)
    assert result.n_clusters == count


@pytest.mark.parametrize("count", [2, 3, 6])
def test_n_clusters_counts_the_known_classes(count):
    result = direct(X, some_labels(0, TRUTH, 3, [0, 1]), n_clusters=count)
    assert result.names == [0, 1] + [None] * (count - 2)


@pytest.mark.parametrize("count", [1, 2, 9])
def test_n_clusters_is_met_where_no_penalty_could_reach_it(count):
    result = direct(chain(400), metric="precomputed", n_clusters=count)
    assert_sound(result)
    assert result.n_clusters == count


def test_n_clusters_below_the_separate_parts_gives_the_parts_and_says_why():
    S = np.where(TRUTH[:, None] == TRUTH, -cdist(X, X), -np.inf)
    with pytest.warns(UserWarning, match="nearest count is 3: the data fall into separate groups"):
        assert same_clusters(direct(S, metric="precomputed", n_clusters=2).labels, TRUTH)


def test_a_higher_resolution_gives_more_clusters_in_any_unit():
    resolutions = 3.0 ** np.arange(-3, 5)
    counts = [[direct(X * unit, resolution=r).n_clusters for r in resolutions] for unit in (1, 2.0**-30, 2.0**30)]
    assert counts[0] == counts[1] == counts[2] == sorted(counts[0])
    assert counts[0][0] < 3 < counts[0][-1]


def test_resolution_one_lies_on_the_planted_plateau():
    assert np.median([direct(planted(s)[0], metric="precomputed", resolution=1).n_clusters for s in range(9)]) == 5


def test_a_scan_agrees_with_separate_calls_at_its_resolutions():
    levels = scan(X, affinity="direct", n_jobs=1)
    assert np.all(np.diff(levels.resolutions) > 0)
    assert [direct(X, resolution=r).n_clusters for r in levels.resolutions[::4]] == list(levels.counts[::4])
    assert [one.result.n_clusters for one in levels.plateaus] == [one.n_clusters for one in levels.plateaus]
    assert np.array_equal(levels.plateaus[0].result.exemplars, levels.result.exemplars)
    assert sum(one.stability for one in levels.plateaus) <= 1


@pytest.mark.parametrize("labelled", [True, False], ids=["labels", "separate parts"])
def test_the_coarsest_plateau_reports_only_the_share_of_the_scan_that_it_covers(labelled):
    if labelled:
        found = scan(X, some_labels(0, TRUTH, 5), affinity="direct", n_jobs=1)
    else:
        S = np.where(TRUTH[:, None] == TRUTH, -cdist(X, X), -np.inf)
        found = scan(S, metric="precomputed", affinity="direct", n_jobs=1)
    (coarsest,) = (plateau for plateau in found.plateaus if plateau.high == found.resolutions[0])
    assert same_clusters(coarsest.result.labels, TRUTH)
    assert coarsest.stability == pytest.approx(1 / len(found.resolutions), rel=0.05)
    others = [plateau.stability for plateau in found.plateaus[1:]]
    assert others == sorted(others, reverse=True)
    if labelled:  # It is the default all the same.
        assert found.plateaus[0] is coarsest


@pytest.mark.slow
def test_one_round_blob_is_one_cluster():
    assert np.mean([direct(blobs(seed, 1, 150)[0]).n_clusters == 1 for seed in range(10)]) >= 0.8


def test_a_high_label_penalty_leaves_the_known_classes_unused():
    labels = some_labels(0, TRUTH, 5)
    cheap, dear = (direct(X, labels, penalty=10, label_penalty=cost) for cost in (0, 1e4))
    assert np.array_equal(cheap.labels, TRUTH)
    assert np.array_equal(dear.labels < 3, labels >= 0)


def test_a_label_at_the_rim_names_its_cluster_and_one_far_from_all_names_none():
    labels = np.full(121, -1)
    labels[[np.linalg.norm(X[:40] - X[:40].mean(axis=0), axis=1).argsort()[-4], 120]] = 0, 1
    result = direct(np.r_[X, [[0, 30]]], labels, penalty=15)
    assert_sound(result, labels)
    assert same_clusters(result.labels, np.r_[TRUTH, 3])


@pytest.mark.parametrize("scale", [{}, {"penalty": 0}, {"resolution": 1}, {"temperature": 0.2}])
def test_without_discover_every_point_joins_a_known_class(scale):
    labels = some_labels(0, TRUTH, 3, [0, 1])
    result = direct(X, labels, discover=False, **scale)
    assert_sound(result, labels)
    assert result.names == [0, 1]
    assert np.array_equal(result.labels[:80], TRUTH[:80])


def test_without_discover_labels_reach_along_a_long_chain():
    labels = np.r_[0, np.full(1998, -1), 1]
    result = direct(chain(2000), labels, metric="precomputed", discover=False)
    assert_sound(result, labels)
    assert np.all(np.diff(result.labels) >= 0)


@pytest.mark.parametrize("scale", [{}, {"penalty": 0}, {"n_clusters": 3}])
def test_small_clusters_join_their_neighbours(scale):
    assert same_clusters(direct(X, min_cluster_size=30, **scale).labels, TRUTH)


def test_confidence_is_lower_for_mistakes_and_about_as_high_as_the_share_that_is_right():
    right, confidence = [], []
    for seed in range(6):
        points, truth = blobs(seed, size=80, apart=3.5)
        result = direct(points, some_labels(seed, truth, 5), discover=False)
        right += list((result.labels == truth)[~result.given])
        confidence += list(result.confidence[~result.given])
    assert roc_auc_score(right, confidence) > 0.8
    assert np.mean(confidence) == pytest.approx(np.mean(right), abs=0.06)


def test_a_run_that_is_cut_short_says_so():
    short, full = (direct(X, penalty=10, n_runs=1, max_iter=sweeps) for sweeps in (3, 100))
    assert (short.converged, short.n_iter, full.converged) == (False, 3, True)
    assert "did not converge" in repr(short)
    assert full.energy <= short.energy


def test_above_zero_temperature_each_point_ranks_three_exemplars():
    S = -cdist(X, X) - np.diag(np.full(120, np.inf))
    result, weights = direct(X, penalty=0, temperature=0.5, n_runs=1), np.exp(S / 0.5)
    assert np.array_equal(result.picks, np.argsort(-S, axis=1)[:, :3])
    exact = np.take_along_axis(weights / weights.sum(axis=1, keepdims=True), result.picks, axis=1)
    np.testing.assert_allclose(result.pick_probabilities, exact, atol=1e-4)
    assert direct(X, penalty=0).picks is None


def test_similarities_on_the_fly_give_what_stored_ones_give(monkeypatch):
    labels = some_labels(0, TRUTH, 2, [0])
    stored = direct(X, labels, n_clusters=5)
    monkeypatch.setattr(nodes, "MOST_STORED", 0)
    assert np.array_equal(direct(X, labels, n_clusters=5).exemplars, stored.exemplars)
