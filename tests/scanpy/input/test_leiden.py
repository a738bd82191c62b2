"""A call written for Leiden runs with one word changed."""

import inspect
from importlib.util import find_spec

import numpy as np
import pytest
import scanpy as sc

from tests.scanpy.cells import assert_refused, no_warning

HAS_ACCESSORS = find_spec("anndata.acc") is not None


def test_every_keyword_of_leiden_is_one_of_ours():
    leidens = inspect.signature(sc.tl.leiden).parameters.values()
    assert {p.name for p in leidens if p.kind is not p.VAR_KEYWORD} <= set(inspect.signature(sc.tl.scap).parameters)


@pytest.mark.parametrize(
    "unused",
    [
        {"flavor": "igraph", "n_iterations": 2, "directed": False},
        {"partition_type": object, "max_comm_size": 10},
        {"objective_function": "CPM", "initial_membership": [0] * 150},
    ],
)
def test_leidens_own_settings_are_logged_and_change_nothing(adata, log, unused):
    expected = sc.tl.scap(adata, copy=True)
    assert "unused" not in log.getvalue()
    with no_warning():
        sc.tl.scap(adata, key_added=None, **unused)
    assert adata.obs.equals(expected.obs) and adata.uns["scap"]["params"] == expected.uns["scap"]["params"]
    assert "unused" in log.getvalue() and all(f"`{name}`" in log.getvalue() for name in unused)


def test_without_weights_every_edge_counts_the_same(adata, handed):
    before = adata.obsp["connectivities"].toarray()
    sc.tl.scap(adata, use_weights=False)
    assert (
        np.array_equal(handed["graph"].toarray(), before > 0) and "without its weights" in adata.uns["scap"]["source"]
    )
    assert np.array_equal(adata.obsp["connectivities"].toarray(), before)
    assert_refused(adata, "negative", adjacency=-adata.obsp["connectivities"], use_weights=False)
    with pytest.warns(UserWarning, match="`use_weights` applies only"):
        sc.tl.scap(adata, use_weights=False, use_rep="X")


def test_out_true_returns_the_clusters_and_stores_nothing(adata):
    clusters = sc.tl.scap(adata, out=True)
    assert "scap" not in adata.obs and "scap" not in adata.uns
    assert list(clusters) == list(sc.tl.scap(adata, copy=True).obs["scap"])
    assert_refused(adata, "`out`.*`copy`", out=True, copy=True)


def test_accessors_name_the_graph_and_the_column_where_anndata_has_them(adata, handed):
    adata.obsp["other"] = adata.obsp["connectivities"].copy()
    assert_refused(adata, "`use` and `obsp`", use="obsp.other", obsp="other")
    assert_refused(adata, "`out` and `key_added`", out="obs.mine", key_added="mine")
    if not HAS_ACCESSORS:
        assert_refused(adata, "`use`.*anndata 0.13.*`obsp`", use="obsp.other")
        assert_refused(adata, "`out`.*anndata 0.13.*`key_added`", out="obs.mine")
        return
    from anndata.acc import A

    for use, out in ((A.obsp["other"], A.obs["mine"]), ("obsp.other", "obs.mine")):
        assert "mine" in sc.tl.scap(adata, use=use, out=out, copy=True).obs
        assert handed["graph"] is adata.obsp["other"]
    for wrong in (A.varp["other"], A.obsm["X_umap"], A.var["mine"], "other"):
        assert_refused(adata, "`use` is", use=wrong)
        assert_refused(adata, "`out` is", out=wrong)
