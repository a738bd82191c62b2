"""Check the confidence of a run without labels against how often points do keep their cluster on resampling.

usage: python benchmarks/resampling.py DATA [FOLDER ...]

DATA has the folders, by default labelled, donors and shapes, of h5ad files with features in X. No label is read.
Each resampled run starts afresh on four fifths of the points, and its clusters are matched one to one to those of the
whole run. The noise in the estimate was fitted to the sets in FITTED, and the others were kept aside.
"""

import argparse
import warnings
from pathlib import Path

import anndata
import numpy as np
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import roc_auc_score
from sklearn.metrics.cluster import contingency_matrix
from tables import print_table

from scap_core import cluster

N_FOLDS, N_ROUNDS = 5, 2
MOST_POINTS = 6000
BINS = (0, 0.5, 0.7, 0.9, 1)
FITTED = {
    *("cell_cycle_imaging", "digits", "human_kidney", "merfish_hypothalamus", "paul_myeloid"),
    *("pbmc68k_reduced", "worm_neurons", "eu_core", "d31", "tcells_five_labs"),
}


def keeps_cluster(whole, resampled):
    old, old_codes = np.unique(whole, return_inverse=True)
    rows, columns = linear_sum_assignment(contingency_matrix(whole, resampled), maximize=True)
    match = np.full(len(old), -1)
    match[rows] = columns
    return match[old_codes] == resampled


def trials(X):
    """Return, for each point of each resampled run, its confidence in the whole run and whether it kept its cluster."""
    rng = np.random.default_rng(1)
    X = X[np.sort(rng.permutation(len(X))[:MOST_POINTS])]
    whole = cluster(X)
    confidence, kept = [], []
    for _ in range(N_ROUNDS):
        folds = rng.permutation(len(X)) % N_FOLDS
        for fold in range(N_FOLDS):
            rows = np.flatnonzero(folds != fold)
            confidence.append(whole.confidence[rows])
            kept.append(keeps_cluster(whole.labels[rows], cluster(X[rows], random_state=rng).labels))
    return np.concatenate(confidence), np.concatenate(kept)


def report(title, results):
    rows = []
    for name, (confidence, kept) in results.items():
        auc = roc_auc_score(kept, confidence) if 0 < kept.mean() < 1 else np.nan
        rows.append([name, confidence.mean(), kept.mean(), abs(confidence.mean() - kept.mean()), auc])
    rows.append(["mean", *np.nanmean([row[1:] for row in rows], axis=0)])
    print_table(title, ["data", "confidence", "kept", "gap", "AUC"], rows)

    confidence, kept = map(np.concatenate, zip(*results.values(), strict=True))
    bins = np.digitize(confidence, BINS[1:-1])
    rows = [
        [f"{BINS[k]} to {BINS[k + 1]}", np.mean(bins == k), confidence[bins == k].mean(), kept[bins == k].mean()]
        for k in np.unique(bins)
    ]
    print_table(f"{title}, pooled", ["range", "share of points", "confidence", "kept"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("folders", nargs="*", default=["labelled", "donors", "shapes"])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    paths = [path for folder in arguments.folders for path in sorted((arguments.data / folder).glob("*.h5ad"))]
    results = {path.stem: trials(anndata.read_h5ad(path).X) for path in paths}
    for title, fitted in (("Fitted", True), ("Kept aside", False)):
        if some := {name: result for name, result in results.items() if (name in FITTED) == fitted}:
            report(title, some)


if __name__ == "__main__":
    main()
