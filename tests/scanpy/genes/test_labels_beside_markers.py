"""Five labels of a type that the markers lack name that whole type."""

import anndata
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
import scipy.sparse as sp

from tests.scanpy.genes.tissue import GENES, MARKERS, N_RAISED, TYPES, names, study, with_components

pytestmark = pytest.mark.slow

LISTED = {kind: MARKERS[kind] for kind in TYPES[:3]}


def with_states(seed):
    """Mono cells lie along a gradient of 60 other genes, in the order of their rows."""
    cells = study(seed, TYPES, size=150)
    counts, rows = cells.layers["counts"].toarray(), np.flatnonzero(cells.obs["kind"] == "Mono")
    gradient = np.linspace(0, 1, len(rows))[:, None]
    means = 0.8 * np.hstack([np.tile(gradient, N_RAISED), np.tile(1 - gradient, N_RAISED)])
    counts[rows, -2 * N_RAISED :] = np.random.default_rng(seed).poisson(means)
    adata = anndata.AnnData(sp.csr_matrix(counts), cells.obs, pd.DataFrame(index=GENES))
    sc.pp.normalize_total(adata, target_sum=1e4)
    sc.pp.log1p(adata)
    return with_components(adata), rows


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("places", [range(0, 150, 30), range(0, 25, 5), range(125, 150, 5)], ids=["all", "low", "high"])
def test_they_name_the_whole_type_wherever_they_lie_in_it_and_no_other(seed, places):
    adata, rows = with_states(seed)
    found = pd.Series(names(adata, markers=LISTED, labels=dict.fromkeys(adata.obs_names[rows[places]], "Mono")))
    assert np.mean(found[rows] == "Mono") > 0.98
    assert np.mean(found.drop(rows) == "Mono") == 0
    assert set(found[adata.obs["kind"].to_numpy() == "Ery"]) == {"new_0"}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(3))
def test_they_name_the_b_cells_of_real_blood(seed):
    adata = sc.datasets.pbmc68k_reduced()
    is_b = (adata.obs["bulk_labels"] == "CD19+ B").to_numpy()
    is_plasma = adata.raw[:, "MZB1"].X.toarray().ravel() > 2  # They are among the study's B cells.
    markers = {"T": ["CD3D", "CD3E"], "NK": ["GNLY", "NKG7"], "monocyte": ["FCGR3A", "LST1"], "DC": ["FCER1A", "CST3"]}
    chosen = np.random.default_rng(seed).choice(adata.obs_names[is_b & ~is_plasma], 5, replace=False)
    named = np.array(names(adata, markers=markers, labels=dict.fromkeys(chosen, "B"))) == "B"
    assert named[is_b & ~is_plasma].mean() > 0.9 and is_b[named].mean() > 0.9
