"""Measure the neighbour search, beside the libraries that are installed.

    python benchmarks/neighbors.py                        # both data sets at 70,000 rows, ours and every rival
    python benchmarks/neighbors.py --data cells --rows 1000000 --methods scap
    python benchmarks/neighbors.py --layer                # checking, hashing, and similarities on the fly

Rivals: pip install faiss-cpu hnswlib usearch voyager. Recall is against an exact float64 search for 1,000 rows.
"""

from __future__ import annotations

import argparse
import gzip
import importlib.util
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np
from sklearn.decomposition import PCA
from sklearn.neighbors import NearestNeighbors
from threadpoolctl import threadpool_limits

from scap_core._neighbors.nearest import nearest_neighbors
from scap_core._runtime.progress import Progress
from scap_core._similarity.features import check_features
from scap_core._similarity.pairwise import similarity_block

FASHION = Path("/usr/share/datasets/fashion-mnist")  # Debian's dataset-fashion-mnist.
K = 14  # With the row itself, the default of 15.
COLUMNS = 50
GRAPH_LINKS, BUILD_BEAM, SEARCH_BEAM = 16, 100, 64  # The same for every HNSW library.


def fashion(n_rows: int) -> np.ndarray:
    """Fashion-MNIST's leading principal components."""
    files = [gzip.decompress((FASHION / f"{name}-images-idx3-ubyte.gz").read_bytes()) for name in ("train", "t10k")]
    pixels = np.concatenate([np.frombuffer(file, np.uint8, offset=16) for file in files]).reshape(-1, 784)
    return PCA(COLUMNS, svd_solver="covariance_eigh").fit_transform(pixels[:n_rows].astype(np.float32))


def cells(n_rows: int) -> np.ndarray:
    """Like single-cell components: 30 types of unequal size, 5 gradients in each, and noise in every column."""
    rng = np.random.default_rng(0)
    kinds = rng.choice(30, n_rows, p=rng.dirichlet(np.full(30, 0.7)))
    strength = 8 / np.sqrt(1 + np.arange(COLUMNS))
    X = rng.standard_normal((n_rows, COLUMNS), np.float32)
    for kind in range(30):
        members = np.flatnonzero(kinds == kind)
        gradients = rng.normal(size=(5, COLUMNS)) * strength / 8
        X[members] += rng.normal(size=COLUMNS) * strength + rng.normal(size=(len(members), 5)) @ gradients
    return X


def noise(n_rows: int) -> np.ndarray:
    """No structure at all: the worst case of every method."""
    return np.random.default_rng(0).standard_normal((n_rows, COLUMNS), np.float32)


def scap(X: np.ndarray, threads: int) -> np.ndarray:
    return nearest_neighbors(check_features(X, "euclidean"), K, seed=0, n_jobs=threads, progress=Progress())[0]


def sklearn_exact(X: np.ndarray, threads: int) -> np.ndarray:
    return NearestNeighbors(n_neighbors=K, algorithm="brute").fit(X).kneighbors(return_distance=False)


def faiss_hnsw(X: np.ndarray, threads: int) -> np.ndarray:
    import faiss

    faiss.omp_set_num_threads(threads)
    index = faiss.IndexHNSWFlat(X.shape[1], GRAPH_LINKS)
    index.hnsw.efConstruction, index.hnsw.efSearch = BUILD_BEAM, SEARCH_BEAM
    index.add(X)
    return index.search(X, K + 1)[1]


def faiss_ivf(X: np.ndarray, threads: int) -> np.ndarray:
    import faiss

    faiss.omp_set_num_threads(threads)
    index = faiss.index_factory(X.shape[1], f"IVF{round(2 * len(X) ** 0.5)},Flat")
    index.cp.niter, index.nprobe = 6, 16
    index.train(X)
    index.add(X)
    return index.search(X, K + 1)[1]


def hnswlib_hnsw(X: np.ndarray, threads: int) -> np.ndarray:
    import hnswlib

    index = hnswlib.Index("l2", X.shape[1])
    index.init_index(len(X), M=GRAPH_LINKS, ef_construction=BUILD_BEAM)
    index.add_items(X, num_threads=threads)
    index.set_ef(SEARCH_BEAM)
    return index.knn_query(X, K + 1, num_threads=threads)[0]


def usearch_hnsw(X: np.ndarray, threads: int) -> np.ndarray:
    from usearch.index import Index

    beams = {"expansion_add": BUILD_BEAM, "expansion_search": SEARCH_BEAM}
    index = Index(ndim=X.shape[1], metric="l2sq", dtype="f32", connectivity=GRAPH_LINKS, **beams)
    index.add(np.arange(len(X)), X, threads=threads)
    return index.search(X, K + 1, threads=threads).keys


def voyager_hnsw(X: np.ndarray, threads: int) -> np.ndarray:
    import voyager

    index = voyager.Index(voyager.Space.Euclidean, X.shape[1], M=GRAPH_LINKS, ef_construction=BUILD_BEAM)
    index.add_items(X, ids=list(range(len(X))), num_threads=threads)
    return index.query(X, K + 1, num_threads=threads, query_ef=SEARCH_BEAM)[0]


DATA = {make.__name__: make for make in (fashion, cells, noise)}
METHODS = {
    search.__name__: search
    for search in (scap, sklearn_exact, faiss_hnsw, faiss_ivf, hnswlib_hnsw, usearch_hnsw, voyager_hnsw)
}


def timed(work: Callable, *arguments: object) -> tuple:
    """Return the outcome, the CPU seconds and the elapsed seconds."""
    cpu, clock = time.process_time(), time.perf_counter()
    outcome = work(*arguments)
    return outcome, time.process_time() - cpu, time.perf_counter() - clock


def compare(data: str, n_rows: int, methods: list[str], threads: int) -> None:
    X = np.ascontiguousarray(DATA[data](n_rows), np.float32)
    rows = np.random.default_rng(12345).choice(len(X), 1000, replace=False)
    truth = NearestNeighbors(algorithm="brute").fit(X.astype(np.float64)).kneighbors(X[rows], K + 1)[1][:, 1:]
    scap(X[:25_000], threads)  # Compile, or load the cache.
    for name in methods:
        with threadpool_limits(threads):
            found, cpu, elapsed = timed(METHODS[name], X, threads)
        recall = (truth[:, :, None] == found[rows].astype(np.int64)[:, None, :]).any(axis=2).mean()
        print(f"{data:8}{len(X):>10,}  {name:14} recall {recall:.3f}  cpu {cpu:7.2f} s  elapsed {elapsed:7.2f} s")


def repeatability(methods: list[str]) -> None:
    X = cells(25_000)
    for name in methods:
        same = (METHODS[name](X, 1) == METHODS[name](X, 2)).all(axis=1).mean()
        print(f"{name:14} rows with the same neighbours on 1 and on 2 threads: {same:.2%}")


def layer(threads: int) -> None:
    X = noise(1_000_000)
    for metric in ("euclidean", "correlation"):
        features, cpu, _ = timed(check_features, X, metric)
        print(f"1,000,000 x 50 {metric}: check {cpu:.2f} s, copies {timed(features.distinct)[1]:.2f} s of CPU")
    X = np.random.default_rng(0).standard_normal((30_000, 100), np.float32)
    blocks = [slice(start, start + 200) for start in range(0, len(X), 200)]
    out = np.empty((200, len(X)), np.float32)
    for metric in ("correlation", "euclidean", "manhattan"):
        features = check_features(X, metric)
        similarity_block(features.take(slice(9)), [0])
        tracemalloc.start()
        similarity_block(features, blocks[0], out)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        product = ours = 0.0
        with threadpool_limits(threads):
            for block in blocks:
                product += timed(np.matmul, X[block], X.T, out)[1]
                ours += timed(similarity_block, features, block, out)[1]
        print(f"30,000 x 100 {metric}: {ours / product:.2f} times the CPU of X @ X.T, {peak / 1e6:.0f} MB")


def main() -> None:
    installed = [name for name in METHODS if name == "scap" or importlib.util.find_spec(name.split("_")[0])]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", nargs="+", choices=DATA, default=["fashion", "cells"])
    parser.add_argument("--rows", type=int, default=70_000)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=installed)
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--repeatability", action="store_true", help="compare answers on one and two threads")
    parser.add_argument("--layer", action="store_true", help="measure the rest of the feature layer")
    options = parser.parse_args()
    if options.layer:
        layer(options.threads)
    elif options.repeatability:
        repeatability(options.methods)
    else:
        for data in options.data:
            compare(data, options.rows, options.methods, options.threads)


if __name__ == "__main__":
    main()
