import multiprocessing
from concurrent.futures import ThreadPoolExecutor

import dask.array as da
import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

from scap_core._neighbors import planning
from scap_core._neighbors.nearest import nearest_neighbors
from scap_core._runtime.progress import Cancelled, Progress, reporting
from scap_core._similarity.features import check_features
from scap_core._similarity.pairwise import pair_distance

METRICS = ["euclidean", "sqeuclidean", "manhattan", "cosine", "correlation", "spearman"]


def search(X, k=10, metric="euclidean", *, new=None, n_jobs=1, progress=None):
    features = check_features(X, metric)
    queries = None if new is None else features.like(new)
    return nearest_neighbors(features, k, seed=0, n_jobs=n_jobs, progress=progress or Progress(), queries=queries)


def blobs(n_rows, n_columns=20, seed=0):
    """Six noisy groups of unequal size, in order."""
    rng = np.random.default_rng(seed)
    centres = 3 * np.random.default_rng(0).normal(size=(6, n_columns))
    return centres[np.sort(rng.choice(6, n_rows, p=np.arange(1, 7) / 21))] + rng.normal(size=(n_rows, n_columns))


def recall(found, distances):
    truth = np.argsort(distances, axis=1)[:, : found.shape[1]]
    return (truth[:, :, None] == found[:, None, :]).any(axis=2).mean()


@pytest.fixture
def regions_early(monkeypatch):
    """Use the approximate search at sizes that a test can afford."""
    monkeypatch.setattr(planning, "EXACT_PRODUCTS", 0)
    monkeypatch.setattr(planning, "EXACT_ROWS", 100)


TABLES = {
    "few columns": lambda: blobs(301, 3),
    "many columns": lambda: blobs(301),
    "sparse and narrow": lambda: sparse.csr_array(np.maximum(blobs(301), 0)),
    "sparse and wide": lambda: sparse.random_array((301, 2000), density=0.02, random_state=0),
}


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("metric", METRICS)
def test_small_data_gets_its_exact_neighbours_nearest_first(metric, table):
    X, rows = TABLES[table](), np.arange(301)
    indices, distances = search(X, 10, metric)
    assert (indices.dtype, distances.dtype, indices.shape) == (np.int32, np.float32, (301, 10))
    truth = pair_distance(check_features(X, metric), rows[:60, None], rows)
    np.fill_diagonal(truth, np.inf)
    nearest = np.sort(truth, axis=1)[:, :10]
    np.testing.assert_allclose(np.take_along_axis(truth, indices[:60], axis=1), nearest, rtol=1e-4, atol=1e-9)
    found = distances[:60] if metric in ("euclidean", "manhattan") else distances[:60] ** 2
    np.testing.assert_allclose(found * check_features(X, metric).frame.unit, nearest, rtol=1e-3, atol=1e-9)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, da.asarray])
@pytest.mark.parametrize("n_columns", [2, 20])
@pytest.mark.parametrize("n_rows", [1, 2, 3])
def test_neighbours_are_capped_at_the_other_rows(n_rows, n_columns, form):
    indices, _ = search(form(blobs(n_rows, n_columns)), 15)
    assert [sorted(row) for row in indices] == [[j for j in range(n_rows) if j != i] for i in range(n_rows)]


@pytest.mark.parametrize("n_columns", [2, 20])
@pytest.mark.parametrize("n_copies", [500, 1000])
def test_a_row_with_many_copies_never_picks_itself(n_columns, n_copies, regions_early):
    X = blobs(1000, n_columns)
    X[:n_copies] = X[0]
    indices, distances = search(X)
    assert (indices != np.arange(1000)[:, None]).all()
    assert (np.diff(np.sort(indices, axis=1), axis=1) > 0).all()
    assert (distances[:n_copies] == 0).all()


@pytest.mark.parametrize("shape", [(20, 20), (3,) * 6])
def test_ties_on_a_grid_fall_the_same_way_in_any_units_and_any_parts(shape):
    grid = np.indices(shape).reshape(len(shape), -1).T
    expected = search(grid)[0]
    for X in (grid * 1e-9, grid * 1e9, (grid + 1e7).astype(np.float32), da.from_array(grid, chunks=(90, -1))):
        np.testing.assert_array_equal(search(X)[0], expected)


def test_large_data_is_searched_in_part_at_high_recall():
    X, rows = blobs(24_000, 50), np.arange(0, 24_000, 60)
    truth = cdist(X[rows], X)
    truth[np.arange(len(rows)), rows] = np.inf
    assert 0.95 <= recall(search(X)[0][rows], truth) < 1


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, lambda X: da.from_array(X, chunks=(700, -1))])
@pytest.mark.parametrize(("metric", "name"), [("manhattan", "cityblock"), ("correlation", "correlation")])
def test_new_rows_find_their_neighbours_among_the_old(metric, name, form, regions_early):
    X, new = blobs(3000), blobs(600, seed=1)
    assert recall(search(form(X), 10, metric, new=new)[0], cdist(new, X, name)) >= 0.95
    assert recall(search(X, 10, metric, new=form(new))[0], cdist(new, X, name)) >= 0.95
    assert search(form(X), 10, metric, new=X[5:6])[0][0, 0] == 5


def test_a_long_list_is_filled_even_from_small_regions(regions_early):
    X = blobs(2000)
    X[:20] *= 30
    indices, distances = search(X, 300)
    assert indices.max() < 2000
    assert distances.max() < 1e3


def test_threads_change_nothing(regions_early):
    X = blobs(6000)
    with ThreadPoolExecutor(3) as pool:
        first, *others = pool.map(lambda n_jobs: search(X, n_jobs=n_jobs), [1, 2, 5])
    for other in others:
        np.testing.assert_array_equal(other, first)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_can_search_after_its_parent(regions_early):
    X = blobs(5000)
    expected = search(X, n_jobs=2)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        np.testing.assert_array_equal(pool.apply_async(search, (X,), {"n_jobs": 2}).get(120), expected)


@pytest.mark.parametrize("stop_at", [0.01, 0.3])
def test_the_callback_stops_a_search(stop_at, regions_early):
    seen = []
    with pytest.raises(Cancelled), reporting(lambda done, _: seen.append(done) or done < stop_at) as progress:
        search(blobs(9000), progress=progress)
    assert stop_at <= seen[-1] < 0.7


def test_lists_that_cannot_fit_are_refused_with_the_estimate():
    with pytest.raises(ValueError, match=r"needs about 16,000 GB.*`n_neighbors`"):
        search(np.arange(10**6), 10**6)


def test_a_search_of_days_is_refused_before_a_row_is_read():
    features = check_features(blobs(10, 20_000), "euclidean")
    endless = type(features)(np.broadcast_to(features.table[0], (10**7, 20_000)), features.frame, features.axes)
    with pytest.raises(ValueError, match=r"would take about [\d,]+ hours.*principal components"):
        planning.plan_search(planning.LocalParts(endless, 1), None, 15, 0, 1, Progress())
