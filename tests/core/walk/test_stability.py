"""Without labels, confidence is about how often a point keeps its cluster when the points are resampled."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linear_sum_assignment
from sklearn.datasets import load_digits, make_blobs
from sklearn.metrics import confusion_matrix, roc_auc_score

from scap_core import cluster
from scap_core._walk.stability import share_kept


@pytest.mark.slow
def test_confidence_is_about_the_share_of_resampled_runs_in_which_a_point_keeps_its_cluster():
    X = load_digits().data[:900]
    whole = cluster(X)
    confidence, kept = [], []
    for fold in range(5):
        rows = np.arange(len(X)) % 5 != fold
        labels = cluster(X[rows], random_state=fold).labels
        match = linear_sum_assignment(confusion_matrix(whole.labels[rows], labels), maximize=True)[1]
        kept += list(match[whole.labels[rows]] == labels)
        confidence += list(whole.confidence[rows])
    assert np.mean(confidence) == pytest.approx(np.mean(kept), abs=0.1)
    assert roc_auc_score(kept, confidence) > 0.7


@pytest.mark.parametrize("n_blobs", [1, 4])
def test_plain_clouds_that_lie_apart_are_certain(n_blobs):
    X, _ = make_blobs(600, n_features=20, centers=n_blobs, random_state=0)
    assert cluster(X).confidence.min() > 0.99


@pytest.mark.parametrize("seed", range(3))
def test_clusters_that_are_forced_on_a_plain_cloud_are_doubtful(seed):
    X, _ = make_blobs(600, n_features=20, centers=1, random_state=seed)
    result = cluster(X, n_clusters=5)
    assert result.confidence[result.labels > 0].mean() < 0.5  # The largest is the cloud, and stays so.


def test_the_smaller_side_of_a_split_or_a_merger_loses_its_cluster():
    shared = sp.csr_array([[30, 0], [10, 0], [0, 20]])
    same, split, merged = np.array([[1, 1, 0], [0, 1, 2], [0, 0, 0]])
    assert list(share_kept(shared, [same, same, split, merged])) == [1, 0.75, 0.75]
