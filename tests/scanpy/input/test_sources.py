"""Which graph and which representation the core is given."""

import dask.array
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
import scipy.sparse as sp
from anndata import AnnData
from scipy.spatial.distance import cdist

from tests.scanpy.cells import KINDS, assert_refused, connect, finds, make_cells, no_warning


@pytest.fixture
def wide():
    """Too many variables for scanpy to use directly."""
    return make_cells(n_vars=80)


def test_the_stored_graph_and_its_representation_are_passed_without_a_copy(adata, handed):
    sc.tl.scap(adata)
    assert handed["graph"] is adata.obsp["connectivities"]
    assert handed["X"] is adata.X


def test_a_graph_of_the_pca_comes_with_the_components_that_it_used(wide, handed):
    sc.pp.pca(wide, n_comps=20)
    sc.tl.scap(connect(wide, n_pcs=5))
    assert np.array_equal(handed["X"], wide.obsm["X_pca"][:, :5]) and finds(wide)


@pytest.mark.parametrize("arguments", [{"neighbors_key": "other"}, {"obsp": "other_connectivities"}])
def test_a_named_graph_comes_with_its_own_representation_and_metric(adata, handed, arguments):
    adata.obsm["latent"] = adata.X[:, 2:]
    sc.tl.scap(connect(adata, use_rep="latent", metric="cosine", key_added="other"), **arguments)
    assert handed["graph"] is adata.obsp["other_connectivities"]
    assert handed["X"] is adata.obsm["latent"] and handed["metric"] == "cosine"


def test_a_graph_that_newer_scanpy_built_from_a_layer_comes_with_that_layer(adata, handed):
    adata.layers["scaled"] = adata.X * 2
    adata.uns["neighbors"]["params"]["layer"] = "scaled"
    sc.tl.scap(adata)
    assert handed["X"] is adata.layers["scaled"]


@pytest.mark.parametrize("record", [{"use_rep": "deleted"}, {"metric": "jaccard"}, {"metric": "precomputed"}])
def test_a_graph_whose_origin_is_gone_or_foreign_is_used_alone(adata, handed, record):
    adata.uns["neighbors"]["params"].update(record)
    sc.tl.scap(adata)
    assert handed["X"] is None and finds(adata)


def test_a_graph_with_no_record_in_uns_is_used_alone(adata, handed):
    del adata.uns["neighbors"]
    sc.tl.scap(adata)
    assert handed["X"] is None and finds(adata)


def test_cells_with_no_variables_are_clustered_by_their_graph(adata, handed):
    network = AnnData(obs=adata.obs, obsp=dict(adata.obsp), uns=adata.uns)
    sc.tl.scap(network, labels="known")
    assert handed["X"] is None and finds(network)


@pytest.mark.parametrize("layout", [sp.csr_matrix, sp.csr_array, sp.csc_matrix, sp.csc_array])
def test_every_stored_layout_gives_the_same_answer(adata, layout):
    expected = sc.tl.scap(adata, n_clusters=6, copy=True).obs
    adata.obsp["connectivities"] = layout(adata.obsp["connectivities"])
    sc.tl.scap(adata, n_clusters=6)
    assert list(adata.obs["scap"]) == list(expected["scap"])


@pytest.mark.parametrize(
    "roughen",
    [sp.coo_array, sp.lil_matrix, sp.triu, lambda graph: graph + sp.eye(150), lambda graph: graph.toarray() > 0],
    ids=["coo", "lil", "directed", "self-loops", "dense"],
)
def test_adjacency_takes_any_graph(adata, bare, roughen):
    adjacency = roughen(adata.obsp["connectivities"])
    with no_warning():
        sc.tl.scap(bare, adjacency=adjacency)
    sc.tl.scap(bare, adjacency=adjacency, restrict_to=("kind", ["B", "T"]))
    assert finds(bare) and finds(bare, key="scap_R")


def test_use_rep_builds_a_new_graph_and_leaves_the_stored_one(adata, handed):
    stored, kinds = adata.obsp["connectivities"], np.arange(150) % 2
    adata.obsm["latent"] = pd.DataFrame(make_cells().X[::-1][np.where(kinds, 0, -1)], adata.obs_names).add_prefix("z")
    adata.obsm["latent"] += np.random.default_rng(0).normal(size=(150, 8))
    sc.tl.scap(adata, use_rep="latent", n_pcs=6)
    assert handed["graph"] is None and handed["X"].shape == (150, 6)
    assert finds(adata, kinds) and adata.obsp["connectivities"] is stored


def test_use_rep_beside_a_named_graph_says_what_that_was_built_from(adata, handed):
    sc.tl.scap(adata, adjacency=adata.obsp["connectivities"], use_rep="X")
    assert handed["graph"] is adata.obsp["connectivities"] and handed["X"] is adata.X


def test_with_no_graph_few_variables_are_used_as_they_are(bare, handed):
    sc.tl.scap(bare)
    assert handed["X"] is bare.X and finds(bare) and not bare.obsp


@pytest.mark.parametrize("key", ["X_pca", "pca"])
def test_with_no_graph_many_variables_give_way_to_the_pca(wide, handed, key):
    wide.obsm[key] = wide.X[:, :10].copy()
    sc.tl.scap(wide)
    assert handed["X"] is wide.obsm[key]


@pytest.mark.parametrize("layout", [np.asarray, sp.csr_matrix])
def test_a_missing_pca_is_computed_but_not_stored(wide, handed, layout):
    wide.X, wide.var["highly_variable"] = layout(wide.X), np.arange(80) < 30
    with pytest.warns(UserWarning, match=r"no PCA.*sc\.pp\.pca"):
        sc.tl.scap(wide)
    assert handed["X"].shape == (150, 29) and finds(wide) and "X_pca" not in wide.obsm


def test_a_dask_representation_reaches_the_core_uncomputed(bare, handed):
    bare.obsm["latent"] = dask.array.from_array(bare.X, chunks=(40, -1))
    sc.tl.scap(bare, use_rep="latent", n_pcs=6)
    assert isinstance(handed["X"], dask.array.Array) and finds(bare)


def test_direct_compares_cells_in_the_representation_of_the_graph(adata, handed):
    adata.obsm["latent"] = adata.X[:, 2:]
    sc.tl.scap(connect(adata, use_rep="latent"), affinity="direct", n_clusters=3)
    assert handed["graph"] is None and handed["X"] is adata.obsm["latent"] and finds(adata)


def test_precomputed_takes_the_graph_alone(adata, handed):
    sc.tl.scap(adata, metric="precomputed")
    assert handed["X"] is adata.obsp["connectivities"] and finds(adata)


def test_precomputed_and_direct_read_a_matrix_as_similarities(bare):
    bare.obsp["similarity"] = -cdist(bare.X, bare.X)
    sc.tl.scap(bare, obsp="similarity", affinity="direct", metric="precomputed", n_clusters=3)
    assert finds(bare)
    with pytest.warns(UserWarning, match="Negate"):
        sc.tl.scap(bare, adjacency=cdist(bare.X, bare.X), affinity="direct", metric="precomputed", penalty=1)


@pytest.mark.parametrize("arguments", [{"n_neighbors": 20}, {"metric": "cosine"}])
def test_a_setting_that_the_stored_graph_ignores_is_pointed_out(adata, arguments):
    with pytest.warns(UserWarning, match="do not change the graph.*`use_rep`"):
        sc.tl.scap(adata, **arguments)
    with no_warning():
        sc.tl.scap(adata, use_rep="X", **arguments)


def test_a_subset_that_cut_the_graph_works_with_a_warning_to_rebuild_it(adata):
    subset = adata[:111].copy()
    with pytest.warns(UserWarning, match=r"1 of 111 cells have no neighbour.*sc\.pp\.neighbors") as caught:
        sc.tl.scap(subset)
    assert finds(subset[:110], KINDS[:110]) and subset.obs["scap"].notna().all()
    assert caught[0].filename == __file__


def test_cells_that_no_label_reaches_get_no_confidence_when_none_may_be_new(adata):
    with pytest.warns(UserWarning, match="label"):
        sc.tl.scap(adata, labels="known", adjacency=adata.obsp["connectivities"], discover=False)
    assert (adata.obs["scap_confidence"][KINDS == "NK"] == 0).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"use_rep": "X_scvi"}, "`use_rep` names 'X_scvi'.*'X', 'X_umap'"),
        ({"neighbors_key": "bbknn"}, "`neighbors_key` names 'bbknn'.*'neighbors'"),
        ({"obsp": "graph"}, "`obsp` names 'graph'.*'connectivities'"),
        ({"obsp": "distances"}, "holds distances"),
        ({"obsp": "connectivities", "neighbors_key": "neighbors"}, "only one"),
        ({"adjacency": sp.eye(10)}, r"`adjacency` has shape \(10, 10\), but there are 150"),
        ({"adjacency": np.ones((150, 3))}, "`adjacency`.*square"),
        ({"adjacency": -sp.eye(150, k=1)}, "negative"),
        ({"use_rep": "X_umap", "n_pcs": 5}, "`n_pcs` is 5.*2 columns"),
        ({"n_pcs": -1}, "`n_pcs` is -1"),
        ({"affinity": "direct", "obsp": "connectivities"}, "`obsp`.*metric='precomputed'"),
        ({"metric": "precomputed", "use_rep": "X"}, "`use_rep`.*`obsp` or `adjacency`"),
    ],
)
def test_a_source_that_cannot_serve_is_refused(adata, arguments, message):
    assert_refused(adata, message, **arguments)


def test_having_nothing_to_cluster_by_is_refused(adata, bare):
    assert_refused(bare, "no graph", metric="precomputed")
    assert_refused(AnnData(obs=bare.obs, obsm=dict(bare.obsm)), r"no values in `X`.*X_umap")
    del adata.obsp["connectivities"]
    assert_refused(adata, "not in `adata.obsp`", neighbors_key="neighbors")
