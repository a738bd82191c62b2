"""Similarity matrices and graphs as users really bring them."""

import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.spatial.distance import cdist
from sklearn.neighbors import kneighbors_graph

from scap_core import cluster
from tests.core.invariants import assert_sound, same_clusters
from tests.core.samples import blobs

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
X, TRUTH = blobs(0)
DISTANCES = cdist(X, X)
WEIGHTS = np.exp(-DISTANCES / 2)  # Sensible both as a graph and as similarities.
precomputed = partial(cluster, metric="precomputed")


@pytest.mark.parametrize("matrix", [WEIGHTS[:, :5], sp.csr_array(WEIGHTS[:5]), WEIGHTS[0], np.empty((0, 0))])
def test_a_matrix_that_is_not_square_or_is_empty_is_an_error(affinity, matrix):
    with pytest.raises(ValueError, match=r"`X` has (shape .* must be square|no rows)"):
        precomputed(matrix, affinity=affinity)


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize("diagonal", [np.nan, np.inf, -np.inf, -5, 1e9])
@pytest.mark.many_cases
def test_the_diagonal_is_ignored(affinity, form, diagonal):
    matrix = form(np.where(np.eye(120, dtype=bool), diagonal, WEIGHTS))
    result, expected = (precomputed(given, affinity=affinity, resolution=1) for given in (matrix, form(WEIGHTS)))
    assert np.array_equal(result.exemplars, expected.exemplars)


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_bad_entries_off_the_diagonal_are_counted_and_located(affinity, form, bad):
    spoiled = WEIGHTS.copy()
    spoiled[[3, 8], [9, 1]] = bad
    with pytest.raises(ValueError, match=r"`X` has 2 NaN.*row 3, column 9"):
        precomputed(form(spoiled), affinity=affinity)


@pytest.mark.parametrize(
    "form",
    [
        pd.DataFrame,
        np.ndarray.tolist,
        np.asfortranarray,
        lambda S: S.view(np.matrix),
        *(partial(np.asarray, dtype=dtype) for dtype in (np.uint8, int, np.float16, ">f4")),
        lambda S: sp.csr_array(S.astype(np.uint8)),
    ],
)
@pytest.mark.many_cases
def test_any_container_of_a_matrix_acts_as_floats(affinity, form):
    whole = (200 * WEIGHTS).round() + 1
    result, expected = (precomputed(given, affinity=affinity, resolution=1) for given in (form(whole), whole))
    assert np.array_equal(result.labels, expected.labels)


@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_the_unit_of_a_matrix_does_not_matter(affinity, factor):
    assert same_clusters(precomputed(WEIGHTS * factor, affinity=affinity).labels, TRUTH)


@pytest.mark.parametrize("factor", [1e-60, 1e60])
def test_similarities_beyond_float32_are_an_error(factor):
    with pytest.raises(ValueError, match=r"`X` has similarities that differ by about .*Rescale"):
        precomputed(WEIGHTS * factor, affinity="direct")


@pytest.mark.parametrize("temperature", [0, 0.1])
@pytest.mark.parametrize("never", [-np.inf, np.finfo(float).min])
def test_minus_infinity_forbids_a_pick(temperature, never):
    S = np.where(np.random.default_rng(0).random((120, 120)) < 0.5, never, -DISTANCES)
    result = precomputed(S, affinity="direct", penalty=5, temperature=temperature)
    assert np.all(S[np.arange(120), result.exemplars] > never)
    assert same_clusters(precomputed(S, affinity="direct", n_clusters=3).labels, TRUTH)


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.slow
def test_a_point_with_nobody_to_pick_is_a_cluster_of_its_own(form):
    S = -DISTANCES
    S[4] = -np.inf
    result = precomputed(form(S), affinity="direct")
    assert_sound(result)
    assert result.exemplars[4] == 4
    assert same_clusters(result.labels, np.where(np.arange(120) == 4, 3, TRUTH))


def test_distances_given_as_similarities_bring_a_warning_to_negate_them(affinity):
    with pytest.warns(UserWarning, match="looks like distances.*Negate"):
        precomputed(DISTANCES, affinity=affinity, resolution=1)


def test_similarities_with_a_zero_diagonal_bring_no_warning(affinity):
    assert same_clusters(precomputed(WEIGHTS - np.eye(120), affinity=affinity).labels, TRUTH)


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_negative_weights_are_an_error_under_walk(form):
    with pytest.raises(ValueError, match=r"`X` has \d+ negative entries.*affinity='direct'"):
        precomputed(form(-DISTANCES))


def with_duplicates(graph):
    halves = np.repeat(graph.data / 2, 2), np.repeat(graph.indices, 2), 2 * graph.indptr
    return sp.csr_array(halves, shape=graph.shape)


def with_int64(graph):
    graph = graph.copy()
    graph.indices, graph.indptr = graph.indices.astype(np.int64), graph.indptr.astype(np.int64)
    return graph


@pytest.mark.parametrize(
    "form",
    [lambda g: g, lambda g: g + sp.eye_array(120), with_duplicates, with_int64, sp.coo_matrix, sp.lil_array],
    ids=["unsorted", "self-loops", "duplicates", "int64", "COO", "LIL"],
)
def test_a_directed_graph_works_in_any_storage_and_is_left_alone(affinity, form):
    graph = sp.csr_array(kneighbors_graph(X, 25, mode="distance"))
    graph.data = np.exp(-graph.data)
    given = form(graph)
    before = [np.array(getattr(given, part)) for part in ("data", "indices") if given.format == "csr"]
    result = precomputed(given, affinity=affinity, n_clusters=3)
    assert_sound(result)
    assert same_clusters(result.labels, TRUTH)
    assert all(map(np.array_equal, before, (given.data, getattr(given, "indices", None))))


@pytest.mark.slow
def test_five_thousand_components_and_isolated_points_take_little_memory(affinity):
    graph = sp.block_diag([sp.kron(sp.eye_array(5000), 1 - np.eye(4)), sp.csr_array((50, 50))], format="csr")
    graph.eliminate_zeros()
    precomputed(graph[-90:, -90:], affinity=affinity)  # Compiling takes memory too.
    tracemalloc.start()
    result = precomputed(graph, affinity=affinity)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert same_clusters(result.labels, np.r_[np.arange(20_000) // 4, 5000:5050])
    assert peak < 200e6  # One byte for each pair of points would be twice that.


def test_a_point_that_no_label_reaches_gets_confidence_zero_and_a_warning(affinity):
    graph = sp.block_diag([WEIGHTS[:80, :80], WEIGHTS[80:, 80:], np.zeros((1, 1))], format="csr")
    graph.eliminate_zeros()
    labels = np.full(121, -1)
    labels[[0, 1, 40, 41]] = 0, 0, 1, 1
    with pytest.warns(UserWarning, match="41 points .* confidence 0"):
        result = precomputed(graph, labels, affinity=affinity, discover=False)
    assert_sound(result, labels, stranded=True)
    assert np.array_equal(result.labels[:80], TRUTH[:80])
    assert np.array_equal(result.confidence > 0, np.arange(121) < 80)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"X": X, "graph": WEIGHTS[:9, :9]}, "`graph` has 9 rows and `X` has 120"),
        ({"X": X, "graph": WEIGHTS, "affinity": "direct"}, "only used by affinity='walk'"),
        ({"X": WEIGHTS, "graph": WEIGHTS, "metric": "precomputed"}, "only one of them"),
        ({"X": None}, "`X` is None"),
        ({"X": [["a", "b"], ["c", "d"]], "metric": "precomputed"}, "`X` is not a matrix of numbers"),
    ],
)
def test_data_that_do_not_fit_together_are_an_error(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        cluster(**arguments)
