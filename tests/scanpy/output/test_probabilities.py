"""The probabilities come under today's names, or not at all."""

import anndata
import numpy as np
import pytest
import scanpy as sc

from scap_scanpy import probabilities
from scap_scanpy._output import store
from tests.scanpy.cells import KINDS, assert_refused, no_warning
from tests.scanpy.output.test_files import VERSION_1


@pytest.fixture(params=["dense", "sparse", "first release"])
def named(request, adata, monkeypatch):
    """A result with the clusters B, T and new_0."""
    if request.param == "first release":
        return anndata.read_h5ad(VERSION_1)
    if request.param == "sparse":
        monkeypatch.setattr(store, "DENSE_BYTES", 0)
    return sc.tl.scap(adata, labels="kind", copy=True)


def rename(adata, names):
    adata.obs["scap"] = adata.obs["scap"].cat.rename_categories(names)


def assert_fits(adata, columns):
    table = probabilities(adata)
    assert list(table) == columns and table.index.equals(adata.obs_names)
    assert list(table.idxmax(axis=1)) == list(adata.obs["scap"]) and np.allclose(table.sum(axis=1), 1)


def test_columns_follow_renaming_swapping_and_reordering(named):
    assert_fits(named, list(named.uns["scap"]["clusters"]))
    rename(named, ["T", 7, "B"])
    assert_fits(named, ["T", 7, "B"])
    named.obs["scap"] = named.obs["scap"].cat.reorder_categories(["B", "T", 7])
    assert_fits(named, ["B", "T", 7])


def test_merged_clusters_are_summed(named):
    named.obs["scap"] = np.where(KINDS == "B", "B", "cytotoxic")
    assert_fits(named, ["B", "cytotoxic"])


def test_a_subset_with_new_obs_names_keeps_every_column(named):
    subset = named[109::-1].copy()
    subset.obs_names = "donor1_" + subset.obs_names
    with no_warning():
        assert_fits(subset, list(named.uns["scap"]["clusters"]))


def test_a_renamed_cluster_with_no_cell_left_is_not_mistaken_for_another(named):
    rename(named, ["x", "B", "y"])
    with pytest.warns(UserWarning, match="under their old ones"):
        assert_fits(named[60:], ["B", "y", "B'"])


@pytest.mark.parametrize("rows", [slice(9, 10), slice(45)], ids=["one", "most"])
@pytest.mark.parametrize("name", ["T", "mine"])
def test_a_moved_cell_is_certain_of_its_new_name_and_the_others_are_as_before(named, rows, name):
    before = probabilities(named)
    named.obs["scap"] = (
        named.obs["scap"].cat.add_categories("mine").mask(named.obs_names.isin(before.index[rows]), name)
    )
    after = probabilities(named)
    assert (after[name].iloc[rows] == 1).all() and np.allclose(after.sum(axis=1), 1)
    assert after[list(before)][45:].equals(before[45:])


def test_a_subset_by_name_does_not_take_a_moved_cell_for_a_merger(adata):
    sc.tl.scap(adata, labels="kind")
    adata.obs.loc["cell9", "scap"] = "T"
    assert_fits(adata[adata.obs["scap"] == "T"], ["T", "B", "NK"])


def test_a_column_of_the_users_is_not_overwritten_by_the_ids(adata):
    adata.obs["scap_group_id"] = adata.obs["kind"]
    assert_refused(adata, r"overwrite your obs\['scap_group_id'\]")


def test_reading_hands_out_a_copy(named):
    probabilities(named).iloc[:] = 0
    assert_fits(named, list(named.uns["scap"]["clusters"]))


def test_parts_of_one_run_can_be_joined_again(named):
    joined = anndata.concat([named[70:], named[:70]], uns_merge="first", index_unique="-")
    assert_fits(joined, list(joined.obs["scap"].astype("category").cat.categories))


@pytest.mark.parametrize("uns_merge", [None, "same", "first"])
@pytest.mark.parametrize("join", ["inner", "outer"])
@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.many_cases
def test_two_runs_that_were_joined_are_refused(bare, uns_merge, join, count):
    first = sc.tl.scap(bare[:110].copy(), n_clusters=2, copy=True)
    second = sc.tl.scap(bare[60:].copy(), n_clusters=count, copy=True)
    with pytest.raises(ValueError, match="`concat`"):
        probabilities(anndata.concat([first, second], join=join, uns_merge=uns_merge, index_unique="-"))


def test_cells_that_were_not_clustered_have_no_probabilities(adata):
    sc.tl.scap(adata, restrict_to=("kind", ["T"]), n_clusters=2)
    table = probabilities(adata, "scap_R")
    assert list(table) == ["T,0", "T,1"] and list(table["T,0"].notna()) == list(KINDS == "T")


def test_a_result_that_is_missing_or_incomplete_is_refused(adata):
    with pytest.raises(ValueError, match="no SCAP result"):
        probabilities(adata)
    sc.tl.scap(adata)
    with pytest.raises(ValueError, match=r"`key` names 'leiden'.*'scap'"):
        probabilities(adata, "leiden")
    del adata.obsm["scap_probabilities"]
    with pytest.raises(ValueError, match="no longer has obsm"):
        probabilities(adata)
