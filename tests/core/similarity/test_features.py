import pickle

import dask.array as da
import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import pdist

from scap_core._similarity.features import check_features
from scap_core._similarity.pairwise import similarity_block

FORMS = {
    "dense": np.asarray,
    "sparse": sparse.csr_array,
    "lazy": lambda X: da.from_array(X, chunks=(70, -1)),
    "lazy sparse": lambda X: da.from_array(X, chunks=(70, -1)).map_blocks(sparse.csr_matrix),
}
each_form = pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)


def three_directions():
    """Forty columns with zeros in them, which vary in three directions only."""
    rng = np.random.default_rng(0)
    weights = rng.random((200, 3)) * [9, 3, 1] * (rng.random((200, 3)) < [1, 0.5, 0.5])
    return weights @ (rng.random((3, 40)) * (rng.random((3, 40)) < 0.4))


@each_form
def test_copies_are_found_exactly(form):
    X = np.random.default_rng(0).integers(-1, 2, (200, 4)).astype(float)
    X[::2] *= -1  # Makes -0.0, which equals 0.0.
    X[7, 0] = np.nextafter(1, 2)
    first, inverse = check_features(form(X), "euclidean").distinct()
    np.testing.assert_array_equal(first, np.sort(np.unique(X + 0.0, axis=0, return_index=True)[1]))
    np.testing.assert_array_equal(X[first][inverse], X)


def test_rows_of_a_large_grid_do_not_collide():
    grid = np.indices((7,) * 6).reshape(6, -1).T - 3
    assert len(check_features(grid, "euclidean").distinct()[0]) == 7**6


@pytest.mark.parametrize("value", [0, 0.1])
@each_form
def test_identical_rows_are_one_point(form, value):
    features = check_features(form(np.full((9, 4), value)), "euclidean")
    assert features.distinct()[0].tolist() == [0]
    np.testing.assert_allclose(features.embedding(2), 0, atol=1e-6)


@each_form
@pytest.mark.parametrize(("metric", "power"), [("euclidean", 1), ("cosine", 2), ("correlation", 2)])
@pytest.mark.parametrize("max_columns", [3, 40])
def test_the_embedding_is_centred_and_follows_the_metric(form, metric, power, max_columns):
    X = three_directions()
    embedding = check_features(form(X), metric).embedding(max_columns)
    assert (embedding.shape, embedding.dtype) == ((200, max_columns), np.float32)
    np.testing.assert_allclose(embedding.mean(axis=0), 0, atol=1e-5)
    found, expected = pdist(embedding) ** power, pdist(X, metric)
    np.testing.assert_allclose(found / found.max(), expected / expected.max(), atol=1e-5)


def test_a_short_embedding_keeps_the_principal_axes():
    X = three_directions()
    features = check_features(X, "euclidean")
    singular = np.linalg.svd(features.embedding(40), compute_uv=False)
    np.testing.assert_allclose(np.linalg.norm(features.embedding(2), axis=0), singular[:2], rtol=1e-4)
    assert check_features(X[:3], "euclidean").embedding(20).shape == (3, 20)


@each_form
@pytest.mark.parametrize("max_columns", [2, 40])
def test_subsets_new_rows_and_projections_share_one_frame(form, max_columns):
    X, rows = three_directions(), np.array([150, 3, 3, 71])
    features = check_features(form(X), "correlation")
    whole = features.embedding(max_columns)
    assert features.take(rows).is_lazy == features.is_lazy
    np.testing.assert_allclose(features.embedding(max_columns, rows), whole[rows], atol=1e-5)
    np.testing.assert_allclose(features.take(rows).embedding(max_columns), whole[rows], atol=1e-5)
    np.testing.assert_allclose(features.like(X[rows]).embedding(max_columns), whole[rows], atol=1e-5)
    assert features.embedding(max_columns, []).shape == (0, max_columns)
    matrix = np.random.default_rng(1).normal(size=(max_columns, 5))
    np.testing.assert_allclose(features.project(matrix, max_columns), whole @ matrix, atol=1e-4)


@each_form
def test_a_pickle_gives_the_same_similarities(form):
    features = check_features(form(three_directions()), "manhattan")
    expected = similarity_block(features, [1, 2])
    np.testing.assert_array_equal(similarity_block(pickle.loads(pickle.dumps(features)), [1, 2]), expected)
