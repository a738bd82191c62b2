"""A stored graph is never overruled by a guess at its features, nor set aside without a word."""

import numpy as np
import pytest
import scanpy as sc
import scipy.sparse as sp
from sklearn.neighbors import kneighbors_graph

from tests.scanpy.cells import KINDS, connect, finds, make_cells, no_warning


def assert_as_the_graph_alone(adata, obsp="connectivities"):
    sc.tl.scap(adata, adjacency=adata.obsp[obsp], key_added="alone")
    assert list(adata.obs["scap"]) == list(adata.obs["alone"])


@pytest.fixture
def integrated():
    """Cells whose PCA has a batch effect, and whose graph is of a corrected embedding, by angle."""
    adata = make_cells(n_vars=80)
    adata.obsm["corrected"] = adata.X[:, :10].copy()
    adata.obsm["X_pca"] = adata.X[:, :10] + 100 * (np.arange(150) % 2)[:, None]
    return connect(adata, use_rep="corrected", metric="cosine")


def test_an_x_that_was_replaced_is_left_out_with_a_warning(adata):
    adata.X = np.random.default_rng(0).poisson(0.1, adata.shape).astype(np.float32)
    with pytest.warns(UserWarning, match="do not agree with the graph") as caught:
        sc.tl.scap(adata)
    assert caught[0].filename == __file__
    assert_as_the_graph_alone(adata)


def test_after_a_subset_to_a_few_genes_the_pca_still_goes_with_the_graph(handed):
    wide = make_cells(n_vars=80)
    sc.pp.pca(wide, n_comps=10)
    few = connect(wide)[:, :3].copy()
    with no_warning():
        sc.tl.scap(few)
    assert handed["X"] is few.obsm["X_pca"]


def test_a_spatial_graph_is_not_taken_to_come_from_the_genes(bare, handed):
    bare.obsp["grid"] = kneighbors_graph(np.column_stack(np.divmod(np.arange(150), 15)), 4)
    bare.uns["space"] = {"connectivities_key": "grid", "params": {"n_neighbors": 30, "coord_type": "grid"}}
    with no_warning():
        sc.tl.scap(bare, neighbors_key="space")
    assert handed["X"] is None


@pytest.mark.parametrize(("metric", "value"), [("euclidean", np.nan), ("cosine", 0)])
def test_features_that_nobody_asked_for_cannot_stop_a_run(bare, log, metric, value):
    connect(bare, metric=metric).X[7] = value
    sc.tl.scap(bare)
    assert bare.uns["scap"]["source"] == "the graph in obsp['connectivities']" and "row 7" in log.getvalue()
    assert_as_the_graph_alone(bare)


@pytest.mark.parametrize("n_pcs", [5, 0])
def test_n_pcs_says_that_it_passes_over_an_integration(integrated, n_pcs):
    with pytest.warns(UserWarning, match=r"built from obsm\['corrected'\].*`use_rep`") as caught:
        sc.tl.scap(integrated, n_pcs=n_pcs)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("arguments", [{"n_pcs": 5}, {"affinity": "direct", "penalty": 50}], ids=["n_pcs", "direct"])
@pytest.mark.parametrize(
    ("record", "message"),
    [
        ({"use_rep": "X_pca", "bbknn": {"batch_key": "donor"}}, "corrects for batches"),
        ({"use_rep": "X_pca", "batch": "donor", "neighbors_within_batch": 3}, "corrects for batches"),
        ({"use_rep": "X_pca", "metric": "euclidean"}, "lie far apart"),
        ({"use_rep": "deleted"}, "something else"),
        ({"use_rep": "X_pca", "metric": "jaccard"}, "jaccard"),
        ({"use_rep": "X_pca", "metric": "euclidean", "metric_kwds": {"w": [1, 2]}}, "metric that SCAP lacks"),
    ],
)
def test_what_only_the_graph_knows_is_not_lost_in_silence(integrated, arguments, record, message):
    integrated.uns["neighbors"]["params"].update(record)
    with pytest.warns(UserWarning, match=message):
        sc.tl.scap(integrated, **arguments)


@pytest.mark.parametrize(
    "arguments",
    [
        {"use_rep": "corrected", "n_pcs": 5},
        {"neighbors_key": "neighbors", "n_pcs": 5},
        {"obsp": "connectivities", "use_rep": "corrected", "n_pcs": 5},
    ],
)
def test_a_graphs_features_keep_its_metric(integrated, handed, arguments):
    with no_warning():
        sc.tl.scap(integrated, **arguments)
    assert np.array_equal(handed["X"], integrated.obsm["corrected"][:, :5]) and handed["metric"] == "cosine"


def test_a_metric_that_was_only_inherited_gives_way_to_a_row_of_zeros(integrated, log):
    integrated.obsm["corrected"][7] = 0
    sc.tl.scap(integrated, use_rep="corrected")
    assert integrated.uns["scap"]["params"]["metric"] == "euclidean" and "row 7" in log.getvalue()


def test_another_metric_beside_a_named_graph_is_pointed_out(integrated):
    with pytest.warns(UserWarning, match="do not change the graph"):
        sc.tl.scap(integrated, neighbors_key="neighbors", use_rep="corrected", metric="manhattan")


@pytest.mark.parametrize("recorded", [True, False])
def test_a_graph_under_another_key_is_pointed_out(bare, recorded):
    connect(bare, key_added="joint")
    if not recorded:
        bare.uns.clear()
    with pytest.warns(UserWarning, match=r"not by the graphs \['joint_connectivities'\].*`obsp`"):
        sc.tl.scap(bare)
    with no_warning():
        sc.tl.scap(bare, use_rep="X")


def test_a_graph_that_lies_in_its_record_is_found(adata, handed):
    adata.uns["neighbors"]["connectivities"] = graph = adata.obsp.pop("connectivities")
    sc.tl.scap(adata)
    assert handed["graph"] is graph


def test_distances_with_no_record_are_pointed_out(adata):
    adata.uns.clear()
    for arguments in ({"obsp": "distances"}, {"adjacency": adata.obsp["distances"]}):
        with pytest.warns(UserWarning, match="holds distances"):
            sc.tl.scap(adata, **arguments)


@pytest.mark.parametrize("arguments", [{}, {"metric": "precomputed"}])
def test_a_thinned_graph_is_pointed_out_though_no_cell_is_alone(adata, arguments):
    sample = adata[::3].copy()
    assert sample.obsp["connectivities"].sum(axis=1).all()
    with pytest.warns(UserWarning, match=r"cells have fewer than 7 neighbours.*sc\.pp\.neighbors"):
        sc.tl.scap(sample, **arguments)


def test_a_graph_in_crumbs_is_pointed_out_without_its_record(bare):
    with pytest.warns(UserWarning, match="150 of 150 cells have fewer than 2"):
        sc.tl.scap(bare, adjacency=sp.block_diag([[[0, 1], [1, 0]]] * 75))


def test_a_subset_of_whole_clusters_passes_in_silence(adata):
    subset = adata[KINDS != "T"].copy()
    with no_warning():
        sc.tl.scap(subset)
    assert finds(subset, KINDS[KINDS != "T"])
