"""Sure names among nested types, with one donor labelled, beside two classifiers whose probabilities are read alike.

usage: python benchmarks/nested.py DATA

DATA has donors/pbmc_cite_two_depths.h5ad, with fine types in obs["fine"], broad ones in obs["truth"] and donors in
obs["batch"]. A sure name is right if it is the cell's fine or broad type. A new cluster's name counts as wrong.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import scanpy as sc
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from tables import print_table

import scap_scanpy

LEVEL = 0.9


def by_classifier(classifier, adata, labels, parents):
    given = labels.notna().to_numpy()
    classifier.fit(adata.X[given], labels[given])
    fine = pd.DataFrame(classifier.predict_proba(adata.X), adata.obs_names, classifier.classes_)
    broad = fine.T.groupby(parents).sum().T
    sure_broad = broad.idxmax(axis=1).where(broad.max(axis=1) >= LEVEL)
    return fine.idxmax(axis=1).where(fine.max(axis=1) >= LEVEL, sure_broad)


def by_scap(adata, labels, parents):
    sc.tl.scap(adata, labels=labels, parents=parents, batch_key="batch")
    return scap_scanpy.sure_names(adata, level=LEVEL).astype(object)


def main(data):
    adata = sc.read_h5ad(data / "donors" / "pbmc_cite_two_depths.h5ad")
    sc.pp.neighbors(adata, use_rep="X", transformer="sklearn")
    fine = adata.obs["fine"].astype(str)
    broad = "any " + adata.obs["truth"].astype(str)  # "NK" is both a fine type and a broad one.
    parents = dict(zip(fine, broad, strict=True))
    rivals = {
        "kNN": KNeighborsClassifier(15, weights="distance"),
        "logistic": make_pipeline(StandardScaler(), LogisticRegression(max_iter=500)),
    }
    scores = {}
    for donor in adata.obs["batch"].unique():
        labels = fine.where(adata.obs["batch"] == donor)
        found = {"SCAP": by_scap(adata, labels, parents)}
        found |= {method: by_classifier(rival, adata, labels, parents) for method, rival in rivals.items()}
        for method, names in found.items():
            free = labels.isna()
            right = (names == fine) | (names == broad)
            row = names[free].notna().mean(), names[free].isin(fine).mean(), right[free & names.notna()].mean()
            scores.setdefault(method, {})[donor] = row
    rows = []
    for method, by_donor in scores.items():
        rows += [(method, donor, *row) for donor, row in sorted(by_donor.items())]
        rows.append((method, "mean", *np.mean(list(by_donor.values()), axis=0)))
    print_table(f"Names that hold at {LEVEL}", ["method", "labelled", "get a name", "get a fine name", "right"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    main(Path(sys.argv[1]))
