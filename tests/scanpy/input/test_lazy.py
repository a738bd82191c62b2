"""An AnnData from `read_lazy` gives what the same cells give in memory."""

import anndata
import numpy as np
import pandas as pd
import pytest
import scanpy as sc

from scap_scanpy import make_reference
from tests.scanpy.cells import connect
from tests.scanpy.genes.tissue import MARKERS, study

pytestmark = pytest.mark.skipif(not hasattr(anndata.experimental, "read_lazy"), reason="read_lazy came in anndata 0.12")


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    adata = connect(anndata.concat([study(1, size=25), study(2, size=25)], label="sample"))
    adata.obs["known"] = adata.obs["kind"].iloc[::5]
    adata.obsm["table"] = pd.DataFrame(adata.obsm["X_pca"], adata.obs_names).rename(columns=str)
    adata.obsm["guesses"] = pd.get_dummies(adata.obs["kind"].astype(str), dtype=float)
    adata.layers["by_columns"] = adata.X.tocsc()
    adata.uns["kind_colors"] = np.array(["#110000", "#220000", "#330000", "#440000"], object)
    adata.raw = adata.copy()
    path = tmp_path_factory.mktemp("lazy") / "cells.h5ad"
    adata.write_h5ad(path)
    return path


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"labels": "known", "batch_key": "sample"},
        {"hints": "guesses", "use_rep": "table"},
        {"markers": MARKERS},
        {"markers": MARKERS, "layer": "by_columns"},
    ],
    ids=lambda arguments: "-".join(arguments),
)
def test_a_run_stores_the_same_result_and_leaves_the_expression_unread(stored, arguments):
    lazy, loaded = anndata.experimental.read_lazy(stored), sc.read_h5ad(stored)
    for adata in (lazy, loaded):
        sc.tl.scap(adata, **arguments)
    pd.testing.assert_frame_equal(lazy.obs, loaded.obs, atol=1e-3, check_like=True)
    assert hasattr(lazy.X, "compute")


def test_a_lazy_atlas_gives_the_same_reference_and_stays_lazy(stored):
    lazy = anndata.experimental.read_lazy(stored)
    one, other = (make_reference(atlas, "kind", batch_key="sample") for atlas in (lazy, sc.read_h5ad(stored)))
    np.testing.assert_array_equal(one.varm["profiles"], other.varm["profiles"])
    assert one.uns["label_colors"] == other.uns["label_colors"]
    assert not isinstance(lazy.obs, pd.DataFrame)
