"""The rivals that name cells from an atlas. They need the packages celltypist, singler and scranpy.

Each takes log-normalised cells, and the atlas has its types in obs["truth"].
"""

import logging
from unittest.mock import patch

import celltypist
import numpy as np
import pandas as pd
import scanpy as sc
import singler
from sklearn.linear_model import LogisticRegression
from sklearn.multiclass import OneVsRestClassifier

logging.getLogger("celltypist").setLevel(logging.ERROR)


def voted(guesses, clusters):
    """Give each cell the commonest guess of its cluster."""
    return pd.Series(list(guesses)).groupby(np.asarray(clusters)).transform(lambda votes: votes.mode()[0])


def _one_versus_rest(indata, labels, C, max_iter, **_):
    """CellTypist 1.7 trains this model through an option that scikit-learn 1.8 no longer has."""
    separate = OneVsRestClassifier(LogisticRegression(C=C, max_iter=max_iter)).fit(indata, labels)
    joined = LogisticRegression()
    joined.classes_ = separate.classes_
    joined.n_features_in_ = indata.shape[1]
    joined.coef_ = np.vstack([one.coef_ for one in separate.estimators_])
    joined.intercept_ = np.hstack([one.intercept_ for one in separate.estimators_])
    return joined


def for_celltypist(adata, genes):
    """It demands that each cell sum to 10,000 over the genes that it is given."""
    cells = sc.AnnData(adata[:, genes].X.expm1(), var=pd.DataFrame(index=genes))
    cells.obs_names = adata.obs_names
    sc.pp.normalize_total(cells, target_sum=1e4)
    sc.pp.log1p(cells)
    return cells


def train_celltypist(atlas, genes):
    with patch.dict(celltypist.train.__globals__, _LRClassifier=_one_versus_rest):
        types = atlas.obs["truth"].to_numpy(str)
        return celltypist.train(for_celltypist(atlas, genes), types, check_expression=False, max_iter=200)


def by_celltypist(atlas, query):
    """Train on the genes that the query has too, and return what `celltypist.annotate` does."""
    genes = atlas.var_names.intersection(query.var_names)
    return celltypist.annotate(for_celltypist(query, genes), train_celltypist(atlas, genes))


def by_singler(atlas, query):
    genes = list(atlas.var_names.intersection(query.var_names))
    known, unknown = (adata[:, genes].X.toarray().T.astype(float) for adata in (atlas, query))
    result = singler.annotate_single(unknown, known, list(atlas.obs["truth"].astype(str)), genes, genes)
    return np.array(list(result["best"]))
