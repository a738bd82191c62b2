import pickle
import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.spatial.distance import pdist

from scap_core._neighbors.nearest import nearest_neighbors
from scap_core._runtime.progress import Progress
from scap_core._similarity.features import check_features
from scap_core._similarity.pairwise import pair_distance, similarity_block

METRICS = ["euclidean", "sqeuclidean", "manhattan", "cosine", "correlation", "spearman"]
COUNTS = np.random.default_rng(0).poisson(2, (60, 9)).astype(np.float64)


def read_only(X):
    X = X.copy()
    X.flags.writeable = False
    return X


def with_duplicate_entries(X):
    half = sparse.csr_array(X / 2)
    return sparse.csr_array((np.repeat(half.data, 2), np.repeat(half.indices, 2), 2 * half.indptr), X.shape)


def with_stored_zeros(X):
    matrix = sparse.csr_array(X + 1)
    matrix.data -= 1
    return matrix


def contents(X):
    if isinstance(X, pd.DataFrame):
        return X.to_dict(), list(X.dtypes)
    return pickle.dumps((X.data, X.indices) if getattr(X, "format", "") == "csr" else X)


FORMS = {
    "int": lambda X: X.astype(int),
    "uint8": lambda X: X.astype(np.uint8),
    "float16": lambda X: X.astype(np.float16),
    "long double": lambda X: X.astype(np.longdouble),
    "big-endian": lambda X: X.astype(">f4"),
    "object": lambda X: X.astype(object),
    "Fortran": np.asfortranarray,
    "strided": lambda X: np.repeat(X, 2, axis=1)[:, ::2],
    "read-only": read_only,
    "matrix": lambda X: X.view(np.matrix),
    "masked": np.ma.masked_invalid,
    "lists": np.ndarray.tolist,
    "frame": pd.DataFrame,
    "nullable frame": lambda X: pd.DataFrame(X).astype({0: "Int64", 1: "Float32", 2: object}),
    "sparse frame": lambda X: pd.DataFrame(X).astype(pd.SparseDtype(float, 0)),
    "csr_matrix": sparse.csr_matrix,
    "csc_array": lambda X: sparse.csc_array(X.astype(np.uint8)),
    "coo": sparse.coo_array,
    "lil": sparse.lil_matrix,
    "duplicate entries": with_duplicate_entries,
    "stored zeros": with_stored_zeros,
}


@pytest.mark.parametrize("metric", ["euclidean", "spearman"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_float_data_and_is_left_unchanged(form, metric):
    X = FORMS[form](COUNTS)
    before = contents(X)
    features, plain = check_features(X, metric), check_features(COUNTS, metric)
    np.testing.assert_allclose(features.embedding(9), plain.embedding(9), atol=1e-6)
    np.testing.assert_allclose(similarity_block(features, [3]), similarity_block(plain, [3]), atol=1e-5)
    np.testing.assert_array_equal(features.distinct()[0], np.arange(60))
    assert contents(X) == before


def test_booleans_count_as_zero_and_one():
    frame = pd.DataFrame({"a": [True, False], "b": [0.5, 0.5]})
    for X in (np.array([[True, True], [False, True]]), frame, frame.convert_dtypes()):
        assert pair_distance(check_features(X, "manhattan"), 0, 1) == pytest.approx(1)


def test_a_memory_map_is_read_in_place(tmp_path):
    np.save(tmp_path / "X.npy", COUNTS)
    mapped = np.load(tmp_path / "X.npy", mmap_mode="r")
    features = check_features(mapped, "cosine")
    assert np.shares_memory(features.table, mapped)
    np.testing.assert_array_equal(features.embedding(9), check_features(COUNTS, "cosine").embedding(9))


@pytest.mark.parametrize("form", [list, np.array, pd.Series, lambda x: pd.Series(x, dtype="Int64")])
def test_one_dimension_is_one_feature(form):
    features = check_features(form([1, 4, 9]), "euclidean")
    assert (features.n_rows, features.n_columns) == (3, 1)
    np.testing.assert_allclose(pair_distance(features, 0, [1, 2]), [3, 8])


@pytest.mark.parametrize(
    ("X", "error", "words"),
    [
        (np.empty((0, 3)), ValueError, "`X` has no rows"),
        ([], ValueError, "`X` has no rows"),
        (pd.DataFrame({"a": []}), ValueError, "`X` has no rows"),
        (sparse.csr_array((0, 3)), ValueError, "`X` has no rows"),
        (np.empty((3, 0)), ValueError, r"0 feature\(s\) \(shape=\(3, 0\)\) while a minimum of 1 is required"),
        (np.zeros((2, 2, 2)), ValueError, "`X` has 3 dimensions"),
        ([[1, 2], [3]], ValueError, "`X` has rows of different lengths"),
        (None, TypeError, "`X` is of type NoneType"),
        ("cells.csv", TypeError, "`X` is of type str"),
        (COUNTS * 1j, ValueError, "Complex data not supported"),
        (sparse.csr_array(COUNTS * 1j), ValueError, "Complex data not supported"),
        ([["a", "b"]], ValueError, "`X` holds text"),
        (np.array([[1, "b"]], object), ValueError, "text in column 1"),
        (np.array([[1, {}]], object), TypeError, "argument must be .* string.* number"),
        (pd.DataFrame({"area": [1], "kind": ["T"]}), ValueError, "Column 'kind' of `X` holds text"),
        (pd.DataFrame({"kind": pd.Categorical(["T", None])}), ValueError, "Column 'kind' of `X` holds text"),
        (pd.DataFrame({"day": pd.to_datetime(["2020-01-01"])}), ValueError, "Column 'day' of `X`"),
        (pd.DataFrame({"a": [1, 2], "b": pd.array([1, None], "Int64")}), ValueError, "row 1, column 1"),
        (pd.DataFrame({"a": [1, pd.NA]}), ValueError, "row 1, column 0"),
        (np.ma.masked_equal([[1, 2], [3, 4]], 3), ValueError, "row 1, column 0"),
    ],
)
def test_what_is_not_a_table_of_numbers_is_refused_with_the_cause(X, error, words):
    with pytest.raises(error, match=words):
        check_features(X, "euclidean")


@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, sparse.csc_array])
def test_missing_values_are_counted_and_the_first_is_named(form):
    X = np.ones((40_000, 4))
    X[20_001, 3], X[20_002, 0], X[39_999, 1] = np.inf, np.nan, -np.inf
    with pytest.raises(
        ValueError, match=r"`X` contains NaN or infinity: 3 value\(s\), the first at row 20001, column 3"
    ):
        check_features(form(X), "correlation")


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, with_stored_zeros])
@pytest.mark.parametrize(("metric", "count", "first"), [("cosine", 1, 9), ("correlation", 2, 4), ("spearman", 2, 4)])
def test_a_row_with_no_direction_is_named(metric, count, first, form):
    X = COUNTS.copy()
    X[4], X[9] = 7, 0
    with pytest.raises(ValueError, match=rf"{count} row\(s\) .* the first at row {first}, and metric='{metric}'"):
        check_features(form(X), metric)


def test_new_rows_are_checked_too():
    features = check_features(COUNTS, "euclidean")
    with pytest.raises(ValueError, match="X has 4 features, but SCAP is expecting 9 features as input"):
        features.like(COUNTS[:, :4])
    with pytest.raises(ValueError, match="NaN"):
        features.like(COUNTS * np.nan)
    with pytest.raises(ValueError, match="same units"):
        features.like(COUNTS * 1e40)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("metric", METRICS)
def test_units_do_not_change_the_prepared_rows(metric, form):
    expected = check_features(form(COUNTS), metric).embedding(9)
    changed = [COUNTS * factor for factor in (1e-9, 1e9, 1e-200, 1e200)]
    for X in changed if metric == "cosine" else [*changed, (COUNTS + 1e7).astype(np.float32)]:
        np.testing.assert_allclose(check_features(form(X), metric).embedding(9), expected, atol=1e-6)


def test_one_wild_row_does_not_blur_the_others():
    X = COUNTS.copy()
    X[0, 0] = 1e12
    ratios = pdist(check_features(X, "euclidean").embedding(9)[1:]) / pdist(X[1:])
    np.testing.assert_allclose(ratios, ratios[0], rtol=1e-5)


@pytest.mark.parametrize(
    "metric", [pytest.param(metric, marks=() if metric == "correlation" else pytest.mark.slow) for metric in METRICS]
)
def test_sparse_rows_are_never_dense_whole(metric):
    X = sparse.random_array((1000, 30_000), density=0.0005, format="csr", random_state=0)

    def use(X):
        features = check_features(X, metric)
        features.distinct(), features.embedding(5), similarity_block(features, slice(50))
        pair_distance(features, np.arange(X.shape[0]), 0)
        nearest_neighbors(features, 5, seed=0, n_jobs=1, progress=Progress())

    use(X[:9])  # Compiling allocates too.
    tracemalloc.start()
    use(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1000 * 30_000 * 4 / 4


@pytest.mark.integration
def test_plain_arrays_import_no_optional_library():
    code = (
        "import sys; sys.modules.update(dict.fromkeys(['pandas', 'dask', 'distributed', 'zarr']));"
        "from scap_core._similarity.features import check_features; print(check_features([[1, 2]], 'cosine').n_columns)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "2\n"
