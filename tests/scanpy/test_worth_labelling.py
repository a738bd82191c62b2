import pytest
import scanpy as sc

from scap_scanpy import worth_labelling


def test_the_new_cluster_comes_first_and_one_label_names_it(adata):
    sc.tl.scap(adata, labels="known")
    asked = worth_labelling(adata, 5)
    assert list(asked) == ["scap", "scap_confidence"] and len(asked) == 5
    assert asked["scap"].iloc[0] == "new_0"
    adata.obs["known"] = adata.obs["kind"].where(adata.obs["known"].notna() | (adata.obs_names == asked.index[0]))
    sc.tl.scap(adata, labels="known")
    assert list(adata.obs["scap"]) == list(adata.obs["kind"])


def test_every_unlabelled_cell_is_listed_once(adata):
    sc.tl.scap(adata, labels="known")
    assert sorted(worth_labelling(adata, 500).index) == sorted(adata.obs_names[adata.obs["known"].isna()])


def test_a_subset_lists_its_own_cells_in_the_same_order(adata):
    sc.tl.scap(adata)
    subset = adata[::2]
    expected = [name for name in worth_labelling(adata, 150).index if name in subset.obs_names]
    assert list(worth_labelling(subset, 10).index) == expected[:10]


def test_a_bad_count_and_ambiguous_names_are_refused(adata):
    sc.tl.scap(adata)
    with pytest.raises(ValueError, match="`n` is -1"):
        worth_labelling(adata, -1)
    adata.obs_names = ["same"] * 150
    with pytest.raises(ValueError, match="obs_names_make_unique"):
        worth_labelling(adata)
