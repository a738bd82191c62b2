"""Naming one batch from another, and clustering several, beside Harmony. Needs harmonypy.

usage: python benchmarks/batches.py DATA [transfer] [no_labels] [sorted_samples] [many_batches] [large]

DATA has the folders batches, donors, labelled and large, of h5ad files with obs["truth"], and mostly obs["batch"].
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

from scap_core import clear_cache, cluster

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


def falsely_new(truth, known, found):
    """The share of the unlabelled cells of labelled types that are called new."""
    return np.mean(found[(known < 0) & np.isin(truth, known)] >= NEW)


def timed(work, *arguments, **keywords):
    start = time.process_time()
    return work(*arguments, **keywords), time.process_time() - start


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
                    score = {name: macro_f1(truth[rows], known, one) for name, one in found.items()}
                    scores.append(score | {"SCAP: falsely new": falsely_new(truth[rows], known, found["SCAP"])})
            return pd.DataFrame(scores).mean()

        for folder in ("batches", "donors"):
            by_data_set(f"{title}: {folder} (macro F1)", data / folder, measure)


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


def sorted_samples(data):
    """The types of a set with no batch effect are dealt into samples: two, three, or one for each type."""

    def measure(adata, truth):
        rng, scores = np.random.default_rng(0), []
        rows = rng.permutation(len(truth))[:3000]
        X, truth = adata.X[rows], truth[rows]
        alone = kept(truth, cluster(X).labels)
        for n_samples in (2, 3, truth.max() + 1):
            batches = (rng.permutation(truth.max() + 1) % n_samples)[truth]
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                found = cluster(X, batches=batches).labels
            scores.append(
                {
                    "SCAP, no batches": alone,
                    "SCAP": kept(truth, found),
                    "Harmony, Leiden": kept(truth, leiden_of(harmony(X, batches))),
                    "SCAP warns": any("confounded" in str(one.message) for one in caught),
                }
            )
        return pd.DataFrame(scores).mean()

    by_data_set("Samples sorted by type (types kept)", data / "labelled", measure)


def many_batches(data):
    """The two batches of kang_ifnb are dealt at random into ever more. The control cells name the treated ones."""
    adata, rows = sc.read_h5ad(data / "batches" / "kang_ifnb.h5ad"), []
    X, truth = adata.X, adata.obs["truth"].cat.codes.to_numpy().astype(int)
    treated = (adata.obs["batch"] != "ctrl").to_numpy()
    known = np.where(treated, -1, truth)
    cluster(X, known)
    _, took_with_none = timed(cluster, X, known)
    for n_wells in (1, 5, 25, 50, 130):
        batches = treated * n_wells + np.random.default_rng(0).permutation(len(X)) % n_wells
        result, took = timed(cluster, X, known, batches=batches)
        mixed = harmony(X, batches)
        rival = KNeighborsClassifier(15, weights="distance").fit(mixed[~treated], known[~treated]).predict(mixed)
        right = [np.mean((found == truth)[treated]) for found in (classes_of(result), rival)]
        rows.append((2 * n_wells, *right, took / took_with_none))
    print_table("Many small batches (share right)", ["batches", "SCAP", "kNN, Harmony", "time against none"], rows)


def large(data):
    """The first and the last batch are labelled in turn. Harmony's time is for its correction alone."""
    rows = []
    for path in sorted((data / "large").glob("*.h5ad")):
        adata = sc.read_h5ad(path)
        if "batch" not in adata.obs:
            continue
        X, truth, batches = adata.X, adata.obs["truth"].cat.codes.to_numpy().astype(int), adata.obs["batch"].to_numpy()
        cluster(X[::25], truth[::25], batches=batches[::25])
        mixed, harmony_took = timed(harmony, X, batches)
        for name in batches[[0, -1]]:
            known = np.where(batches == name, truth, -1)
            clear_cache()
            result, took = timed(cluster, X, known, batches=batches, n_jobs=1)
            found, given = classes_of(result), known >= 0
            rival = LogisticRegression(max_iter=500).fit(mixed[given], known[given]).predict(mixed)
            scores = [macro_f1(truth, known, one) for one in (found, rival)]
            rows.append((f"{path.stem}, {name}", *scores, falsely_new(truth, known, found), took / harmony_took))
    header = ["labelled", "SCAP", "logistic, Harmony", "SCAP: falsely new", "time against Harmony"]
    print_table("One batch names the others (macro F1)", header, rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    tasks = {task.__name__: task for task in (transfer, no_labels, sorted_samples, many_batches, large)}
    if len(sys.argv) < 2 or set(sys.argv[2:]) - set(tasks):
        raise SystemExit(__doc__)
    for name in sys.argv[2:] or tasks:
        tasks[name](Path(sys.argv[1]))
