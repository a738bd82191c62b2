"""A given graph is the authority, whatever features come with it."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.spatial.distance import cdist
from sklearn.neighbors import kneighbors_graph

from scap_core import Params, cluster
from scap_core._problem.problem import check_problem
from scap_core._runtime.progress import Progress
from tests.core.samples import blobs, misplaced, some_labels

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
X, TRUTH = blobs(0, size=100, apart=20, n_columns=4)
GRAPH = kneighbors_graph(X, 10)
RNG = np.random.default_rng(1)
UNRELATED = {
    "noise": RNG.normal(size=X.shape),
    "low counts": RNG.poisson(0.2, X.shape),
    "sparse and wide": sp.csr_array(RNG.poisson(0.05, (len(X), 150))),
    "another order": RNG.permutation(X),
    "constant": np.ones(X.shape),
}


def problem_of(features, graph):
    return check_problem(features, graph, None, None, None, None, None, Params(), Progress())


@pytest.mark.parametrize("kind", UNRELATED)
@pytest.mark.parametrize("labels", [None, some_labels(0, TRUTH, 3, [0, 1])], ids=["plain", "labelled"])
@pytest.mark.many_cases
def test_unrelated_features_change_nothing_and_bring_a_warning(kind, labels):
    with pytest.warns(UserWarning, match="do not agree with the graph"):
        result = cluster(UNRELATED[kind], labels, graph=GRAPH)
    alone = cluster(None, labels, graph=GRAPH)
    assert np.array_equal(result.labels, alone.labels)
    assert np.array_equal(result.confidence, alone.confidence)


def test_equal_rows_stay_where_the_graph_has_them():
    features = X.copy()
    features[::10] = X[0]
    assert problem_of(features, GRAPH).features.n_rows == len(X)
    assert misplaced(cluster(features, graph=GRAPH).labels, TRUTH) == 0


def test_uncorrected_features_are_kept_beside_a_graph_across_batches():
    batch = np.arange(len(X)) % 2
    shifted = X + 15 * batch[:, None] * [0, 0, 1, 0]
    assert problem_of(shifted, GRAPH).features


def test_a_full_graph_is_judged_by_its_weights():
    graph = np.exp(-cdist(X, X))
    assert problem_of(X, graph).features
    with pytest.warns(UserWarning, match="do not agree"):
        assert problem_of(UNRELATED["noise"], graph).features is None


@pytest.mark.parametrize("graph", [sp.csr_array((6, 6)), np.ones((6, 6))], ids=["no edge", "every edge"])
def test_a_graph_that_prefers_nobody_contradicts_nothing(graph):
    assert problem_of(X[:6], graph).features
