"""Lazy features and worker tasks, on Dask's default scheduler and on a real cluster of worker processes."""

import os
import signal
import sys
import threading
import time
import tracemalloc
from functools import partial

import dask
import dask.array as da
import numpy as np
import pytest
import zarr
from distributed import Client, LocalCluster

from scap_core._dask import worker_map
from scap_core._features import _planning, check_features, nearest_neighbors, similarity_block
from scap_core._progress import Cancelled, Progress, reporting


@pytest.fixture(scope="module")
def processes():
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        **options,
    ) as cluster:
        yield cluster


@pytest.fixture
def client(processes):
    with Client(processes) as client:
        client.wait_for_workers(2)
        yield client


@pytest.fixture(params=["threads", "cluster"])
def scheduler(request):
    return request.getfixturevalue("client") if request.param == "cluster" else None


@pytest.fixture
def cells_early(monkeypatch):
    """Use the approximate search at sizes that a test can afford."""
    monkeypatch.setattr(_planning, "EXACT_PRODUCTS", 0)


def blobs(n_rows, n_columns=12):
    rng = np.random.default_rng(0)
    kinds = rng.integers(4, size=n_rows)
    return (5 * rng.normal(size=(4, n_columns))[kinds] + rng.normal(size=(n_rows, n_columns))).astype("f4"), kinds


def stored(X, folder, chunks):
    array = zarr.open_array(str(folder / "X.zarr"), mode="w", shape=X.shape, chunks=chunks, dtype=X.dtype)
    array[:] = X
    return array


def search(X, progress=None):
    return nearest_neighbors(check_features(X, "euclidean"), 8, seed=0, n_jobs=1, progress=progress or Progress())


def test_outcomes_come_back_in_order_and_pieces_arrive_as_they_were(scheduler):
    pieces = [3, "x", (len, [1, 2]), {"a": None}, 3]
    assert worker_map(lambda piece: [piece], pieces, Progress()) == [[piece] for piece in pieces]
    assert worker_map(abs, [], Progress()) == []


def test_work_runs_in_the_worker_processes(client):
    assert set(worker_map(lambda _: os.getpid(), range(8), Progress())) <= set(client.run(os.getpid).values())


def test_work_is_shipped_once_for_all_pieces(client):
    weights = np.random.default_rng(0).random(100_000)
    homes = worker_map(lambda _: (os.getpid(), id(weights)), range(20), Progress())
    assert len(set(homes)) <= 2


def test_an_error_in_the_work_reaches_the_caller(scheduler):
    with pytest.raises(ZeroDivisionError):
        worker_map(lambda piece: 1 / piece, [1, 0, 2], Progress())


def test_cancelling_leaves_the_other_pieces_undone(scheduler, tmp_path):
    def work(piece):
        (tmp_path / str(piece)).touch()
        time.sleep(0.2)

    with (
        dask.config.set(num_workers=2),
        pytest.raises(Cancelled),
        reporting(lambda *_: not any(tmp_path.iterdir())) as progress,
    ):
        worker_map(work, range(200), progress)
    time.sleep(0.6)
    started = len(list(tmp_path.iterdir()))
    time.sleep(0.6)
    assert len(list(tmp_path.iterdir())) == started < 200
    assert worker_map(abs, [-1], Progress()) == [1]


def test_work_can_itself_read_lazy_features(scheduler):
    X, _ = blobs(200)
    features = check_features(da.from_array(X, chunks=(100, -1)), "euclidean")
    found = worker_map(partial(similarity_block, features), [[0], [1], [2]], Progress())
    np.testing.assert_array_equal(np.vstack(found), similarity_block(check_features(X, "euclidean"), [0, 1, 2]))


def test_a_zarr_array_gets_the_same_neighbours_as_in_memory(scheduler, tmp_path, cells_early):
    X, _ = blobs(6000)
    np.testing.assert_array_equal(search(stored(X, tmp_path, (1100, 8))), search(X))


def test_a_persisted_array_of_unknown_length_gets_the_same_neighbours(client):
    X, _ = blobs(900)
    lazy = da.from_array(X, chunks=(250, -1)).persist()
    np.testing.assert_array_equal(search(lazy[lazy[:, 0] > 0]), search(X[X[:, 0] > 0]))


def test_neighbours_survive_a_worker_killed_halfway(client, tmp_path, cells_early):
    X, _ = blobs(6000)
    victim = next(iter(client.run(os.getpid).values()))
    killed = threading.Event()

    def kill_halfway(done, _):
        if done > 0.5 and not killed.is_set():
            killed.set()
            os.kill(victim, signal.SIGKILL)

    with reporting(kill_halfway) as progress:
        found = search(stored(X, tmp_path, (1000, 12)), progress)
    np.testing.assert_array_equal(found, search(X))
    assert victim not in client.run(os.getpid).values()


def test_pieces_survive_the_death_of_the_worker_that_runs_one(client, tmp_path):
    weights, caller = np.arange(100_000), os.getpid()

    def work(piece):
        if piece == 5 and os.getpid() != caller and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return weights[piece]

    assert worker_map(work, range(10), Progress()) == list(range(10))
    assert (tmp_path / "died").exists()


def test_missing_values_in_a_lazy_array_are_counted_across_chunks():
    X, _ = blobs(300)
    X[[130, 299], 4] = np.nan
    with pytest.raises(ValueError, match=r"2 value\(s\), the first at row 130, column 4"):
        check_features(da.from_array(X, chunks=(50, 3)), "euclidean")


def test_zarr_without_dask_names_the_install_command(tmp_path, monkeypatch):
    array = stored(blobs(10)[0], tmp_path, (5, 12))
    monkeypatch.setitem(sys.modules, "dask.array", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[dask\]"'):
        check_features(array, "euclidean")


def test_a_lazy_array_is_never_in_memory_whole():
    X = blobs(24_000, 100)[0].astype(np.float64)
    search(X[:50])  # Compiling allocates too.
    lazy = da.arange(24_000, chunks=1000).map_blocks(lambda rows: X[rows], new_axis=1, chunks=(1000, 100), dtype=float)
    tracemalloc.start()
    with dask.config.set(scheduler="synchronous"):
        search(lazy)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes
