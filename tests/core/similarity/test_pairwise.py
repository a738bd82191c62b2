import dask.array as da
import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist
from scipy.stats import rankdata

from scap_core._similarity.features import check_features
from scap_core._similarity.pairwise import pair_distance, pair_similarity, similarity_block

METRICS = ["euclidean", "sqeuclidean", "manhattan", "cosine", "correlation", "spearman"]
FORMS = {
    "dense": np.asarray,
    "sparse": sparse.csr_array,
    "lazy": lambda X: da.from_array(X, chunks=(20, 5)),
    "lazy sparse": lambda X: da.from_array(X, chunks=(20, -1)).map_blocks(sparse.csr_matrix),
}


def table(n_rows=53, seed=0):
    """Ties, zeros, negative values, a full row and a full column."""
    rng = np.random.default_rng(seed)
    X = rng.integers(-3, 6, (n_rows, 12)) * (rng.random((n_rows, 12)) < 0.5) * 1.5
    X[0] = np.arange(1, 13)
    X[:, 3] = 20 + rng.random(n_rows)
    return X


def scipy_distances(A, B, metric):
    if metric == "spearman":
        return cdist(rankdata(A, axis=1), rankdata(B, axis=1), "correlation")
    return cdist(A, B, {"manhattan": "cityblock"}.get(metric, metric))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("metric", METRICS)
def test_blocks_and_pairs_are_minus_scipys_distance(metric, form):
    X = table()
    features = check_features(FORMS[form](X), metric)
    expected = scipy_distances(X, X, metric)
    rows = np.array([7, 0, 52, 7, 30, 31, 2])
    out = np.empty((7, 53), np.float32)
    assert similarity_block(features, rows, out) is out
    np.testing.assert_allclose(out, -expected[rows], atol=1e-6 * expected.max())
    pairs = pair_similarity(features, rows[:, None], np.arange(53))
    np.testing.assert_allclose(pairs, -expected[rows], atol=1e-12 * expected.max())


@pytest.mark.parametrize(("old", "new"), [("dense", "sparse"), ("sparse", "dense"), ("lazy", "dense")])
@pytest.mark.parametrize("metric", METRICS)
def test_new_rows_are_compared_in_the_same_units(metric, old, new):
    X, Y = table(), table(9, seed=1)
    Y[4, 3] = 0
    features = check_features(FORMS[old](X), metric)
    queries = features.like(FORMS[new](Y))
    expected = scipy_distances(Y, X, metric)
    found = similarity_block(queries, slice(None), others=features)
    np.testing.assert_allclose(found, -expected, atol=1e-6 * expected.max())
    np.testing.assert_allclose(
        pair_distance(queries, np.arange(9), np.arange(9), features), expected.diagonal(), atol=1e-9
    )


@pytest.mark.parametrize("form", ["dense", "sparse"])
@pytest.mark.parametrize("metric", METRICS)
def test_a_large_offset_costs_no_digits(metric, form):
    X = (np.round(table()) + 1e7).astype(np.float32)
    exact = X.astype(np.float64)
    if metric == "cosine":  # scipy's own formula has no digits left here.
        unit = exact / np.linalg.norm(exact, axis=1, keepdims=True)
        expected = cdist(unit, unit, "sqeuclidean") / 2
    else:
        expected = scipy_distances(exact, exact, metric)
    found = similarity_block(check_features(FORMS[form](X), metric), slice(None))
    np.testing.assert_allclose(found, -expected, atol=1e-5 * expected.max())


def test_tight_clusters_far_apart_keep_their_inner_distances():
    X = np.random.default_rng(0).normal(size=(40, 10))
    X[20:] += 1e4
    found = similarity_block(check_features(X, "euclidean"), slice(0, 20))
    np.testing.assert_allclose(found[:, :20], -cdist(X[:20], X[:20]), rtol=1e-3)


def test_distances_beyond_float32_are_refused():
    with pytest.raises(ValueError, match="Rescale `X`"):
        similarity_block(check_features(table() * 1e30, "sqeuclidean"), [0])


def test_an_output_of_the_wrong_shape_is_refused():
    with pytest.raises(ValueError, match=r"shape \(2, 53\)"):
        similarity_block(check_features(table(), "euclidean"), [0, 1], np.empty((3, 53), np.float32))
