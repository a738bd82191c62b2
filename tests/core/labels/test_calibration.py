"""Many labels make the probabilities sharper, and few leave them alone."""

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.datasets import load_digits

from scap_core import cluster
from scap_core._labels.calibration import exponent_for, sharpened

NAMED = np.array([0, 0, 0, 1, 2])  # The last node is a new cluster.


@pytest.mark.parametrize(
    ("n_labels", "n_dimensions", "exponent"),
    [([100, 20], 10, 1.8), ([100, 2], 10, 1), ([100, 0], 10, 1), ([100, 20], 0, 1), ([0, 0], 1, 1)],
)
def test_the_exponent_follows_its_formula(n_labels, n_dimensions, exponent):
    assert exponent_for(NAMED, np.array(n_labels), n_dimensions) == pytest.approx(exponent)


def test_sharpening_keeps_the_doubt_of_each_row():
    rows = sp.csr_array(np.float32([[0.75, 0.25], [0.3, 0.1], [0, 0]]))
    np.testing.assert_allclose(sharpened(rows, 2).toarray(), [[0.9, 0.1], [0.36, 0.04], [0, 0]], rtol=1e-6)


def test_with_many_labels_the_mean_confidence_is_the_share_that_is_right():
    X, truth = load_digits(return_X_y=True)
    X = X + np.random.default_rng(0).normal(scale=4, size=X.shape)
    free = np.arange(len(truth)) % 3 == 0
    result = cluster(X, np.where(free, -1, truth), discover=False)
    right = np.array(result.names)[result.labels] == truth
    assert result.confidence[free].mean() == pytest.approx(right[free].mean(), abs=0.04)
