"""Measure the neighbour search, beside the libraries that are installed.

    python benchmarks/neighbors.py --rows 100000 1000000   # simulated cells, ours and every rival
    python benchmarks/neighbors.py --data CELLS.h5ad       # all rows of a file's X
    python benchmarks/neighbors.py --repeatability         # one thread against two
    python benchmarks/neighbors.py --layer                 # checking, hashing, and similarities on the fly

Rivals: pip install faiss-cpu hnswlib usearch pynndescent. Recall is against an exact float64 search for 1,000 rows.
Each rival gets the least effort at which those rows reach a recall of 0.95, and finding that effort is not timed. An
index is built in full, but asked for 10,000 rows only, and the time of asking is scaled to all rows.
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
RECALL = 0.95
JUDGED_ROWS, TIMED_ROWS = 1000, 10_000
GRAPH_LINKS, BUILD_BEAM = 16, 100  # The same for every HNSW library.
EFFORTS = sorted({round(1.15**step) for step in range(50)})  # An index's search beam, or the cells that it probes.
LIST_LENGTHS = (15, 20, 25, 30, 40, 50, 60, 80)  # The effort of NN-descent.

Ask = Callable[[np.ndarray, int], np.ndarray]  # From rows and an effort to their neighbours.


def fashion(n_rows: int) -> np.ndarray:
    """Fashion-MNIST's leading principal components."""
    files = [gzip.decompress((FASHION / f"{name}-images-idx3-ubyte.gz").read_bytes()) for name in ("train", "t10k")]
    pixels = np.concatenate([np.frombuffer(file, np.uint8, offset=16) for file in files]).reshape(-1, 784)
    return PCA(COLUMNS, svd_solver="covariance_eigh").fit_transform(pixels[:n_rows].astype(np.float32))


def cells(n_rows: int) -> np.ndarray:
    """Like single-cell components: 30 types of unequal size, 5 gradients in each, and noise in every column."""
    rng = np.random.default_rng(0)
    types = rng.choice(30, n_rows, p=rng.dirichlet(np.full(30, 0.7)))
    strength = 8 / np.sqrt(1 + np.arange(COLUMNS))
    X = rng.standard_normal((n_rows, COLUMNS), np.float32)
    for cell_type in range(30):
        members = np.flatnonzero(types == cell_type)
        gradients = rng.normal(size=(5, COLUMNS)) * strength / 8
        X[members] += rng.normal(size=COLUMNS) * strength + rng.normal(size=(len(members), 5)) @ gradients
    return X


def noise(n_rows: int) -> np.ndarray:
    """No structure at all: the worst case of every method."""
    return np.random.default_rng(0).standard_normal((n_rows, COLUMNS), np.float32)


def scap(X: np.ndarray, threads: int, _: int) -> np.ndarray:
    return nearest_neighbors(check_features(X, "euclidean"), K, seed=0, n_jobs=threads, progress=Progress())[0]


def pynndescent(X: np.ndarray, threads: int, length: int) -> np.ndarray:
    from pynndescent import NNDescent

    return NNDescent(X, n_neighbors=length, random_state=0, n_jobs=threads).neighbor_graph[0][:, : K + 1]


def faiss_hnsw(X: np.ndarray, threads: int, build_beam: int) -> Ask:
    import faiss

    faiss.omp_set_num_threads(threads)
    index = faiss.IndexHNSWFlat(X.shape[1], GRAPH_LINKS)
    index.hnsw.efConstruction = build_beam
    index.add(X)
    return lambda rows, beam: index.search(rows, K + 1, params=faiss.SearchParametersHNSW(efSearch=beam))[1]


def faiss_ivf(X: np.ndarray, threads: int, _: int) -> Ask:
    import faiss

    faiss.omp_set_num_threads(threads)
    index = faiss.index_factory(X.shape[1], f"IVF{round(2 * len(X) ** 0.5)},Flat")
    index.cp.niter, index.cp.max_points_per_centroid = 6, 64
    index.train(X)
    index.add(X)
    return lambda rows, probes: index.search(rows, K + 1, params=faiss.SearchParametersIVF(nprobe=probes))[1]


def hnswlib(X: np.ndarray, threads: int, build_beam: int) -> Ask:
    from hnswlib import Index

    index = Index("l2", X.shape[1])
    index.init_index(len(X), M=GRAPH_LINKS, ef_construction=build_beam)
    index.add_items(X, num_threads=threads)

    def ask(rows: np.ndarray, beam: int) -> np.ndarray:
        index.set_ef(beam)
        return index.knn_query(rows, K + 1, num_threads=threads)[0]

    return ask


def usearch(X: np.ndarray, threads: int, build_beam: int) -> Ask:
    from usearch.index import Index

    index = Index(ndim=X.shape[1], metric="l2sq", dtype="f32", connectivity=GRAPH_LINKS, expansion_add=build_beam)
    index.add(np.arange(len(X)), X, threads=threads)

    def ask(rows: np.ndarray, beam: int) -> np.ndarray:
        index.expansion_search = beam
        return index.search(rows, K + 1, threads=threads).keys

    return ask


DATA = {make.__name__: make for make in (fashion, cells, noise)}
GRAPHS = {search.__name__: search for search in (scap, pynndescent)}
INDEXES = {build.__name__: build for build in (faiss_ivf, faiss_hnsw, hnswlib, usearch)}


def timed(work: Callable, *arguments: object) -> tuple:
    """Return the outcome and the CPU seconds."""
    start = time.process_time()
    return work(*arguments), time.process_time() - start


def load(data: str, n_rows: int) -> np.ndarray:
    if data in DATA:
        return np.ascontiguousarray(DATA[data](n_rows), np.float32)
    import anndata

    return np.ascontiguousarray(anndata.read_h5ad(data).X, np.float32)


def recall(truth: np.ndarray, found: np.ndarray) -> float:
    return float((truth[:, :, None] == found.astype(np.int64)[:, None, :]).any(axis=2).mean())


def measure_graph(name: str, X: np.ndarray, rows: np.ndarray, truth: np.ndarray, lengths: list[int]) -> tuple:
    """Return the effort, the recall and the CPU seconds."""
    GRAPHS[name](X[: 25_000 if name == "scap" else 3000], 1, lengths[0])  # Compile, or load the cache.
    for length in [0] if name == "scap" else lengths:
        found, cpu = timed(GRAPHS[name], X, 1, length)
        if recall(truth, found[rows]) >= RECALL:
            break
    return length or "", recall(truth, found[rows]), cpu


def measure_index(name: str, X: np.ndarray, rows: np.ndarray, truth: np.ndarray, build_beam: int) -> tuple:
    """The same for an index."""
    ask, building = timed(INDEXES[name], X, 1, build_beam)
    for effort in EFFORTS:
        if (reached := recall(truth, ask(X[rows], effort))) >= RECALL:
            break
    asked = X[:: max(1, len(X) // TIMED_ROWS)].copy()
    return effort, reached, building + timed(ask, asked, effort)[1] * len(X) / len(asked)


def compare(X: np.ndarray, data: str, options: argparse.Namespace) -> None:
    rows = np.random.default_rng(12345).choice(len(X), JUDGED_ROWS, replace=False)
    truth = NearestNeighbors(algorithm="brute").fit(X.astype(np.float64)).kneighbors(X[rows], K + 1)[1][:, 1:]
    for name in options.methods:
        effort, reached, cpu = (
            measure_graph(name, X, rows, truth, options.lengths)
            if name in GRAPHS
            else measure_index(name, X, rows, truth, options.build_beam)
        )
        print(f"{data} {X.shape}  {name:12} effort {effort:>4}  recall {reached:.3f}  CPU {cpu:7.2f} s", flush=True)


def repeatability(methods: list[str]) -> None:
    X = cells(25_000)
    for name in methods:
        one, two = (
            GRAPHS[name](X, n, 20) if name in GRAPHS else INDEXES[name](X, n, BUILD_BEAM)(X, 20) for n in (1, 2)
        )
        print(f"{name:12} rows with the same neighbours on 1 and on 2 threads: {(one == two).all(axis=1).mean():.2%}")


def layer() -> None:
    X = noise(1_000_000)
    for metric in ("euclidean", "correlation"):
        features, cpu = timed(check_features, X, metric)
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
        for block in blocks:
            product += timed(np.matmul, X[block], X.T, out)[1]
            ours += timed(similarity_block, features, block, out)[1]
        print(f"30,000 x 100 {metric}: {ours / product:.2f} times the CPU of X @ X.T, {peak / 1e6:.0f} MB")


def main() -> None:
    methods = [*GRAPHS, *INDEXES]
    installed = [name for name in methods if name == "scap" or importlib.util.find_spec(name.split("_")[0])]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", default="cells", help=f"{', '.join(DATA)}, or an h5ad file")
    parser.add_argument("--rows", nargs="+", type=int, default=[100_000], help="a file is always used whole")
    parser.add_argument("--methods", nargs="+", choices=methods, default=installed)
    parser.add_argument("--lengths", nargs="+", type=int, default=LIST_LENGTHS, help="of pynndescent's lists, to try")
    parser.add_argument("--build-beam", type=int, default=BUILD_BEAM, help="of the HNSW indexes")
    parser.add_argument("--repeatability", action="store_true", help="compare answers on one and two threads")
    parser.add_argument("--layer", action="store_true", help="measure the rest of the feature layer")
    options = parser.parse_args()
    if options.repeatability:
        repeatability(options.methods)
        return
    with threadpool_limits(1):
        if options.layer:
            layer()
            return
        for n_rows in options.rows:
            compare(load(options.data, n_rows), Path(options.data).stem, options)


if __name__ == "__main__":
    main()
