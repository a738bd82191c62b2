"""`batch_key`, and the warning that it is missing."""

import warnings

import numpy as np
import pandas as pd
import pytest
import scanpy as sc

from scap_core import cluster
from tests.scanpy.cells import KINDS, assert_refused, connect, make_cells

SAMPLES = np.array(["one", "two"] * 75)


@pytest.fixture
def shifted(bare):
    """Every other cell is of a second sample, which lies apart and has no label."""
    bare.X[1::2] += 6
    bare.obs["sample"], bare.obs["known"] = SAMPLES, bare.obs["kind"].where(SAMPLES == "one")
    return bare


def blamed(adata, **arguments):
    """Return the warnings of an unnamed batch."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sc.tl.scap(adata, labels="known", **arguments)
    return [str(one.message) for one in caught if "like a batch" in str(one.message) and one.filename == __file__]


def test_the_result_is_that_of_the_core_with_these_batches(shifted, handed):
    before = connect(shifted).copy()
    assert blamed(shifted, batch_key="sample") == []
    result = cluster(before.X, before.obs["known"], graph=before.obsp["connectivities"], batches=SAMPLES)
    assert list(handed["batches"]) == list(SAMPLES) and shifted.uns["scap"]["batch_key"] == "sample"
    assert list(shifted.obs["scap"].cat.codes) == list(result.labels)
    assert np.array_equal(shifted.X, before.X)
    assert (shifted.obsp["connectivities"] != before.obsp["connectivities"]).nnz == 0


def test_each_combination_of_several_columns_is_a_batch(adata, handed, tmp_path):
    """Joined as text, ("a", "b_c") and ("a_b", "c") would be one batch."""
    adata.obs["donor"] = pd.Categorical(["a", "a_b", "a"] * 50, ["a", "a_b", "unused"])
    adata.obs["kit"] = ["b_c", "c", "c"] * 50
    sc.tl.scap(adata, batch_key=["donor", "kit"])
    assert list(handed["batches"]) == [0, 1, 2] * 50
    adata.write_h5ad(tmp_path / "cells.h5ad")
    stored = sc.read_h5ad(tmp_path / "cells.h5ad").uns["scap"]["batch_key"]
    assert list(stored) == ["donor", "kit"]
    assert list(sc.tl.scap(adata, batch_key=stored, out=True)) == list(adata.obs["scap"])


def test_only_the_chosen_cells_need_a_batch(adata, handed):
    adata.obs["sample"] = np.where(KINDS == "B", None, SAMPLES)
    sc.tl.scap(adata, batch_key="sample", restrict_to=("kind", ["T", "NK"]))
    assert list(handed["batches"]) == list(SAMPLES[60:])
    assert_refused(adata, "`batch_key`.*no value for 60 cell.*'cell0'", batch_key="sample")


@pytest.mark.parametrize("how", ["adjacency", "no record", "foreign metric"])
def test_features_are_handed_over_beside_a_graph_of_unknown_origin(adata, handed, how):
    adata.obs["sample"] = SAMPLES
    arguments = {"adjacency": adata.obsp["connectivities"]} if how == "adjacency" else {}
    adata.uns["neighbors"]["params"] = {"method": "umap", "metric": "chebyshev"} if how == "foreign metric" else {}
    sc.tl.scap(adata, **arguments)
    assert handed["X"] is None
    sc.tl.scap(adata, batch_key="sample", **arguments)
    assert handed["X"] is adata.X and handed["graph"] is not None


@pytest.mark.parametrize("table", [None, np.full((150, 8), np.nan)], ids=["none", "NaN"])
def test_a_graph_serves_alone_where_there_are_no_usable_features(adata, handed, table):
    cells = sc.AnnData(table, pd.DataFrame({"sample": SAMPLES}, adata.obs_names))
    sc.tl.scap(cells, batch_key="sample", adjacency=adata.obsp["connectivities"])
    assert handed["X"] is None and cells.obs["scap"].nunique() == 3


def test_a_batch_key_that_cannot_serve_is_refused(adata):
    adata.obs["sample"], adata.obs["barcode"] = SAMPLES, adata.obs_names
    assert_refused(adata, "`batch_key` names 'sampel'.*Did you mean 'sample'", batch_key="sampel")
    assert_refused(adata, "`batch_key` names 'kit'", batch_key=["sample", "kit"])
    assert_refused(adata, "`batch_key` is empty", batch_key=[])
    assert_refused(adata, "`batch_key` holds a value of type int", batch_key=["sample", 3])
    assert_refused(adata, "`batch_key` is of type Series", batch_key=adata.obs["sample"])
    assert_refused(adata, "overwrite `batch_key`", batch_key=["kind", "sample"], key_added="sample")
    assert_refused(adata, "`batch_key` has 150 different values", batch_key="barcode")
    adata.obs["lists"] = [[row] for row in range(150)]
    assert_refused(adata, "`batch_key` names 'lists', which holds lists", batch_key="lists")
    assert_refused(adata, "`batch_key` is only used by affinity='walk'", batch_key="sample", affinity="direct")
    assert_refused(adata, "overwrite `batch_key`", batch_key="sample", key_added="sample")


@pytest.mark.parametrize("values", [SAMPLES, pd.Categorical(SAMPLES), np.arange(150) % 2, np.arange(150) % 4])
def test_the_column_that_explains_the_new_clusters_is_named(shifted, values):
    shifted.obs["sample"], shifted.obs["sex"] = values, np.repeat(["f", "m"] * 25, 3)
    shifted.obs["notes"] = [[row] for row in range(150)]
    (message,) = blamed(shifted)
    assert "pass batch_key='sample'" in message


def test_the_column_is_named_without_any_label(shifted):
    """Markers and references, like these hints, speak of every cell and leave none with a label."""
    hints = pd.get_dummies(shifted.obs.pop("known"), dtype=float)
    with pytest.warns(UserWarning, match="look like a batch") as caught:
        sc.tl.scap(shifted, hints=hints)
    assert any("100% of their cells are in 'two' of obs['sample']" in str(one.message) for one in caught)


def test_clusterings_and_annotations_are_not_taken_for_batches(shifted):
    samples = shifted.obs.pop("sample")
    sc.tl.scap(shifted, key_added="earlier")
    shifted.obs["fine"] = shifted.obs["kind"].astype(str) + samples
    shifted.obs["broad"] = np.where(KINDS == "NK", "x", "y") + samples
    shifted.obs["barcode"] = shifted.obs_names
    with pytest.warns(UserWarning, match=r"look like a batch.*of their cells.*pass `batch_key`"):
        sc.tl.scap(shifted, labels="known")
    shifted.obs["run"] = samples
    (message,) = blamed(shifted)
    assert "pass batch_key='run'" in message


def test_types_left_unlabelled_are_no_batch_even_if_only_another_sample_has_them():
    adata = make_cells()
    adata.X[130:] += 10
    adata.obs["sample"] = np.where(KINDS == "NK", "two", SAMPLES)
    adata.obs["known"] = adata.obs["kind"].where(adata.obs["sample"] == "one")
    assert blamed(adata) == [] and set(adata.obs["scap"][110:]) == {"new_0", "new_1"}


def test_an_annotation_that_differs_from_the_names_is_no_batch():
    """Two of its groups are new, and the others cut across the known types."""
    adata = make_cells()
    adata.X[130:] += 10
    adata.obs["known"] = adata.obs["kind"].where(KINDS != "NK")
    adata.obs["published"] = np.repeat(["a", "b", "a", "b", "c", "d"], [53, 7, 6, 44, 20, 20])
    assert blamed(adata) == [] and "new_1" in set(adata.obs["scap"])


def test_one_sorted_type_is_no_batch(bare):
    bare.obs["sample"] = np.where(KINDS == "NK", "two", "one")
    assert blamed(bare) == [] and "new_0" in set(bare.obs["scap"])
