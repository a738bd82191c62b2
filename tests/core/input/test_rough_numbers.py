"""Feature tables as users really bring them."""

import tracemalloc
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

from scap_core import cluster
from tests.core.invariants import assert_sound, same_clusters
from tests.core.samples import blobs

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
X, TRUTH = blobs(0, n_columns=4)


def test_no_rows_is_an_error(affinity):
    with pytest.raises(ValueError, match=r"`X` has no rows.*Pass one row per point"):
        cluster(np.empty((0, 3)), affinity=affinity)


@pytest.mark.parametrize("n_rows", [1, 2, 3])
def test_up_to_three_rows_are_one_cluster(affinity, n_rows):
    result = cluster(X[::40][:n_rows], affinity=affinity)
    assert_sound(result)
    assert result.n_clusters == 1


def test_neighbours_are_capped_at_the_rows_there_are(affinity):
    with pytest.warns(UserWarning, match="`n_neighbors` is") if affinity == "walk" else nullcontext():
        capped, fitting = (cluster(X[:9], affinity=affinity, n_neighbors=k) for k in (50, 9))
    assert_sound(capped)
    assert np.array_equal(capped.labels, fitting.labels)


def test_identical_rows_are_one_converged_cluster(affinity):
    result = cluster(np.full((200, 3), 7.0), affinity=affinity)
    assert_sound(result)
    assert result.n_clusters == 1
    assert result.converged
    assert result.confidence.min() == 1


@pytest.mark.parametrize("extra", [np.arange(120), np.full(500, 5)], ids=["half are copies", "500 of one row"])
def test_copies_share_a_cluster_and_are_no_island(affinity, extra):
    rows = np.r_[:120, extra]
    result = cluster(X[rows], affinity=affinity)
    assert_sound(result)
    assert same_clusters(result.labels, TRUTH[rows])


def test_integer_grids_full_of_ties_are_told_apart(affinity):
    grid = np.indices((7, 7)).reshape(2, -1).T
    result = cluster(np.r_[grid, grid + 30], affinity=affinity, metric="manhattan")
    assert_sound(result)
    assert same_clusters(result.labels, np.repeat([0, 1], 49))


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_values_that_are_not_finite_are_counted_and_located(affinity, bad):
    spoiled = X.copy()
    spoiled[[7, 90], [2, 0]] = bad
    with pytest.raises(ValueError, match=r"`X`.* 2 value.*row 7, column 2"):
        cluster(spoiled, affinity=affinity)


@pytest.mark.parametrize(("metric", "value"), [("correlation", 3), ("spearman", 3), ("cosine", 0)])
def test_a_row_that_the_metric_cannot_compare_is_named(affinity, metric, value):
    spoiled = X.copy()
    spoiled[11] = value
    with pytest.raises(ValueError, match=rf"row 11.*{metric}"):
        cluster(spoiled, affinity=affinity, metric=metric)


@pytest.mark.parametrize(
    "moved", [X * 1e-9, X * 1e9, (X * 100 + 1e7).astype(np.float32)], ids=["tiny", "huge", "offset in float32"]
)
@pytest.mark.parametrize("metric", ["euclidean", "sqeuclidean"])
@pytest.mark.many_cases
def test_units_and_offsets_do_not_change_the_clusters(affinity, moved, metric):
    assert same_clusters(cluster(moved, affinity=affinity, metric=metric).labels, TRUTH)


def test_one_far_outlier_does_not_hide_the_clusters(affinity):
    result = cluster(np.r_[X, np.full((1, 4), 1e6)], affinity=affinity)
    assert same_clusters(result.labels[:-1], TRUTH)


WHOLE = (X * 5 + 100).round()


def memory_mapped(folder):
    np.save(folder / "X.npy", WHOLE)
    return np.load(folder / "X.npy", mmap_mode="r")


def read_only(_):
    table = WHOLE.copy()
    table.flags.writeable = False
    return table


CONTAINERS = {
    "int": lambda _: WHOLE.astype(int),
    "uint8": lambda _: WHOLE.astype(np.uint8),
    "bool": lambda _: np.hstack([level < WHOLE for level in range(60, 140, 4)]),
    "float16": lambda _: WHOLE.astype(np.float16),
    "big-endian": lambda _: WHOLE.astype(">f8"),
    "Fortran order": lambda _: np.asfortranarray(WHOLE),
    "strided": lambda _: np.repeat(WHOLE, 2, axis=1)[:, ::2],
    "read-only": read_only,
    "memory-mapped": memory_mapped,
    "np.matrix": lambda _: WHOLE.view(np.matrix),
    "lists": lambda _: WHOLE.tolist(),
    "nullable pandas": lambda _: pd.DataFrame(WHOLE).astype({0: "Int64", 1: "Float32", 2: "UInt8"}),
}


@pytest.mark.parametrize("kind", CONTAINERS)
@pytest.mark.many_cases
def test_any_container_of_numbers_acts_as_float_data_and_is_left_alone(affinity, kind, tmp_path):
    table = CONTAINERS[kind](tmp_path)
    floats = np.array(table, float)
    result, expected = (cluster(given, affinity=affinity, resolution=1) for given in (table, floats))
    assert np.array_equal(result.labels, expected.labels)
    assert np.array_equal(np.array(table, float), floats)


def test_a_text_column_is_named(affinity):
    with pytest.raises(ValueError, match="Column 'donor'"):
        cluster(pd.DataFrame(X).assign(donor="a"), affinity=affinity)


@pytest.mark.parametrize("shape", [(-1,), (-1, 1)])
def test_one_feature_works_flat_or_as_a_column(affinity, shape):
    values = X[:, 3] + 30 * TRUTH
    assert same_clusters(cluster(values.reshape(shape), affinity=affinity, n_clusters=3).labels, TRUTH)


@pytest.mark.parametrize("form", [sp.csr_matrix, pytest.param(sp.csc_array, marks=pytest.mark.slow)])
def test_sparse_features_work_and_are_never_made_dense(affinity, form):
    truth, n_columns = np.repeat([0, 1, 2], 800), 10_000
    rng = np.random.default_rng(0)
    columns = np.c_[truth * 1000 + 5, rng.integers(n_columns, size=(2400, 3))]
    values = np.c_[10 + rng.random(2400), rng.random((2400, 3))]
    table = form((values.ravel(), (np.repeat(np.arange(2400), 4), columns.ravel())), shape=(2400, n_columns))
    keywords = {"affinity": affinity, "n_clusters": 3, "n_runs": 1, "max_iter": 10}
    cluster(table[::40, :2010], **keywords)  # Compiling takes memory too.
    tracemalloc.start()
    result = cluster(table, **keywords)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert same_clusters(result.labels, truth)
    assert peak < 4 * 2400 * n_columns


def test_zero_clusters_is_an_error(affinity):
    with pytest.raises(ValueError, match=r"`n_clusters` is 0.*at least 1"):
        cluster(X, affinity=affinity, n_clusters=0)


def test_more_clusters_than_half_the_points_gives_the_nearest_count_and_says_why(affinity):
    with pytest.warns(UserWarning, match=r"`n_clusters` is 100, but the nearest count is \d+.*at least two") as caught:
        result = cluster(X, affinity=affinity, n_clusters=100)
    assert_sound(result)
    assert 10 < result.n_clusters <= 60
    assert caught[0].filename == __file__


def test_fewer_clusters_than_known_classes_gives_the_classes_and_says_why(affinity):
    labels = np.where(np.arange(120) % 10 == 0, TRUTH, -1)
    with pytest.warns(UserWarning, match="nearest count is 3: each of the 3 known names"):
        result = cluster(X, labels, affinity=affinity, n_clusters=2)
    assert np.array_equal(result.labels, TRUTH)


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"temperature": -1}, ValueError, r"`temperature` is -1.*at least 0"),
        ({"penalty": np.nan}, ValueError, r"`penalty` is nan.*finite"),
        ({"metric": "euclidian"}, ValueError, r"`metric`.*'euclidean', 'sqeuclidean'"),
        ({"n_cluster": 3}, TypeError, r"Did you mean `n_clusters`\? The parameters are: affinity"),
        ({"discover": False}, ValueError, r"`discover` is False, but no label is known"),
        ({"progress": "yes"}, TypeError, r"`progress`.*function"),
    ],
)
def test_a_bad_setting_is_an_error_that_gives_the_valid_ones(affinity, keywords, error, message):
    with pytest.raises(error, match=message):
        cluster(X, affinity=affinity, **keywords)
