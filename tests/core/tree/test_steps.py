"""Each step of the walk affinity against a plain computation of the same thing."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.linalg import expm
from sklearn.datasets import make_blobs
from sklearn.neighbors import kneighbors_graph

from scap_core import Params
from scap_core._input.matrices import check_graph
from scap_core._labels import walks
from scap_core._neighbors.graph import neighbor_weights, sharpen
from scap_core._problem.problem import check_problem
from scap_core._runtime.progress import Progress
from scap_core._tree.clouds import halves_stand_apart, is_symmetric
from scap_core._tree.evidence import Judge
from scap_core._tree.ladder import Walks
from scap_core._tree.layout import Layout
from scap_core._tree.metacells import shrink

JUDGE = Judge(n_points=200, odds=1, degree=6, strength=3, leak=1e3, flat=False, network=False)


@pytest.fixture
def graph():
    """A random graph on a ring, with one hub."""
    weights = sp.random_array((200, 200), density=0.01, random_state=0).toarray() + np.eye(200, k=1)
    weights[50] = 0.3
    return check_graph(sp.csr_array(weights), "graph")


def test_neighbour_weights_start_at_one_and_sum_to_log2_k():
    weights = neighbor_weights(np.sort(np.random.default_rng(0).random((50, 14), np.float32)))
    assert np.all(weights[:, 0] == 1)
    np.testing.assert_allclose(weights.sum(axis=1), np.log2(15), rtol=1e-3)


def test_sharpening_multiplies_by_the_squared_overlap(graph):
    near = (graph.toarray() > 0) + np.eye(200)
    overlap = near @ near / np.sqrt(np.outer(near.sum(axis=1), near.sum(axis=1)))
    sharpened, mean = sharpen(graph, 2, Progress())
    np.testing.assert_allclose(sharpened.toarray(), graph.toarray() * overlap**2, rtol=1e-5, atol=1e-8)
    assert mean == pytest.approx(np.average(overlap, weights=graph.toarray()), rel=1e-5)


def test_metacells_sum_the_graph(graph):
    cells = shrink(graph, 12, JUDGE, Params(), Progress())
    members = np.eye(12)[cells.of_point]
    summed = members.T @ graph @ members
    np.testing.assert_allclose(cells.volumes, summed.sum(axis=1), rtol=1e-5)
    np.testing.assert_allclose(cells.graph.toarray(), summed - np.diag(np.diag(summed)), rtol=1e-5)


def test_a_grid_of_ties_does_not_chain_into_one_metacell():
    line = sp.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(60, 60))
    cells = shrink(check_graph(sp.kronsum(line, line), "graph"), 300, JUDGE, Params(), Progress())
    assert cells.sizes.max() < 100


def test_walk_similarity_is_the_log_odds_of_the_walk(graph):
    cells = shrink(graph, 12, JUDGE, Params(), Progress())
    links = cells.graph.toarray()
    arrivals = expm(3 * (links - np.diag(links.sum(axis=1))) / cells.volumes[:, None])
    expected = cells.sizes[:, None] * np.log(arrivals / cells.volumes * cells.volumes.sum())
    found = Walks.on(cells, JUDGE).similarities(3).values.reshape(12, 12)
    others = ~np.eye(12, dtype=bool)
    np.testing.assert_allclose(found[others], expected[others], atol=0.01)


def test_visits_are_those_of_a_restarting_walk(graph):
    starts, weights = np.eye(200)[:, [3, 120]], graph.toarray()
    exact = np.linalg.solve(np.diag(weights.sum(axis=1)) - (1 - walks.RESTART) * weights, starts)
    visits = walks.Walks(shrink(graph, 200, JUDGE, Params(), Progress())).visits(starts)
    np.testing.assert_allclose(visits, exact, rtol=1e-3)


def test_each_cut_of_the_tree_makes_one_more_cluster_inside_the_last():
    X = make_blobs(900, n_features=6, centers=5, cluster_std=2.5, random_state=0)[0]
    problem = check_problem(X, kneighbors_graph(X, 10), None, None, None, None, None, Params(), Progress())
    tree = Layout.of(problem, problem.matrix, Progress()).tree
    order = np.random.default_rng(0).permutation(len(tree.links))
    for k in range(1, 40):
        broad, fine = tree.cut(order[: k - 1]), tree.cut(order[:k])
        assert len(set(fine)) == len(set(zip(broad, fine, strict=True))) == k + 1


@pytest.mark.parametrize("kind", ["normal", "uniform"])
def test_a_cloud_is_symmetric_and_its_halves_are_close(kind):
    points = getattr(np.random.default_rng(0), kind)(size=(2000, 6))
    points /= points.std(axis=0)
    upper = points[:, 0] > points[:, 0].mean()
    assert is_symmetric(points)
    assert not is_symmetric(np.exp(points))
    assert not halves_stand_apart(points[upper], points[~upper])
    assert halves_stand_apart(points[:1000], points[1000:] + 2)
