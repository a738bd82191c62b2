"""The methods that SCAP is measured against. All graph methods get the same graph."""

import numpy as np
import scanpy as sc
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.semi_supervised import LabelSpreading

NEW = 10**6  # The class of every point in a cluster without a known label.


def leiden(adata, resolution=1.0, seed=0):
    options = {"flavor": "igraph", "n_iterations": 2, "random_state": seed, "key_added": "rival"}
    sc.tl.leiden(adata, resolution, adjacency=adata.obsp["connectivities"], **options)
    return adata.obs.pop("rival").cat.codes.to_numpy().astype(int)


def leiden_with_count(adata, count):
    """Bisect the resolution, and return the clustering whose count is nearest."""
    low, high, tried = np.log(0.002), np.log(20), []
    for _ in range(14):
        middle = (low + high) / 2
        tried.append(leiden(adata, np.exp(middle)))
        if tried[-1].max() + 1 == count:
            break
        low, high = (middle, high) if tried[-1].max() + 1 < count else (low, middle)
    return min(tried, key=lambda clusters: abs(clusters.max() + 1 - count))


def classifiers(adata, known, clusters):
    """Name every point from the `known` labels (-1 elsewhere). `clusters` are Leiden's, for its majority vote."""
    given, graph = known >= 0, adata.obsp["connectivities"].astype(float)
    ballots = np.zeros((clusters.max() + 1, known.max() + 1))
    np.add.at(ballots, (clusters[given], known[given]), 1)
    spreading = LabelSpreading(kernel=lambda *_: graph.copy(), alpha=0.9, max_iter=100)
    return {
        "logistic regression": LogisticRegression(max_iter=500).fit(adata.X[given], known[given]).predict(adata.X),
        "nearest neighbour": KNeighborsClassifier(1).fit(adata.X[given], known[given]).predict(adata.X),
        "label spreading": spreading.fit(adata.X, known).transduction_,
        "Leiden with a vote": np.where(ballots.any(axis=1), ballots.argmax(axis=1), NEW)[clusters],
    }
