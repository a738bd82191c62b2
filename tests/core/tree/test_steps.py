"""Each step of the walk affinity against a plain computation of the same thing."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.cluster.hierarchy import linkage
from scipy.linalg import expm
from scipy.spatial.distance import pdist, squareform
from scipy.special import softmax
from sklearn.datasets import make_blobs
from sklearn.neighbors import kneighbors_graph

from scap_core import Params
from scap_core._engine.clusters import components
from scap_core._engine.rows import StoredRows
from scap_core._engine.run import run
from scap_core._input.matrices import check_graph
from scap_core._labels import walks
from scap_core._neighbors.graph import neighbor_weights, sharpen
from scap_core._problem.problem import check_problem
from scap_core._runtime.findings import Findings
from scap_core._runtime.progress import Progress
from scap_core._tree import null_model
from scap_core._tree.cluster_tree import ClusterTree
from scap_core._tree.coarsening import coarsen
from scap_core._tree.dendrogram import accumulate_upwards, children_of
from scap_core._tree.density import weighted_by_density
from scap_core._tree.diffusion import Diffusion
from scap_core._tree.gaussians import Gaussians
from scap_core._tree.homogeneity import Halves, is_symmetric, stand_apart
from scap_core._tree.linkage import Agglomeration
from scap_core._tree.null_model import Groups, NullModel
from scap_core._walk import refinement
from scap_core._walk.resolution import GROWTH, HEADROOM, schedule

NULL_MODEL = NullModel(n_points=200, overlap_odds=1, degree=6, leak=1e3, flat=False, network=False)


@pytest.fixture
def graph():
    """A random graph on a ring, with one hub."""
    weights = sp.random_array((200, 200), density=0.01, random_state=0).toarray() + np.eye(200, k=1)
    weights[50] = 0.3
    return check_graph(sp.csr_array(weights), "graph", Findings())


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
    metacells = coarsen(graph, 12, NULL_MODEL, Params(), Progress())
    members = np.eye(12)[metacells.of_point]
    summed = members.T @ graph @ members
    np.testing.assert_allclose(metacells.volumes, summed.sum(axis=1), rtol=1e-5)
    np.testing.assert_allclose(metacells.graph.toarray(), summed - np.diag(np.diag(summed)), rtol=1e-5)


def test_the_first_metacells_are_the_clusters_of_scap_at_zero_penalty():
    graph = check_graph(
        kneighbors_graph(np.random.default_rng(0).random((200, 3)), 6, mode="distance"), "graph", Findings()
    )
    similarities = sp.csr_array(graph / np.sqrt(graph.sum(axis=0)))
    clusters = components(run(StoredRows.of(similarities), np.zeros(200), Params(), (), Progress()).choices)
    assert np.array_equal(coarsen(graph, clusters.max() + 1, NULL_MODEL, Params(), Progress()).of_point, clusters)


def test_where_nothing_is_separate_the_tree_is_that_of_average_linkage():
    distances = pdist(np.random.default_rng(0).random((40, 2))) / 2
    groups = Groups(np.ones(40), np.full(40, 39.0), np.zeros(40), np.zeros((40, 0)))
    merges = Agglomeration(groups, np.ones(40), 1 - np.eye(40), 1 - squareform(distances), NULL_MODEL, 41).run()
    found, expected = (
        {tuple(members) for members in accumulate_upwards(np.add, children, np.eye(40))}
        for children in (children_of(merges.links, 40), linkage(distances, "average")[:, :2].astype(int))
    )
    assert found == expected


def test_a_grid_of_ties_does_not_chain_into_one_metacell():
    line = sp.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(60, 60))
    metacells = coarsen(check_graph(sp.kronsum(line, line), "graph", Findings()), 300, NULL_MODEL, Params(), Progress())
    assert metacells.sizes.max() < 100


def test_walk_similarity_is_the_log_odds_of_the_walk(graph):
    metacells = coarsen(graph, 12, NULL_MODEL, Params(), Progress())
    links = metacells.graph.toarray()
    arrivals = expm(3 * (links - np.diag(links.sum(axis=1))) / metacells.volumes[:, None])
    expected = metacells.sizes[:, None] * np.log(arrivals / metacells.volumes * metacells.volumes.sum())
    found = Diffusion.on(metacells, NULL_MODEL).similarities(3).values.reshape(12, 12)
    others = ~np.eye(12, dtype=bool)
    np.testing.assert_allclose(found[others], expected[others], atol=0.01)


def test_visits_are_those_of_a_restarting_walk(graph):
    starts, weights = np.eye(200)[:, [3, 120]], graph.toarray()
    exact = np.linalg.solve(np.diag(weights.sum(axis=1)) - (1 - walks.RESTART) * weights, starts)
    visits = walks.Walks(coarsen(graph, 200, NULL_MODEL, Params(), Progress())).visits(starts)
    np.testing.assert_allclose(visits, exact, rtol=1e-3)


def test_each_cut_of_the_tree_makes_one_more_cluster_inside_the_last():
    X = make_blobs(900, n_features=6, centers=5, cluster_std=2.5, random_state=0)[0]
    problem = check_problem(X, kneighbors_graph(X, 10), None, None, None, None, None, Params(), Progress())
    tree = ClusterTree.of(problem, problem.matrix, Progress()).dendrogram
    order = np.random.default_rng(0).permutation(len(tree.links))
    for k in range(1, 40):
        broad, fine = tree.cut(order[: k - 1]), tree.cut(order[:k])
        assert len(set(fine)) == len(set(zip(broad, fine, strict=True))) == k + 1


@pytest.mark.parametrize("kind", ["normal", "uniform"])
def test_a_cloud_is_symmetric_and_its_halves_are_close(kind):
    points = getattr(np.random.default_rng(0), kind)(size=(2000, 6))
    points /= points.std(axis=0)
    upper = points[:, 0] > points[:, 0].mean()
    assert is_symmetric(Halves.of(points[upper], points[~upper]))
    assert not is_symmetric(Halves.of(np.exp(points[upper]), np.exp(points[~upper])))
    assert not stand_apart(Halves.of(points[upper], points[~upper]))
    assert stand_apart(Halves.of(points[:1000], points[1000:] + 2))


SMALL = Groups(*np.array([[21.0], [60.0], [0.4]]), centres=np.array([[0.0, 0.0, 0.0, 0.0]]))
LARGE = Groups(*np.array([[42.0], [120.0], [0.1]]), centres=np.array([[3.0, 4.0, 0.0, 0.0]]))


def test_a_valley_is_the_inner_conductance_over_that_of_the_cut_beyond_chance():
    model = replace(NULL_MODEL, leak=0.5)
    expected = np.sqrt(0.4 * 0.1) / (1.5 / 40 + 0.5 / 21) / (2 + null_model.CLUMP * 6 / 21)
    assert model.valley(SMALL, LARGE, np.array([1.5])) == pytest.approx(expected)
    assert model.valley(LARGE, SMALL, np.array([1.5])) == pytest.approx(expected)


@pytest.mark.parametrize("n_dimensions", [1, 2, 3])
def test_an_edge_is_weighted_by_the_density_at_its_sparser_end(graph, n_dimensions):
    X = np.random.default_rng(0).normal(size=(200, n_dimensions)).astype(np.float32)
    weights = graph.toarray()
    radii = np.sqrt(np.mean(squareform(pdist(X)) ** 2, axis=1, where=weights > 0))
    expected = weights * (np.maximum(radii, radii[:, None]) / np.median(radii)) ** -n_dimensions
    np.testing.assert_allclose(weighted_by_density(graph, X).toarray(), expected, rtol=1e-3)


def test_a_contrast_is_the_explained_variance_over_the_conductance():
    gap = (25 - 4 / 14) / (4 * 200**0.5) ** null_model.GAP_GROWTH
    expected = gap * 14 / 200 / (2 / 40 + null_model.LEAST_CONDUCTANCE) / null_model.CONTRAST_BAR
    assert NULL_MODEL.contrast(SMALL, LARGE, np.array([2.0])) == pytest.approx(expected)


def test_a_step_is_taken_at_one_over_its_priority_and_never_at_zero():
    order, resolutions = schedule(np.array([0.1, 4, 0, 0.5]), 1)
    assert list(order) == [1, 3, 0]
    assert resolutions == pytest.approx([0.25, 2, 10])


@pytest.mark.parametrize("priority", [0.8, 1.1])
def test_steps_of_equal_priority_are_spaced_out_away_from_the_default(priority):
    resolutions = schedule(np.full(20, priority), 1)[1]
    assert np.all((resolutions < 1) == (priority > 1))
    assert np.diff(np.log(np.arange(2, 22) + HEADROOM)) / np.diff(np.log(resolutions)) == pytest.approx(GROWTH)


def test_a_point_picks_by_its_share_of_edges_and_the_discriminant():
    X, truth = make_blobs(300, n_features=5, centers=3, cluster_std=4, random_state=0)
    problem = check_problem(X, kneighbors_graph(X, 10), None, None, None, None, None, Params(), Progress())
    tree = ClusterTree.of(problem, problem.matrix, Progress())
    members = np.eye(3, dtype=np.float32)[truth]
    shares = tree.plain_graph @ members / tree.plain_graph.sum(axis=1)[:, None]
    shares *= shares / (shares + refinement._crowding(tree.metacells, truth))
    slopes, offsets = Gaussians.fit(tree.embedding, members).linear
    weights = shares * softmax(tree.embedding @ slopes.T + offsets, axis=1)
    found = refinement.refine(tree, truth, problem.copies, Params(), Progress())[1]
    np.testing.assert_allclose(found.toarray(), weights / weights.sum(axis=1, keepdims=True), atol=0.003)
