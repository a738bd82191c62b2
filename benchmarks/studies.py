"""Labelled studies with all their genes: how they are prepared, named and reported.

A study is log-normalised h5ad with its published types in obs["truth"], in a folder that is named after its tissue.
"""

import numpy as np
import pandas as pd
import scanpy as sc
from rivals import leiden
from sklearn.metrics import f1_score
from tables import print_table

import scap_scanpy

MOST_CELLS = 3000  # Of a study.
FEWEST = 10  # Cells that a type needs to be scored.
FEWEST_IN_ATLAS = 5  # Cells that a type needs to be kept in an atlas.
FEWEST_GENES = 3000  # Of a study that counts as a whole transcriptome.
SURE = 0.9
SET_ASIDE = ("human_pancreatic_cancer", "mouse_heart", "mouse_liver")  # Choose nothing by their rows.
BLOOD_MARKERS = {
    "B": ["MS4A1", "CD79A", "CD79B"],
    "CD4 T": ["CD3D", "IL7R", "CCR7"],
    "CD8 T": ["CD3D", "CD8A", "CD8B"],
    "NK": ["GNLY", "NKG7", "KLRF1"],
    "CD14 monocyte": ["CD14", "LYZ", "S100A8"],
    "CD16 monocyte": ["FCGR3A", "MS4A7", "LST1"],
    "dendritic": ["FCER1A", "CLEC10A"],
    "platelet": ["PPBP", "PF4"],
}


def prepared(path):
    """Read a study, and take it through scanpy's usual steps to Leiden's clusters."""
    whole = sc.read_h5ad(path)
    drawn = np.random.default_rng(0).permutation(whole.n_obs)[:MOST_CELLS]
    adata = with_graph(whole[np.sort(drawn)].copy())
    adata.obs["leiden"] = leiden(adata)
    return adata


def with_graph(adata):
    scaled = adata[:, sc.pp.filter_genes(adata, min_cells=3, inplace=False)[0]].copy()
    if scaled.n_vars > 2000:
        sc.pp.highly_variable_genes(scaled, n_top_genes=2000, subset=True)
    sc.pp.scale(scaled, max_value=10)
    adata.obsm["X_pca"] = sc.pp.pca(scaled.X, n_comps=min(30, scaled.n_vars - 1))
    sc.pp.neighbors(adata, use_rep="X_pca", transformer="sklearn")
    return adata


def common_types(adata, fewest):
    """The types with that many cells, the largest first."""
    sizes = adata.obs["truth"].value_counts()
    return list(sizes.index[sizes >= fewest])


def scap(query, **knowledge):
    """Return the columns that SCAP adds to `obs`. It does not see the others."""
    cells = query.copy()
    cells.obs = pd.DataFrame(index=query.obs_names)
    scap_scanpy.tl.scap(cells, **knowledge)
    return cells.obs


def macro_f1(truth, described, found):
    """All that is not among the `described` types counts as one class, new."""
    truth, found = (np.where(pd.Series(list(names)).isin(described), names, "new") for names in (truth, found))
    types, sizes = np.unique(truth, return_counts=True)
    return f1_score(truth, found, labels=types[sizes >= FEWEST], average="macro")


def report(title, cases_of):
    """`cases_of` has per tissue a list of {method: scores}. Each tissue counts once, however many cases it has."""
    rows = {
        (tissue, number, method): row
        for tissue, cases in cases_of.items()
        for number, case in enumerate(cases)
        for method, row in case.items()
    }
    by_tissue = pd.DataFrame(rows).T.groupby(level=[2, 0], sort=False).mean()
    is_aside = by_tissue.index.isin(SET_ASIDE, level=1)
    for which, part in {"all": by_tissue, "set aside": by_tissue[is_aside], "others": by_tissue[~is_aside]}.items():
        means = part.groupby(level=0, sort=False).mean()
        print_table(f"{title} ({which})", ["method", *means.columns], means.itertuples())
    each = by_tissue.iloc[:, 0].unstack()
    print_table(f"{title}: {by_tissue.columns[0]} by tissue", ["method", *each.columns], each.itertuples())
