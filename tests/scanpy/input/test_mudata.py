"""A MuData is clustered by its joint graph or embedding."""

import pytest
import scanpy as sc
from anndata import AnnData
from mudata import MuData

import scap_scanpy
from tests.scanpy.cells import KINDS, assert_refused, categories, finds, no_warning


@pytest.fixture
def joint(adata):
    """Two modalities, with a graph that is recorded as muon records it."""
    parts = {name: AnnData(adata.X[:, at : at + 4].copy(), adata.obs[[]]) for name, at in (("rna", 0), ("atac", 4))}
    parts["atac"].var_names = list("abcd")
    both = MuData(parts)
    both.obs["known"], both.obs["kind"] = adata.obs["known"], adata.obs["kind"]
    both.obsm["X_mofa"], both.obsp["connectivities"] = adata.X, adata.obsp["connectivities"]
    each = {"rna": -1, "atac": -1}
    params = {"use_rep": each, "n_pcs": each, "metric": "euclidean", "method": "umap", "n_neighbors": 15}
    both.uns["neighbors"] = {"connectivities_key": "connectivities", "distances_key": "distances", "params": params}
    return both


def test_the_joint_graph_is_used_alone_and_the_result_reads_back(joint, handed):
    with no_warning():
        sc.tl.scap(joint, labels="known")
    assert handed["X"] is None and finds(joint) and "scap" not in joint["rna"].obs
    assert list(scap_scanpy.probabilities(joint)) == categories(joint) == ["B", "T", "new_0"]
    assert list(scap_scanpy.worth_labelling(joint, 1)["scap"]) == ["new_0"]
    assert sc.pl.scap_exemplars(joint, "mofa", show=False).collections


def test_a_joint_embedding_serves_too(joint, handed):
    sc.tl.scap(joint, use_rep="X_mofa", restrict_to=("kind", ["B", "T"]))
    assert handed["graph"] is None and finds(joint, key="scap_R")


def test_a_copy_or_a_view_leaves_the_original_alone(joint):
    view = joint[:110]
    sc.tl.scap(view)
    assert finds(sc.tl.scap(joint, copy=True)) and finds(view, KINDS[:110])
    assert list(scap_scanpy.probabilities(view).idxmax(axis=1)) == list(view.obs["scap"])
    assert "scap" not in joint.obs and "scap" not in joint.uns and "scap_probabilities" not in joint.obsm


def test_with_nothing_joint_to_go_by_the_error_says_what_there_is(joint):
    assert_refused(joint, "`use_rep` names 'rna'.*'X_mofa'", use_rep="rna")
    del joint.obsp["connectivities"]
    assert_refused(joint, "MuData.*X_mofa.*one modality")


def test_hints_batches_and_levels_serve_a_mudata_too(joint, handed):
    joint.obs["sample"] = ["one", "two"] * 75
    joint.obsm["X_pca"] = joint.obsm["X_mofa"]
    sc.tl.scap(joint, hints="kind", batch_key="sample")
    assert handed["X"] is not None and list(joint.obs["scap"]) == list(KINDS) and "scap_level_1" in joint.obs
    assert len(sc.pl.scap_tree(joint, show=False).get_yticklabels()) == 3
    sc.tl.scap(joint, levels=False)
    assert "scap_level_1" not in joint.obs
