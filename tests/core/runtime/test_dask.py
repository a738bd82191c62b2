"""Lazy features and worker tasks, on Dask's default scheduler and on a real cluster of worker processes."""

import os
import signal
import sys
import time
import tracemalloc
from functools import partial

import dask
import dask.array as da
import numpy as np
import pytest
import zarr
from distributed import Client, LocalCluster
from sklearn.metrics import adjusted_rand_score

from scap_core import cluster
from scap_core._neighbors import planning
from scap_core._neighbors.nearest import nearest_neighbors
from scap_core._runtime.dask import worker_map
from scap_core._runtime.progress import Cancelled, Progress, reporting
from scap_core._similarity.features import check_features
from scap_core._similarity.pairwise import similarity_block

pytestmark = pytest.mark.integration


@pytest.fixture(autouse=True)
def watchdog():
    """Dask waits for ever on a cluster that has lost all its workers. Fail instead, with its log."""
    before = signal.signal(signal.SIGALRM, lambda *_: pytest.fail("The cluster stopped answering."))
    signal.alarm(300)
    yield
    signal.alarm(0)
    signal.signal(signal.SIGALRM, before)


@pytest.fixture(scope="module")
def processes():
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    patient = {"distributed.deploy.lost-worker-timeout": "1h"}  # Or a worker that restarts slowly is dropped for good.
    with (
        dask.config.set(patient),
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            **options,
        ) as workers,
    ):
        yield workers


@pytest.fixture
def client(processes):
    with Client(processes) as client:
        client.wait_for_workers(2)
        yield client


@pytest.fixture(params=["threads", "cluster"])
def scheduler(request):
    return request.getfixturevalue("client") if request.param == "cluster" else None


@pytest.fixture
def regions_early(monkeypatch):
    """Use the approximate search at sizes that a test can afford."""
    monkeypatch.setattr(planning, "EXACT_PRODUCTS", 0)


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


def killer(worker_pid):
    """A progress callback that kills one of this test's own workers, once the call is half done."""
    alive = [worker_pid]

    def report(done, _):
        if alive and done > 0.5:
            os.kill(alive.pop(), signal.SIGKILL)

    return report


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


def test_a_zarr_array_gets_the_same_neighbours_as_in_memory(scheduler, tmp_path, regions_early):
    X, _ = blobs(6000)
    np.testing.assert_array_equal(search(stored(X, tmp_path, (1100, 8))), search(X))


def test_a_persisted_array_of_unknown_length_gets_the_same_neighbours(client):
    X, _ = blobs(900)
    lazy = da.from_array(X, chunks=(250, -1)).persist()
    np.testing.assert_array_equal(search(lazy[lazy[:, 0] > 0]), search(X[X[:, 0] > 0]))


def test_neighbours_survive_a_worker_killed_halfway(client, tmp_path, regions_early):
    X, _ = blobs(6000)
    victim = next(iter(client.run(os.getpid).values()))
    with reporting(killer(victim)) as progress:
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


def few_labels(kinds):
    """Five of each kind but the last, which is left to be discovered."""
    labels = np.full(len(kinds), -1)
    for kind in range(kinds.max()):
        labels[np.flatnonzero(kinds == kind)[:5]] = kind
    return labels


@pytest.mark.parametrize("labelled", [False, True])
def test_clustering_a_zarr_array_agrees_with_memory(scheduler, labelled, tmp_path):
    X, kinds = blobs(1500)
    X[1000:1100] = X[0]
    kinds[1000:1100] = kinds[0]
    labels = few_labels(kinds) if labelled else None
    lazy, local = cluster(stored(X, tmp_path, (400, 12)), labels=labels), cluster(X, labels=labels)
    assert adjusted_rand_score(kinds, local.labels) > 0.95
    np.testing.assert_array_equal(lazy.labels, local.labels)
    np.testing.assert_allclose(lazy.confidence, local.confidence, atol=1e-3)


def test_the_direct_affinity_agrees_on_a_dask_array(scheduler):
    X, _ = blobs(200)
    settings = {"affinity": "direct", "n_clusters": 4, "n_runs": 2}
    lazy = cluster(da.from_array(X, chunks=(70, -1)), **settings)
    np.testing.assert_array_equal(lazy.labels, cluster(X, **settings).labels)


def test_clustering_survives_a_worker_killed_halfway(client):
    X, _ = blobs(1500)
    victim = next(iter(client.run(os.getpid).values()))
    found = cluster(da.from_array(X, chunks=(400, -1)), progress=killer(victim))
    np.testing.assert_array_equal(found.labels, cluster(X).labels)
    assert victim not in client.run(os.getpid).values()


@pytest.mark.slow
def test_a_lazy_array_is_never_in_memory_whole_while_clustering():
    X, kinds = blobs(20_000, 400)
    X, labels = X.astype(np.float64), few_labels(kinds)
    cluster(X[:3000], labels=few_labels(kinds[:3000]))  # Compiling allocates too.
    lazy = da.arange(len(X), chunks=1000).map_blocks(lambda rows: X[rows], new_axis=1, chunks=(1000, 400), dtype=float)
    tracemalloc.start()
    with dask.config.set(scheduler="synchronous"):
        result = cluster(lazy, labels=labels)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000 * 400 * 8
    assert adjusted_rand_score(kinds, result.labels) > 0.95
