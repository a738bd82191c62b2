"""Time the steps after a run, beside scanpy's own way to the same table and figures.

usage: python benchmarks/finishing.py [report] [summary]

The cells are simulated: each type raises five genes of its own, over a sparse background.
"""

import io
import sys
import tempfile
import time
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import scanpy as sc
import scipy.sparse as sp
from anndata import AnnData
from tables import print_table

import scap_scanpy

N_MARKERS = 5
PARTS = ("report", "summary")


def simulated(n_cells, n_types, n_genes, n_detected):
    rng = np.random.default_rng(0)
    kinds = np.arange(n_cells) % n_types
    step = n_genes // n_detected
    background = rng.integers(step, size=(n_cells, n_detected), dtype=np.int32) + np.arange(0, n_genes, step, np.int32)
    genes = np.hstack([rng.integers(n_genes, size=(n_types, N_MARKERS), dtype=np.int32)[kinds], background])
    values = 0.5 + rng.random(genes.shape, np.float32)
    values[:, :N_MARKERS] += 2
    X = sp.csr_matrix((values.ravel(), genes.ravel(), np.arange(n_cells + 1) * genes.shape[1]), (n_cells, n_genes))
    X.sum_duplicates()
    adata = AnnData(X)
    adata.var_names = [f"gene{number}" for number in range(n_genes)]
    adata.obs["sample"] = np.char.add("sample ", rng.integers(12, size=n_cells).astype(str))
    adata.obsm["X_pca"] = (10 * rng.normal(size=(n_types, 20)))[kinds] + rng.normal(size=(n_cells, 20))
    adata.obsm["X_umap"] = adata.obsm["X_pca"][:, :2]
    sc.tl.scap(adata, n_clusters=n_types, use_rep="X_pca")
    return adata


def seconds(function, *arguments, **keywords):
    start = time.perf_counter()
    function(*arguments, **keywords)
    return time.perf_counter() - start


def by_scanpy(adata):
    """The embedding by name and by confidence, and a dot plot of each cluster's top genes."""
    sc.pl.umap(adata, color=["scap", "scap_confidence"], show=False)
    plt.savefig(io.BytesIO(), dpi=144)
    sc.tl.rank_genes_groups(adata, "scap", n_genes=10)
    sc.pl.rank_genes_groups_dotplot(adata, n_genes=2, dendrogram=False, show=False)
    plt.savefig(io.BytesIO(), dpi=144)
    plt.close("all")


def time_report():
    rows = []
    for n_cells in (20_000, 200_000):
        adata = simulated(n_cells, 30, 20_000, 1000)
        row = [seconds(scap_scanpy.assign, adata, {"0": "first", "1": "first", "2": "second"})]
        row.append(seconds(scap_scanpy.split, adata, "first", n_clusters=2))
        with tempfile.TemporaryDirectory() as folder:
            row.append(seconds(scap_scanpy.report, adata, Path(folder) / "report.html", "sample"))
        rival = seconds(by_scanpy, adata)
        rows.append([f"{n_cells:,}", *row, rival, row[-1] / rival])
    header = ["cells", "assign", "split", "report", "scanpy's figures", "report / scanpy"]
    print_table("Seconds, with 30 types and 1,000 of 20,000 genes in a cell", header, rows)


def time_summary():
    rows = []
    for n_types in (100, 1000):
        adata = simulated(30 * n_types, n_types, 2000, 100)
        ours, rival = seconds(scap_scanpy.summary, adata), seconds(sc.tl.rank_genes_groups, adata, "scap", n_genes=10)
        rows.append([f"{n_types:,}", ours, rival, ours / rival])
    header = ["clusters", "summary", "rank_genes_groups", "summary / scanpy"]
    print_table("Seconds, with 30 cells a cluster and 2,000 genes", header, rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    plt.switch_backend("Agg")
    for part in sys.argv[1:] or PARTS:
        {"report": time_report, "summary": time_summary}[part]()
