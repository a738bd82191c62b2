"""Time and memory of naming from many types' markers, on a ready graph.

usage: python benchmarks/marker_speed.py DATA [rival] [cells] [types]

The cells are those of DATA/genes/pbmc3k.h5ad, repeated with noise. The task "rival" needs cellconsensus.
"""

import sys
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import scanpy as sc
from databases import by_cellconsensus
from studies import BLOOD_MARKERS, prepared
from tables import print_table

import scap_scanpy
from scap_core import Params
from scap_core._neighbors.graph import neighbor_graph
from scap_core._runtime.progress import Progress
from scap_core._similarity.features import check_features


def repeated(study, n_cells):
    """The noise is in the components, and is wide enough for the copies of neighbours to mingle."""
    rng = np.random.default_rng(0)
    drawn = rng.integers(study.n_obs, size=n_cells)
    cells = sc.AnnData(study.X[drawn], var=study.var[[]])
    components = study.obsm["X_pca"]
    noise = components[:, -1].std() * rng.standard_normal((n_cells, components.shape[1]))
    cells.obsm["X_pca"] = (components[drawn] + noise).astype(np.float32)
    graph = neighbor_graph(check_features(cells.obsm["X_pca"], "euclidean"), Params(), Progress())
    cells.obsp["connectivities"], cells.uns["neighbors"] = graph, study.uns["neighbors"]
    return cells


def seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def cost(cells, markers):
    """Return the processor seconds, and from a second run the peak of arrays in MB."""

    def work():
        scap_scanpy.tl.scap(cells, markers=markers, out=True)

    taken = seconds(work)
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return taken, round(peak / 1e6)


def rival(study):
    cells = repeated(study, 40_000)
    by_cellconsensus(cells)  # Its first use takes minutes, which is not held against it.
    ours, theirs = cost(cells, "builtin")[0], seconds(lambda: by_cellconsensus(cells))
    print_table("40,000 cells", ["SCAP, builtin, s", "CellConsensus, s", "ratio"], [(ours, theirs, theirs / ours)])


def many_cells(study):
    cells = repeated(study, 200_000)
    rows = [("8 types", *cost(cells, BLOOD_MARKERS)), ("builtin", *cost(cells, "builtin"))]
    print_table("200,000 cells", ["markers", "s", "MB"], rows)


def many_types(study):
    """The types beside those of blood have twenty random genes each."""
    cells, rng = repeated(study, 20_000), np.random.default_rng(0)
    made_up = [(f"type {number}", list(rng.choice(study.var_names, 20, replace=False))) for number in range(2000)]
    rows = [(n, *cost(cells, BLOOD_MARKERS | dict(made_up[: n - len(BLOOD_MARKERS)]))) for n in (200, 2000)]
    print_table("20,000 cells", ["types", "s", "MB"], rows)


TASKS = {"rival": rival, "cells": many_cells, "types": many_types}

if __name__ == "__main__":
    if len(sys.argv) < 2 or not set(sys.argv[2:]) <= set(TASKS):
        sys.exit(__doc__)
    warnings.simplefilter("ignore")
    blood = prepared(Path(sys.argv[1]) / "genes/pbmc3k.h5ad")
    scap_scanpy.tl.scap(blood, markers="builtin", out=True)  # Loads the compiled kernels.
    for name in sys.argv[2:] or TASKS:
        TASKS[name](blood)
