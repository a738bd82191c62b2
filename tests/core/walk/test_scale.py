"""What the walk affinity finds without labels."""

from itertools import pairwise

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.datasets import load_digits, make_blobs, make_circles, make_moons
from sklearn.metrics import adjusted_rand_score as ari

from scap_core import Params, cluster, scan
from scap_core._neighbors.graph import neighbor_graph
from scap_core._runtime.progress import Progress
from scap_core._similarity.features import check_features
from tests.core.samples import blobs


def families(spacing, seed=0, size=60):
    """Three families of three groups."""
    rng, fine = np.random.default_rng(seed), np.arange(9).repeat(size)
    centres = spacing * np.hstack([np.eye(9), 1.6 * np.eye(3).repeat(3, axis=0)])
    return centres[fine] + rng.normal(size=(len(fine), 12)), fine


def spirals():
    angle = np.sqrt(np.linspace(1, 60, 100))
    turned = [angle * np.exp(1j * (angle + 2 * np.pi * arm / 3)) for arm in range(3)]
    return np.concatenate(turned).view(float).reshape(-1, 2), np.arange(3).repeat(100)


@pytest.fixture(scope="module")
def digits():
    return load_digits(return_X_y=True)


def purity(truth, found):
    return sum(np.bincount(truth[found == k]).max() for k in set(found)) / len(truth)


def test_digits_need_no_parameters(digits):
    found = cluster(digits[0]).labels
    assert purity(digits[1], found) > 0.96
    assert ari(digits[1], found) > 0.78


def test_kinds_that_touch_without_a_valley_are_told_apart():
    rng, truth = np.random.default_rng(0), np.repeat([0, 1, 2], [900, 500, 300])
    X = rng.normal(size=(1700, 20)) + 4 * np.eye(20)[truth]
    result = cluster(X)
    assert result.n_clusters == 3
    assert ari(truth, result.labels) > 0.95
    assert result.support.min() >= 0.5


def test_support_tells_a_real_split_from_a_forced_one():
    X, truth = make_blobs([600, 200], n_features=10, random_state=0)
    result = cluster(X, n_clusters=3)
    whole = np.array(
        [np.sum(result.labels == k) == 200 and truth[row] == 1 for k, row in enumerate(result.representatives)]
    )
    assert whole.sum() == 1
    assert result.support[~whole].max() < 0.5 < 0.9 < result.support[whole][0]


def test_the_levels_hold_the_families_above_the_groups():
    X, fine = families(5)
    levels = {level.max() + 1: level for level in cluster(X).levels.T}
    assert ari(fine // 3, levels[3]) > 0.99
    assert ari(fine, levels[9]) > 0.95
    assert max(levels) > 9


@pytest.mark.slow
def test_the_count_never_leaps_with_the_resolution(digits):
    for X in (digits[0], np.random.default_rng(0).normal(size=(2000, 8)), families(12)[0]):
        levels = scan(X)
        counts = [levels.result_at(0.25 * 1.5**step).n_clusters for step in range(8)]
        assert all(low <= high <= 2 * low + 4 for low, high in pairwise(counts))


def test_there_can_be_more_kinds_than_metacells():
    rng, truth = np.random.default_rng(0), np.arange(500).repeat(30)
    rows = np.r_[np.arange(15_000).repeat(10), np.arange(0, 15_000, 10)]
    columns = np.r_[30 * truth.repeat(10) + rng.integers(30, size=150_000), rng.integers(15_000, size=1500)]
    found = cluster(None, graph=sp.csr_array((np.ones(len(rows)), (rows, columns)))).labels
    assert ari(truth, found) > 0.97


@pytest.mark.slow
def test_the_temperature_softens_the_probabilities():
    X = families(3)[0]
    cold, warm = (cluster(X, n_clusters=9, temperature=t).confidence.mean() for t in (0.2, 3))
    assert warm < cold - 0.05


@pytest.mark.parametrize("kind", ["normal", "uniform"])
@pytest.mark.parametrize("shape", [(2000, 1), (300, 2), (3000, 2), (1000, 5), (2000, 30), (10_000, 50)])
@pytest.mark.many_cases
def test_data_without_structure_are_one_cluster(kind, shape):
    assert cluster(getattr(np.random.default_rng(0), kind)(size=shape)).n_clusters == 1


@pytest.mark.parametrize(
    "data",
    [
        make_moons(600, noise=0.06, random_state=0),
        make_circles(800, noise=0.05, factor=0.5, random_state=0),
        make_blobs([1500, 100, 40], centers=[[0, 0], [9, 0], [0, 8]], cluster_std=[1.5, 0.5, 0.2], random_state=0),
        spirals(),
    ],
    ids=["moons", "rings", "unequal blobs", "spirals"],
)
@pytest.mark.slow
def test_shapes_stay_whole(data):
    assert ari(data[1], cluster(data[0]).labels) > 0.97


def test_groups_that_touch_in_the_plane_are_parted_where_the_density_dips():
    X, truth = make_blobs(900, centers=4.5 * np.indices((3, 3)).reshape(2, -1).T, random_state=0)
    assert ari(truth, cluster(X).labels) > 0.85


def test_a_rare_group_in_the_sparse_tail_of_a_flat_cloud_keeps_its_cluster():
    X = np.random.default_rng(22).normal(size=(3000, 2))
    X[:20] = X[:20] / 2 + [5, 0]
    assert ari(np.arange(3000) < 20, cluster(X).labels) > 0.9


def test_a_chance_valley_does_not_split_the_bare_graph_of_noise():
    X = np.random.default_rng([77, 2, 3000, 10]).uniform(size=(3000, 10))
    graph = neighbor_graph(check_features(X, "euclidean"), Params(), Progress())
    assert cluster(None, graph=graph).n_clusters == 1


@pytest.mark.parametrize("stray_edges", [0, 10])
@pytest.mark.slow
def test_twenty_points_among_100_000_keep_their_own_cluster(stray_edges):
    rng, n = np.random.default_rng(0), 100_000
    rows = np.r_[np.arange(n).repeat(10), np.arange(stray_edges)]
    columns = np.r_[rng.integers(0, 20, 200), rng.integers(20, n, 10 * (n - 20) + stray_edges)]
    labels = cluster(None, graph=sp.csr_array((np.ones(len(rows)), (rows, columns)), shape=(n, n))).labels
    assert np.array_equal(np.flatnonzero(labels == labels[0]), np.arange(20))


def test_communities_of_a_network_are_found():
    rng, truth = np.random.default_rng(0), np.arange(6).repeat(50)
    edges = np.triu(rng.random((300, 300)) < np.where(truth == truth[:, None], 0.25, 0.015), 1)
    assert ari(truth, cluster(sp.csr_array(edges + edges.T), metric="precomputed").labels) > 0.95


def test_a_dense_kernel_matrix_works_as_a_graph():
    X, truth = make_blobs(450, n_features=5, centers=3, random_state=0)
    kernel = np.exp(-((X[:, None] - X) ** 2).sum(axis=2) / 20)
    assert ari(truth, cluster(kernel, metric="precomputed").labels) > 0.97


@pytest.mark.parametrize("spacing", [4, 12], ids=["touching", "separate components"])
def test_the_two_most_stable_plateaus_are_the_two_levels(spacing):
    X, fine = families(spacing)
    first, second = scan(X).plateaus[:2]
    assert ari(fine, first.result.labels) > 0.9
    assert ari(fine // 3, second.result.labels) == 1


def test_the_default_plateau_leads_and_each_has_the_share_of_the_scan_that_it_covers(digits):
    levels = scan(digits[0])
    assert np.array_equal(levels.plateaus[0].result.labels, cluster(digits[0]).labels)
    stabilities = [plateau.stability for plateau in levels.plateaus]
    assert stabilities == [np.mean(levels.counts == plateau.n_clusters) for plateau in levels.plateaus]
    assert stabilities[1:] == sorted(stabilities[1:], reverse=True)


def test_higher_resolution_gives_more_clusters_and_the_scan_counts_them(digits):
    levels = scan(digits[0])
    assert np.all(np.diff(levels.counts) >= 0)
    assert levels.counts[0] == 1
    assert levels.counts[-1] > 100
    assert [levels.result_at(r).n_clusters for r in levels.resolutions[::9]] == list(levels.counts[::9])


@pytest.mark.slow
def test_higher_penalty_gives_fewer_clusters(digits):
    few, some, many = (cluster(digits[0], penalty=penalty).n_clusters for penalty in (1e5, 30, 0))
    assert few < some < many


@pytest.mark.parametrize("count", [1, 2, 3, 9, 14, 100, 250])
@pytest.mark.many_cases
def test_any_count_is_met_exactly(count):
    assert cluster(families(12, size=100)[0], n_clusters=count).n_clusters == count


def test_separate_components_merge_by_distance():
    X, fine = families(12)
    assert ari(fine // 3, cluster(X, n_clusters=3).labels) == 1


@pytest.mark.slow
def test_seeds_scaling_and_shuffling_hardly_matter(digits):
    X, order = digits[0], np.random.default_rng(0).permutation(len(digits[0]))
    first = cluster(X).labels
    assert ari(first, cluster(X, random_state=1).labels) > 0.97
    assert ari(first, cluster(X * 1e6).labels) > 0.97
    assert ari(first[order], cluster(X[order]).labels) > 0.97


def test_finite_temperature_finds_the_same_groups():
    X, fine = families(6)
    assert ari(fine, cluster(X, temperature=0.5).labels) > 0.97


def test_a_representative_is_near_the_middle_of_its_cluster():
    X = families(12, size=200)[0]
    result = cluster(X)
    for number, row in enumerate(result.representatives):
        distances = np.linalg.norm(X - X[result.labels == number].mean(axis=0), axis=1)
        assert distances[row] < np.quantile(distances[result.labels == number], 0.2)


def test_at_a_count_a_large_component_is_not_left_out_for_two_pieces_of_another():
    stripes = np.array([(row, 10.0 * column) for row in range(10) for column in (0, 1, 2, 3, 8, 9, 10, 11)])
    assert ari(stripes[:, 1] > 50, cluster(stripes, n_clusters=2).labels) == 1


@pytest.mark.parametrize(("n_blobs", "size"), [(3, 12), (5, 6), (6, 13)])
@pytest.mark.parametrize("n_columns", [2, 20])
def test_kinds_smaller_than_a_neighbourhood_are_found_in_a_small_table(n_blobs, size, n_columns):
    X, truth = blobs(0, n_blobs, size, apart=14, n_columns=n_columns)
    for labels in (None, ["a"] + [None] * (len(X) - 1)):
        assert np.array_equal(cluster(X, labels).labels, truth)


def test_two_small_moons_that_nearly_touch_are_two():
    X, truth = make_moons(200, noise=0.05, random_state=200)
    assert ari(truth, cluster(X).labels) == 1
