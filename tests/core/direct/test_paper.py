"""The published results, through the public API, over consecutive seeds."""

from functools import partial

import numpy as np
import pytest
from sklearn.cluster import affinity_propagation
from sklearn.datasets import load_iris, make_moons

from scap_core import cluster, scan
from tests.core.samples import blobs, errors, hierarchy, misplaced, planted, some_labels

pytestmark = pytest.mark.slow

direct = partial(cluster, affinity="direct", n_jobs=1)
scan_matrix = partial(scan, affinity="direct", metric="precomputed", n_jobs=1)
IRIS, SPECIES = load_iris(return_X_y=True)


def test_planted_groups_give_a_plateau_at_five_with_at_most_five_errors():
    found = [(scan_matrix(S).result, truth) for S, truth in map(planted, range(20))]
    assert np.mean([result.n_clusters == 5 for result, _ in found]) >= 0.8
    assert max(errors(result.exemplars, truth) for result, truth in found if result.n_clusters == 5) <= 5


def test_weakly_planted_groups_give_no_plateau_and_one_cluster():
    scans = [scan_matrix(planted(seed, alpha=1)[0]) for seed in range(20)]
    assert np.mean([not levels.plateaus for levels in scans]) >= 0.8
    assert all(levels.result.n_clusters == 1 for levels in scans if not levels.plateaus)


def test_the_penalty_of_the_plateau_grows_with_the_number_of_points():
    def penalty(n):
        return np.median([direct(planted(s, n=n)[0], metric="precomputed", n_clusters=5).penalty for s in range(3)])

    assert penalty(50) < penalty(100) < penalty(200)


def test_a_low_temperature_is_close_to_zero_and_a_high_one_shifts_the_plateau():
    def counts(temperature):
        run = partial(direct, metric="precomputed", penalty=6, temperature=temperature, n_runs=1)
        return np.array([run(planted(seed)[0]).n_clusters for seed in range(20)])

    assert np.median(counts(0)) == np.median(counts(0.25)) == 5
    assert np.mean(counts(2) == 5) < 0.5


def test_the_hierarchy_has_its_two_most_stable_plateaus_at_nine_and_three():
    best_two = [{one.n_clusters for one in scan_matrix(hierarchy(seed)[0]).plateaus[:2]} for seed in range(8)]
    assert np.mean([counts == {9, 3} for counts in best_two]) >= 0.85


def ap_exemplars(S, count):
    """Bisect the preference until affinity propagation has this many clusters, or as near as it comes."""
    low, high = -0.4 * len(S), 0.0
    for _ in range(10):
        centres, labels = affinity_propagation(S, preference=(low + high) / 2, damping=0.9, random_state=0)
        if len(centres) == count:
            break
        low, high = (low, (low + high) / 2) if len(centres) > count else ((low + high) / 2, high)
    return np.array(centres)[labels]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_it_makes_fewer_errors_than_affinity_propagation_and_the_lead_grows():
    def lead(n):
        return np.mean(
            [
                errors(ap_exemplars(S, 5), truth)
                - errors(direct(S, metric="precomputed", n_clusters=5).exemplars, truth)
                for S, truth in (planted(seed, n=n) for seed in range(5))
            ]
        )

    assert 0 < lead(100) < lead(250)


def test_a_few_labels_improve_the_split_of_two_crescents():
    def wrong(per_class):
        found = []
        for seed in range(5):
            X, truth = make_moons(600, noise=0.15, random_state=seed)
            labels = some_labels(seed, truth, per_class) if per_class else None
            found.append(misplaced(direct(X, labels, n_clusters=2).labels, truth))
        return np.median(found)

    assert max(wrong(5), wrong(20)) < wrong(0)


@pytest.mark.parametrize("n_blobs", [2, 3])
def test_with_labels_on_two_clusters_a_third_is_found_just_if_there_is_one(n_blobs):
    right = []
    for seed in range(5):
        X, truth = blobs(seed, n_blobs, 600 // n_blobs, apart=6)
        result = direct(X, some_labels(seed, truth, 10, [0, 1]))
        right.append(result.n_clusters == n_blobs and np.mean(result.labels == truth) > 0.95)
    assert np.mean(right) >= 0.8


def test_iris_without_labels_has_about_the_papers_nine_errors():
    found = [errors(direct(IRIS, n_clusters=3, random_state=seed).exemplars, SPECIES) for seed in range(15)]
    assert np.median(found) <= 12


@pytest.mark.parametrize(("per_species", "most"), [(3, 7), (5, 7), (10, 6), (20, 4), (30, 3), (40, 2)])
def test_iris_has_fewer_wrong_names_the_more_labels_it_has(per_species, most):
    results = [direct(IRIS, some_labels(seed, SPECIES, per_species), n_clusters=3) for seed in range(30)]
    assert np.median([np.sum(result.labels != SPECIES) for result in results]) <= most


def test_iris_with_labels_on_two_species_has_at_most_the_papers_nine_errors():
    labelled = [some_labels(seed, SPECIES, 10, np.delete([0, 1, 2], seed % 3)) for seed in range(15)]
    assert np.median([errors(direct(IRIS, labels, n_clusters=3).exemplars, SPECIES) for labels in labelled]) <= 9
