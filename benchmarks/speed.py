"""How fast SCAP is, as ratios to rivals in the same run and on the same cores.

usage: python benchmarks/speed.py [--folder FOLDER] [--real FOLDER] [--fashion FOLDER] [TASK ...]

Whatever has its memory measured runs in a process of its own, after a small call that loads the compiled kernels.
Memory is the peak above what the process held when the call began, which needs Linux.
"""

import argparse
import ctypes
import gzip
import multiprocessing
import os
import re
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import scanpy as sc
from cells import cells_with_graph, real_cells_with_graph, simulate
from sklearn.cluster import AffinityPropagation
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score, pairwise_distances
from sklearn.neighbors import KNeighborsTransformer
from tables import print_table

import scap_scanpy
from scap_core import Params, clear_cache, cluster
from scap_core._direct.nodes import Nodes
from scap_core._engine.max_sum import MaxSum
from scap_core._engine.rows import StoredRows
from scap_core._engine.sum_product import SumProduct
from scap_core._problem.problem import check_problem
from scap_core._runtime.progress import Progress

SWEEPS = 10
SIZES = (3000, 9), (100_000, 3), (1_000_000, 1)  # Cells, and repeats.
warnings.simplefilter("ignore")


def seconds(work, repeats=1):
    """The median time of `repeats` calls."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def seconds_and_megabytes(work, repeats=1):
    def held(key):
        return int(re.search(rf"{key}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024

    ctypes.CDLL(None).malloc_trim(0)  # Or freed memory that the process still holds would hide part of the peak.
    Path("/proc/self/clear_refs").write_text("5")  # Resets the peak.
    before, first = held("VmRSS"), seconds(work)
    peak = held("VmHWM") - before
    return float(np.median([first, *(seconds(work) for _ in range(repeats - 1))])), peak


def in_own_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def leiden(adata):
    sc.tl.leiden(adata, flavor="igraph", n_iterations=2, key_added="found")


def neighbors_and_leiden(transformer, adata):
    sc.pp.neighbors(adata, use_rep="X", transformer=transformer)
    leiden(adata)


def scap(adata):
    scap_scanpy.tl.scap(adata, key_added="found")


def scap_with_labels(adata):
    scap_scanpy.tl.scap(adata, labels="known", key_added="found")


def with_five_labels_a_class(path):
    adata = sc.read_h5ad(path)
    truth = adata.obs["truth"].astype(str).astype("category")
    adata.obs["known"] = truth.sample(frac=1, random_state=0).groupby(truth, observed=True).head(5)
    return adata


def time_tool(tool, path, small, repeats):
    tool(with_five_labels_a_class(small))
    adata = with_five_labels_a_class(path)
    spent, memory = seconds_and_megabytes(partial(tool, adata), repeats)
    return spent, round(memory), adjusted_rand_score(adata.obs["truth"], adata.obs["found"])


def real_sets(options):
    return sorted(options.real.glob("*.h5ad")) if options.real else []


def real_cells(options):
    """On a ready graph, and from the features, which is what a user waits for.

    scikit-learn's exact search is a tree in so few dimensions, and quick.
    """
    rival = partial(neighbors_and_leiden, KNeighborsTransformer(n_neighbors=14))
    rows = []
    for source in real_sets(options):
        ready = sc.read_h5ad(real_cells_with_graph(source, options.folder))
        small = sc.AnnData(ready.X[:10_000])
        scap(small)
        rival(small)
        on_graph = [seconds(partial(tool, ready), 3) for tool in (scap, leiden)]
        clear_cache()
        whole_way = [seconds(partial(tool, sc.AnnData(ready.X))) for tool in (scap, rival)]
        rows.append(
            (
                source.stem,
                f"{ready.n_obs:,}",
                *on_graph,
                on_graph[1] / on_graph[0],
                *whole_way,
                whole_way[1] / whole_way[0],
            )
        )
    header = ["data", "cells", "SCAP, s", "Leiden, s", "times faster"]
    print_table("Real cells", [*header, "from features: SCAP, s", "neighbors and Leiden, s", "times faster"], rows)


def ready_graph(options):
    rows, small = [], cells_with_graph(3000, options.folder)
    sets = [(f"{n:,} simulated", cells_with_graph(n, options.folder), k) for n, k in SIZES]
    for name, path, repeats in sets:
        found = {
            tool: in_own_process(time_tool, tool, path, small, repeats) for tool in (leiden, scap, scap_with_labels)
        }
        rows += [(name, tool.__name__, *row, found[leiden][0] / row[0]) for tool, row in found.items()]
    print_table("On a ready graph", ["cells", "method", "s", "MB", "ARI", "times faster than Leiden"], rows)


def many_types(options):
    paths = cells_with_graph(300_000, options.folder, n_types=100), cells_with_graph(3000, options.folder)
    plain, named = (in_own_process(time_tool, tool, *paths, 3) for tool in (scap, scap_with_labels))
    rows = [("no labels", *plain, 1.0), ("five labels a type", *named, named[0] / plain[0])]
    print_table("300,000 cells of 100 types, on a ready graph", ["SCAP", "s", "MB", "ARI", "times as long"], rows)


def ten_million(options):
    """Not run unless it is named."""
    paths = (cells_with_graph(n_cells, options.folder) for n_cells in (10_000_000, 3000))
    row = in_own_process(time_tool, scap_with_labels, *paths, 1)
    print_table("Ten million cells with labels, on a ready graph", ["s", "MB", "ARI"], [row])


def against_affinity_propagation(options):
    X = simulate(5000)[0]
    S = -pairwise_distances(X, metric="sqeuclidean")
    # Affinity propagation's default preference is the median similarity, so an exemplar costs both methods the same.
    ours = partial(cluster, affinity="direct", penalty=-float(np.median(S)), n_runs=1)
    ours(X[:100], metric="sqeuclidean")
    rows = []
    for name, data, metric, affinity in (
        ("features", X, "sqeuclidean", "euclidean"),
        ("a matrix", S, "precomputed", "precomputed"),
    ):
        rival = AffinityPropagation(affinity=affinity, random_state=0)
        spent, rival_spent = seconds(partial(ours, data, metric=metric), 3), seconds(partial(rival.fit, data))
        rows.append((name, spent, ours(data, metric=metric).n_iter, rival_spent, rival.n_iter_, rival_spent / spent))
    header = ["from", "SCAP, s", "sweeps", "AffinityPropagation, s", "iterations", "times faster"]
    print_table("One direct run, 5,000 points", header, rows)


def mean_sweep(engine, rows):
    """The mean time of a run's first sweeps, which are its slowest."""
    rng = np.random.default_rng(0)

    def sweep(order):
        for block in rows.blocks(order):
            engine.update(block)

    sweep(np.arange(1))
    return np.mean([seconds(partial(sweep, rng.permutation(rows.shape[0]))) for _ in range(SWEEPS)])


def dense_sweeps(options):
    S = -pairwise_distances(simulate(10_000)[0]).astype(np.float32)
    np.fill_diagonal(S, -np.inf)
    rows, penalties = StoredRows.of(S), np.full(len(S), 50.0)
    reading = seconds(partial(S.max, axis=1), SWEEPS)
    cold, warm = mean_sweep(MaxSum(rows, penalties), rows), mean_sweep(SumProduct(rows, penalties, 0.5), rows)
    table = [
        ("zero temperature", cold, "S.max(axis=1)", reading, cold / reading),
        ("finite temperature", warm, "zero temperature", cold, warm / cold),
    ]
    print_table("One sweep over 10,000 x 10,000", ["sweep", "s", "rival", "its s", "times as long"], table)


def time_on_the_fly():
    X, params = simulate(30_000, n_components=100)[0], Params(affinity="direct", metric="correlation", penalty=5.0)
    call = partial(cluster, **params.to_dict() | {"n_runs": 1, "max_iter": 3})
    call(X[:100])
    memory = seconds_and_megabytes(partial(call, X))[1]
    rows, out = (
        Nodes(check_problem(X, None, None, None, None, None, None, params, Progress()), Progress()).rows,
        np.empty((200, len(X)), np.float32),
    )
    product = seconds(lambda: [np.matmul(X[start : start + 200], X.T, out=out) for start in range(0, len(X), 200)], 3)
    sweep = mean_sweep(MaxSum(rows, np.full(len(X), params.penalty)), rows)
    return sweep, product, sweep / product, round(memory)


def on_the_fly(options):
    header = ["sweep, s", "blocked X @ X.T, s", "times as long", "MB above the input"]
    print_table("30,000 x 100, correlation, on the fly", header, [in_own_process(time_on_the_fly)])


def from_features(options):
    def read(kind, offset):
        files = (options.fashion / f"{part}-{kind}-ubyte.gz" for part in ("train", "t10k"))
        return np.concatenate(
            [np.frombuffer(gzip.decompress(file.read_bytes()), np.uint8, offset=offset) for file in files]
        )

    X, truth = (
        PCA(50, random_state=0).fit_transform(read("images-idx3", 16).reshape(-1, 784).astype(np.float32)),
        read("labels-idx1", 8),
    )

    rows, ours = [], None
    tools = {"sc.tl.scap": scap} | {
        f"neighbors ({t}) and Leiden": partial(neighbors_and_leiden, t) for t in ("sklearn", "pynndescent")
    }
    for name, tool in tools.items():
        try:
            tool(sc.AnnData(X[:10_000]))
        except AttributeError as error:
            print(f"{name} fails with the installed versions: {error}")
            continue
        adata = sc.AnnData(X)
        spent = seconds(partial(tool, adata))
        ours = ours or spent
        rows.append((name, spent, spent / ours, adjusted_rand_score(truth, adata.obs["found"])))
    print_table("Fashion-MNIST, 70,000 x 50, with no graph", ["method", "s", "times SCAP's", "ARI"], rows)


def first_use(options):
    script = (
        "import time, numpy, scap_core; X = numpy.random.default_rng(0).normal(size=(2000, 20)); "
        "start = time.perf_counter(); scap_core.cluster(X, {}); print(time.perf_counter() - start)"
    )
    rows = []
    for arguments in ("", "affinity='direct', temperature=0.1, penalty=5, n_runs=1, max_iter=3"):
        with tempfile.TemporaryDirectory() as cache:
            command, environment = (
                [sys.executable, "-c", script.format(arguments)],
                os.environ | {"NUMBA_CACHE_DIR": cache},
            )
            rows.append(
                (arguments or "defaults", *(float(subprocess.check_output(command, env=environment)) for _ in range(2)))
            )
    print_table("First use", ["call", "first ever, s", "in a later process, s"], rows)


TASKS = {
    task.__name__: task
    for task in (
        ready_graph,
        real_cells,
        many_types,
        against_affinity_propagation,
        dense_sweeps,
        on_the_fly,
        from_features,
        first_use,
        ten_million,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("tasks", nargs="*", help=f"any of: {', '.join(TASKS)}")
    parser.add_argument("--folder", type=Path, default=Path("output"), help="where the simulated cells are kept")
    parser.add_argument(
        "--fashion",
        type=Path,
        default=Path("/usr/share/datasets/fashion-mnist"),
        help="from Debian's dataset-fashion-mnist",
    )
    parser.add_argument("--real", type=Path, help='a folder of h5ad files of real cells, with obs["truth"]')
    options = parser.parse_args()
    if unknown := set(options.tasks) - set(TASKS):
        parser.error(f"no such task: {', '.join(unknown)}")
    options.folder.mkdir(parents=True, exist_ok=True)
    for name in options.tasks or list(TASKS)[:-1]:
        TASKS[name](options)
