"""A graph of many components, each of which may be a new cluster."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.neighbors import kneighbors_graph

from scap_core import cluster

SIZE = 5


def cliques(n_cliques):
    """Return the graph, each point's clique, and a label in the first clique and in the last."""
    clique = np.arange(n_cliques).repeat(SIZE)
    known = np.full(len(clique), -1)
    known[[0, -1]] = 0, 1
    return sp.kron(sp.identity(n_cliques), 1 - np.eye(SIZE), "csr"), clique, known


def features_of(clique):
    rng = np.random.default_rng(0)
    return rng.normal(size=(clique.max() + 1, 10))[clique] + 0.01 * rng.normal(size=(len(clique), 10))


@pytest.mark.parametrize("given_as", ["labels", "hints"])
@pytest.mark.parametrize("with_features", [False, True])
def test_each_component_is_a_cluster_and_names_stay_in_their_own(given_as, with_features):
    graph, clique, known = cliques(1000)
    X = features_of(clique) if with_features else None
    result = cluster(X, graph=graph, **{given_as: known})
    assert result.n_clusters == 1000
    assert np.all(np.ptp(result.labels.reshape(-1, SIZE), axis=1) == 0)
    assert [result.names[label] for label in result.labels[::SIZE]] == [0, *[None] * 998, 1]


@pytest.mark.parametrize("with_features", [False, True])
def test_memory_grows_as_the_components_do(with_features):
    def peak(n_cliques):
        graph, clique, known = cliques(n_cliques)
        X = features_of(clique) if with_features else None
        tracemalloc.start()
        cluster(X, known, graph=graph, n_jobs=1)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    peak(10)  # This loads the kernels.
    assert peak(4000) < 5 * peak(1000)


def test_points_without_edges_join_a_new_cluster_by_their_features():
    truth = np.arange(1500) % 3
    X = 10 * np.eye(5)[truth] + np.random.default_rng(0).normal(size=(1500, 5))
    graph = sp.block_diag([kneighbors_graph(X[:600], 10), sp.csr_array((900, 900))], "csr")
    known = np.where((np.arange(1500) < 60) & (truth < 2), truth, -1)
    result = cluster(X, known, graph=graph)
    assert {result.names[label] for label in result.labels[truth == 2]} == {None}
