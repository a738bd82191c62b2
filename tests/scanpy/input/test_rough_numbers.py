"""Odd values in `X`, through the adapter."""

import numpy as np
import pandas as pd
import pytest
import scanpy as sc
import scipy.sparse as sp
from anndata import AnnData

from tests.scanpy.cells import KINDS, assert_refused, categories, finds


def test_no_cells_is_an_error(bare):
    assert_refused(bare[:0].copy(), "no cells")


@pytest.mark.parametrize("n_cells", [1, 2, 3])
def test_the_fewest_cells_are_one_cluster_and_can_be_saved(bare, n_cells, tmp_path):
    few = bare[:n_cells].copy()
    sc.tl.scap(few)
    few.write_h5ad(tmp_path / "few.h5ad")
    assert categories(few) == ["0"]


def test_identical_cells_are_one_converged_cluster():
    same = AnnData(np.ones((40, 3)))
    sc.tl.scap(same)
    assert categories(same) == ["0"] and same.uns["scap"]["converged"]


def test_copies_share_the_cluster_of_their_kind(bare):
    rows = np.r_[:150, :150, [0] * 500]
    copies = AnnData(bare.X[rows])
    sc.tl.scap(copies)
    assert finds(copies, KINDS[rows])


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_missing_value_is_located(adata, value):
    adata.X[4, 2] = value
    assert_refused(adata, "row 4.*column 2", use_rep="X")
    assert_refused(adata, "row 4.*column 2", use_rep="X", obsp="connectivities")


@pytest.mark.parametrize(("metric", "value"), [("cosine", 0), ("correlation", 3)])
def test_a_row_that_the_metric_cannot_compare_is_named(bare, metric, value):
    bare.X[7] = value
    assert_refused(bare, "(?i)row 7", metric=metric)


@pytest.mark.parametrize(
    "recast",
    [
        lambda X: X * 1e-9,
        lambda X: X * 1e9,
        lambda X: (X * 100).astype(int),
        lambda X: X.astype(np.float16),
        np.asfortranarray,
        sp.csr_matrix,
        sp.csc_array,
    ],
    ids=["tiny", "huge", "int", "float16", "fortran", "csr", "csc"],
)
def test_units_and_layout_do_not_change_the_clusters(bare, recast):
    cells = AnnData(recast(bare.X))
    sc.tl.scap(cells)
    assert finds(cells)


def test_one_variable_is_enough(bare):
    cells = AnnData(np.repeat([0, 50, 100], [60, 50, 40])[:, None] + bare.X[:, :1] % 1)
    sc.tl.scap(cells, n_clusters=3)
    assert finds(cells)


def test_a_text_column_in_the_representation_is_named(bare):
    bare.obsm["table"] = pd.DataFrame({"size": bare.X[:, 0], "donor": "a"}, bare.obs_names)
    assert_refused(bare, "donor", use_rep="table")


@pytest.mark.parametrize("arguments", [{"n_clusters": 140}, {"n_clusters": 1, "labels": "known"}])
def test_an_impossible_count_gives_the_nearest_with_a_warning(adata, arguments):
    with pytest.warns(UserWarning, match="nearest count"):
        sc.tl.scap(adata, **arguments)
    assert adata.obsm["scap_probabilities"].shape[1] == len(categories(adata))
