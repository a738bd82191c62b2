"""Simulated cells of any number, as principal components, with the graph that scanpy would leave."""

from pathlib import Path

import anndata
import numpy as np
import scipy.sparse as sp

from scap_core import Params
from scap_core._neighbors.graph import neighbor_graph
from scap_core._runtime.progress import Progress
from scap_core._similarity.features import check_features


def simulate(n_cells, n_types=24, n_components=30, seed=0):
    """Types of uneven size, in families of three. Each varies along a few axes of its own, under common noise."""
    rng = np.random.default_rng(seed)
    centres = 2.0 * rng.normal(size=(-(-n_types // 3), n_components)).repeat(3, axis=0)[:n_types]
    centres += 1.1 * rng.normal(size=centres.shape)
    shares, axes = rng.lognormal(0, 0.8, n_types), 0.5 * rng.normal(size=(n_types, 4, n_components))
    types = rng.choice(n_types, n_cells, p=shares / shares.sum())
    X = rng.standard_normal((n_cells, n_components), dtype=np.float32)
    for cell_type in range(n_types):
        members = np.flatnonzero(types == cell_type)
        X[members] += centres[cell_type] + rng.normal(size=(len(members), 4)) @ axes[cell_type]
    doublets = np.flatnonzero(rng.random(n_cells) < 0.02)
    X[doublets] += rng.uniform(0, 0.5, (len(doublets), 1)) * (X[rng.choice(n_cells, len(doublets))] - X[doublets])
    return X, types


def cells_with_graph(n_cells, folder, n_types=30):
    """Return the path of an h5ad file of simulated cells, made on first use."""
    path = Path(folder) / f"cells_{n_cells}_of_{n_types}_types.h5ad"
    if not path.exists():
        n_components = 30 if n_cells <= 1_000_000 else 10  # Or the neighbour search would take hours.
        _write_with_graph(*simulate(n_cells, n_types, n_components), path)
    return path


def real_cells_with_graph(source, folder):
    path = Path(folder) / f"{source.stem}_with_graph.h5ad"
    if not path.exists():
        adata = anndata.read_h5ad(source)
        _write_with_graph(adata.X, adata.obs["truth"].cat.codes.to_numpy(), path)
    return path


def _write_with_graph(X, types, path):
    graph = neighbor_graph(check_features(X, "euclidean"), Params(), Progress())
    graph = sp.csr_matrix((graph.data, graph.indices, graph.indptr), shape=graph.shape)
    adata = anndata.AnnData(X, obs={"truth": types}, obsp={"connectivities": graph})
    params = {"n_neighbors": 15, "method": "umap", "metric": "euclidean", "use_rep": "X"}
    adata.uns["neighbors"] = {"connectivities_key": "connectivities", "distances_key": "distances", "params": params}
    adata.write_h5ad(path)
