"""Naming one batch from another, and clustering several, beside Harmony. Needs harmonypy.

usage: python benchmarks/batches.py DATA [transfer] [no_labels] [large]

DATA has the folders batches and large, of h5ad files with obs["truth"] and obs["batch"].
"""

import sys
import time
import warnings
from pathlib import Path

import harmonypy
import numpy as np
import pandas as pd
import scanpy as sc
from quality import ari, by_data_set, classes_of, kept, macro_f1
from rivals import NEW, leiden
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from tables import print_table

from scap_core import cluster

FEWEST = 10  # Cells of a type, on each side.


def harmony(X, batches):
    return np.asarray(harmonypy.run_harmony(X, pd.DataFrame({"batch": batches}), "batch", verbose=False).Z_corr, "f4")


def leiden_of(X):
    adata = sc.AnnData(X)
    sc.pp.neighbors(adata, use_rep="X", transformer="sklearn")
    return leiden(adata)


def classifiers(X, known, suffix=""):
    given = known >= 0
    neighbors = KNeighborsClassifier(15, weights="distance").fit(X[given], known[given])
    votes, clusters = neighbors.predict(X), leiden_of(X)
    far = neighbors.kneighbors(X)[0].mean(axis=1) > np.quantile(neighbors.kneighbors()[0].mean(axis=1), 0.99)
    missed = pd.Series(given).groupby(clusters).transform("mean") < given.mean() / 10
    return {
        f"kNN{suffix}": votes,
        f"logistic{suffix}": LogisticRegression(max_iter=500).fit(X[given], known[given]).predict(X),
        f"kNN or far{suffix}": np.where(far, NEW, votes),
        f"kNN or missed{suffix}": np.where(missed, NEW, votes),
    }


def transfer(data):
    """Each of the two largest batches is the reference in turn. Up to three types in turn are taken from one side."""
    for title, lacking in (("Same types", None), ("The query lacks a type", False), ("The query has a new type", True)):

        def measure(adata, truth, lacking=lacking):
            scores, batches = [], adata.obs["batch"].to_numpy()
            for reference in (batches == name for name in adata.obs["batch"].value_counts().index[:2]):
                counts = pd.crosstab(truth, reference)
                shared = counts.index[counts.min(axis=1) >= FEWEST].to_numpy()
                if len(shared) < (2 if lacking is None else 3):
                    continue
                for gone in [-1] if lacking is None else np.random.default_rng(0).permutation(shared)[:3]:
                    rows = np.isin(truth, shared) & ~((reference == bool(lacking)) & (truth == gone))
                    X, known = adata.X[rows], np.where(reference, truth, -1)[rows]
                    found = {"SCAP": classes_of(cluster(X, known, batches=batches[rows]))}
                    found |= classifiers(X, known) | classifiers(harmony(X, batches[rows]), known, ", Harmony")
                    scores.append({name: macro_f1(truth[rows], known, one) for name, one in found.items()})
            return pd.DataFrame(scores).mean()

        by_data_set(f"{title} (macro F1)", data / "batches", measure)


def no_labels(data):
    def measure(adata, truth):
        batches = adata.obs["batch"].to_numpy()
        found = {
            "SCAP": cluster(adata.X, batches=batches).labels,
            "Harmony, Leiden": leiden_of(harmony(adata.X, batches)),
        }
        scores = {f"{name}: ARI": ari(truth, one) for name, one in found.items()}
        return scores | {f"{name}: types kept": kept(truth, one) for name, one in found.items()}

    by_data_set("Batches with no labels", data / "batches", measure)


def large(data):
    for path in sorted((data / "large").glob("*.h5ad")):
        adata, rows = sc.read_h5ad(path), []
        X, truth, batches = adata.X, adata.obs["truth"].cat.codes.to_numpy().astype(int), adata.obs["batch"].to_numpy()
        cluster(X[::50], truth[::50], batches=batches[::50])
        start, mixed = time.perf_counter(), harmony(X, batches)
        harmony_took = time.perf_counter() - start
        for name in np.unique(batches):
            known, start = np.where(batches == name, truth, -1), time.perf_counter()
            found = [classes_of(cluster(X, known, batches=batches))]
            took, given = time.perf_counter() - start, known >= 0
            for table in (X, mixed):
                for rival in (KNeighborsClassifier(15, weights="distance"), LogisticRegression(max_iter=500)):
                    found.append(rival.fit(table[given], known[given]).predict(table))
            rows.append((name, *(macro_f1(truth, known, one) for one in found), took, harmony_took))
        rows.append(("mean", *np.mean([row[1:] for row in rows], axis=0)))
        header = ["labelled", "SCAP", "kNN", "logistic", "kNN, Harmony", "logistic, Harmony", "SCAP, s", "Harmony, s"]
        print_table(f"{path.stem}: one batch names the others (macro F1)", header, rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    tasks = {task.__name__: task for task in (transfer, no_labels, large)}
    if len(sys.argv) < 2 or set(sys.argv[2:]) - set(tasks):
        raise SystemExit(__doc__)
    for name in sys.argv[2:] or tasks:
        tasks[name](Path(sys.argv[1]))
