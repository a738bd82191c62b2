"""What the walk affinity makes of known labels."""

import numpy as np
import pytest
from sklearn.datasets import load_digits, make_blobs, make_circles
from sklearn.metrics import roc_auc_score
from sklearn.neighbors import kneighbors_graph

from scap_core import cluster

X, TRUTH = load_digits(return_X_y=True)


def few_labels(truth, classes, count=5, seed=0):
    rng, known = np.random.default_rng(seed), np.full(len(truth), -1)
    for kind in classes:
        known[rng.choice(np.flatnonzero(truth == kind), count, replace=False)] = kind
    return known


def named(result):
    return np.array([-1 if name is None else name for name in result.names])[result.labels]


@pytest.mark.parametrize("with_features", [True, False])
def test_five_labels_a_class_name_the_rest(with_features):
    graph = None if with_features else kneighbors_graph(X, 14)
    found = named(cluster(X if with_features else None, few_labels(TRUTH, range(10)), graph=graph))
    assert np.mean(found == TRUTH) > 0.9
    assert np.mean(found < 0) < 0.05


@pytest.mark.parametrize("with_features", [True, False])
def test_classes_without_labels_become_new_clusters(with_features):
    graph = None if with_features else kneighbors_graph(X, 14)
    result = cluster(X if with_features else None, few_labels(TRUTH, [1, 2, 3, 5, 7, 8, 9]), graph=graph)
    homes = [np.bincount(result.labels[kind == TRUTH]).argmax() for kind in (0, 4, 6)]
    assert len(set(homes)) == 3
    assert all(result.names[home] is None for home in homes)


def test_without_discovery_every_point_is_in_a_known_class():
    assert set(named(cluster(X, few_labels(TRUTH, range(7)), discover=False))) == set(range(7))


@pytest.mark.parametrize("count", [7, 8, 10, 20])
def test_the_count_includes_the_known_classes(count):
    assert cluster(X, few_labels(TRUTH, range(7)), n_clusters=count).n_clusters == count


def test_one_label_a_ring_is_enough():
    points, truth = make_circles(1500, noise=0.04, factor=0.5, random_state=0)
    assert np.mean(named(cluster(points, few_labels(truth, [0, 1], count=1))) == truth) > 0.99


def test_a_rare_kind_without_labels_is_discovered():
    points, truth = make_blobs([3000, 3000, 12], n_features=10, random_state=0)
    assert np.array_equal(named(cluster(points, few_labels(truth, [0, 1]))) < 0, truth == 2)


def test_confidence_is_about_how_often_the_answer_is_right():
    known = few_labels(TRUTH, range(10))
    result = cluster(X, known, discover=False)
    right, sure = (named(result) == TRUTH)[known < 0], result.confidence[known < 0]
    assert abs(sure.mean() - right.mean()) < 0.05
    assert roc_auc_score(right, sure) > 0.85


def test_wrong_labels_stay_and_have_low_confidence():
    known = few_labels(TRUTH, range(10), count=20)
    given = np.flatnonzero(known >= 0)
    known[given[::10]] = (known[given[::10]] + 3) % 10
    result = cluster(X, known)
    assert np.array_equal(named(result)[given], known[given])
    assert result.confidence[given[::10]].max() < 0.5 < np.quantile(result.confidence[given], 0.15)


def test_a_point_of_a_known_class_picks_a_labelled_member():
    known = few_labels(TRUTH, range(10))
    result = cluster(X, known, discover=False)
    assert np.array_equal(known[result.exemplars], named(result))


def test_a_high_label_penalty_leaves_classes_unused():
    known = few_labels(TRUTH, range(10))
    assert len(set(named(cluster(X, known, label_penalty=1e5, discover=False))[known < 0])) < 3


def test_suggestions_start_with_the_new_clusters_and_then_favour_errors():
    known = few_labels(TRUTH, range(1, 10), count=2)
    result = cluster(X, known)
    asked, n_new = result.worth_labelling(30), result.n_clusters - 9
    assert len(set(asked)) == 30
    assert np.all(known[asked] < 0)
    assert np.array_equal(asked[:n_new], result.representatives[9:])
    wrong = named(result) != np.where(TRUTH == 0, -1, TRUTH)
    assert wrong[asked[n_new:]].mean() > 1.5 * wrong.mean()


@pytest.mark.parametrize("n_columns", [2, 5, 30])
@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.many_cases
def test_a_blob_is_not_split_for_having_few_labels(n_columns, count):
    truth = np.arange(3).repeat(300)
    points = np.random.default_rng(0).normal(size=(900, n_columns)) + 9 * np.eye(n_columns)[0] * truth[:, None]
    assert np.mean(named(cluster(points, few_labels(truth, [0, 2], count))) == np.where(truth == 1, -1, truth)) > 0.99


def test_a_few_stray_labels_do_not_claim_a_new_kind():
    points, truth = make_blobs([1000, 1000, 600], n_features=10, random_state=0)
    known = np.where((truth < 2) & (np.arange(len(truth)) % 2 == 0), truth, -1)
    known[np.flatnonzero(truth == 2)[:3]] = 0
    found = named(cluster(points, known))
    assert np.array_equal(found[known >= 0], known[known >= 0])
    assert np.mean(found[truth == 2] < 0) > 0.95


def test_one_label_in_five_names_a_separate_part_of_its_class():
    points, truth = make_blobs([100, 100, 600], n_features=10, random_state=0)
    known = few_labels(truth, [0, 1], count=4)
    known[np.argmax(truth == 2)] = 0
    assert np.all(named(cluster(points, known))[truth == 2] == 0)


@pytest.mark.parametrize("slip", [1, 99], ids=["another class", "a class of its own"])
def test_a_label_that_its_surroundings_contradict_does_not_spread(slip):
    points, truth = make_blobs([500, 500], n_features=10, random_state=0)
    known, row = few_labels(truth, [0, 1], count=12), np.flatnonzero(truth == 0)[7]
    known[row] = slip
    result = cluster(points, known)
    assert np.flatnonzero(named(result) != truth).tolist() == [row]
    assert result.confidence[row] < 0.1


@pytest.mark.slow
def test_above_zero_temperature_the_probabilities_are_the_marginals():
    known = few_labels(TRUTH, range(10))
    cold, warm = (cluster(X, known, discover=False, temperature=t).confidence[known < 0] for t in (0.3, 3))
    assert warm.mean() < cold.mean() - 0.2
