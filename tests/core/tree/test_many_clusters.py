"""`n_clusters` above the usual number of metacells. The limits are lowered here, so that the tests are quick."""

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.metrics import adjusted_rand_score as ari

from scap_core import cluster
from scap_core._tree import cluster_tree, coarsening

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(autouse=True)
def low_limits(monkeypatch):
    monkeypatch.setattr(coarsening, "MOST_METACELLS", 100)
    monkeypatch.setattr(coarsening, "MOST_CLUSTERS", 200)
    monkeypatch.setattr(cluster_tree, "FEWEST_METACELLS", 15)


def tight_groups(n_groups, size):
    rng, group = np.random.default_rng(0), np.arange(n_groups).repeat(size)
    return rng.normal(size=(n_groups, 10))[group] + 0.01 * rng.normal(size=(len(group), 10)), group


@pytest.mark.parametrize("size", [6, 10, 30])
def test_each_group_is_found(size):
    X, group = tight_groups(150, size)
    result = cluster(X, n_clusters=150)
    assert result.n_clusters == 150
    assert ari(group, result.labels) > 0.99


def test_too_many_that_touch_are_refused_before_any_message_is_passed(monkeypatch):
    monkeypatch.delattr(cluster_tree, "Diffusion")
    with pytest.raises(ValueError, match=r"`n_clusters` is 250.*at most 200.*Ask for fewer"):
        cluster(tight_groups(250, 6)[0], n_clusters=250)


def test_separate_components_have_no_limit():
    graph = sp.kron(sp.identity(500), 1 - np.eye(8), "csr")
    assert ari(np.arange(500).repeat(8), cluster(None, graph=graph, n_clusters=500).labels) == 1
