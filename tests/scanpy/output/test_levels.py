"""The level columns: their names, and whose they are."""

from itertools import pairwise

import anndata
import numpy as np
import pandas as pd
import pytest
import scanpy as sc

from scap_core import cluster
from tests.scanpy.cells import assert_refused, categories, make_nested, no_warning, three_levels, with_levels


def levels_of(adata, key="scap"):
    return [name for name in adata.obs if name.startswith(f"{key}_level_")]


@pytest.fixture
def leveled(adata, monkeypatch):
    return with_levels(monkeypatch, adata, three_levels)


def test_the_columns_are_the_levels_of_the_core_and_each_name_extends_its_parents():
    adata = sc.tl.scap(make_nested(), copy=True)
    names, default = levels_of(adata), adata.uns["scap"]["levels"]["default"]
    assert default > 1 and names == [f"scap_level_{k + 1}" for k in range(len(names))]
    assert np.array_equal(np.transpose([adata.obs[name].cat.codes for name in names]), cluster(adata.X).levels)
    assert [name.split(".")[-1] for name in adata.obs[names[default - 1]]] == list(adata.obs["scap"])
    for broad, fine in pairwise(names):
        assert all(f"{b}.".startswith(f"{a}.") for a, b in zip(adata.obs[broad], adata.obs[fine], strict=True))


def test_names_without_known_types_are_paths(leveled):
    expected = [["a", "b"], ["a.0", "a.1", "b.2"], ["a.0.0", "a.0.1", "a.1", "b.2"]]
    assert [categories(leveled, name) for name in levels_of(leveled)] == expected


def test_known_names_and_their_colours_are_kept_wherever_they_apply(adata, monkeypatch):
    adata.uns["known_colors"] = ["#ff0000", "#00ff00"]
    with_levels(monkeypatch, adata, three_levels, labels="known")
    expected = [["B | T", "new_0"], ["B", "T", "new_0"], ["B.0", "B.1", "T", "new_0"]]
    assert [categories(adata, name) for name in levels_of(adata)] == expected
    assert adata.uns["scap_level_2_colors"] == adata.uns["scap_colors"]
    assert adata.uns["scap_level_3_colors"][2] == "#00ff00"


def test_a_large_group_counts_the_clusters_that_it_does_not_list():
    adata = sc.tl.scap(make_nested(), labels="known", copy=True)
    for name, group in adata.obs.groupby("scap_level_1", observed=True):
        members, listed = set(group["scap"]), name.split(" | ")
        assert set(listed) == members if len(members) <= 4 else listed[3] == f"{len(members) - 3} more"
    assert any(name.endswith(" more") for name in categories(adata, "scap_level_1"))


def test_a_part_never_takes_the_name_of_a_known_type(adata, monkeypatch):
    with_levels(
        monkeypatch, adata, three_levels, labels=adata.obs["kind"].cat.rename_categories(["B", "B.0", "B | B.0"])
    )
    assert categories(adata, "scap_level_1") == ["B | B.0'", "B | B.0"]
    assert categories(adata, "scap_level_3") == ["B.0'", "B.1", "B.0", "B | B.0"]


def test_cells_outside_restrict_to_keep_their_group_at_every_level(leveled):
    before = leveled.obs.copy()
    sc.tl.scap(leveled, restrict_to=("kind", ["T", "NK"]))
    assert levels_of(leveled, "scap_R")
    for name in levels_of(leveled, "scap_R"):
        assert set(leveled.obs[name][:60]) == {"B"} and leveled.obs[name][60:].str.startswith("T-NK,").all()
    with no_warning():
        sc.tl.scap(leveled, restrict_to=("kind", ["T", "NK"]), levels=False)
    assert not levels_of(leveled, "scap_R") and leveled.obs[list(before)].equals(before)


@pytest.mark.parametrize("rows", [slice(None), slice(110)], ids=["all", "subset"])
def test_a_new_run_removes_stale_levels_and_their_colours(leveled, rows):
    leveled.uns["scap_level_1_colors"], leveled.uns["scap_level_3_colors"] = ["red"] * 2, ["red"] * 4
    leveled.obs["scap_level_9"] = leveled.obs["scap_level_notes"] = "mine"
    adata = leveled[rows].copy()
    with no_warning():
        sc.tl.scap(adata, affinity="direct")
    assert levels_of(adata) == ["scap_level_1", "scap_level_9", "scap_level_notes"]
    assert list(adata.obs["scap_level_1"]) == list(adata.obs["scap"])
    sc.tl.scap(adata, levels=False)
    assert levels_of(adata) == ["scap_level_9", "scap_level_notes"] and "levels" not in adata.uns["scap"]
    assert not [name for name in adata.uns if "level" in name]


def test_a_copy_or_a_view_leaves_the_levels_of_the_original(leveled):
    assert not levels_of(sc.tl.scap(leveled, levels=False, copy=True))
    view = leveled[:110]
    with pytest.warns(anndata.ImplicitModificationWarning):
        sc.tl.scap(view, levels=False)
    assert not levels_of(view) and len(levels_of(leveled)) == 3


def test_a_column_of_the_users_is_never_overwritten(adata):
    adata.obs["scap_level_1"] = "mine"
    for _ in range(2):
        with pytest.warns(UserWarning, match=r"No levels are stored.*\['scap_level_1'\]") as caught:
            sc.tl.scap(adata)
        assert levels_of(adata) == ["scap_level_1"] and set(adata.obs["scap_level_1"]) == {"mine"}
    assert caught[0].filename == __file__ and "scap" in adata.obs


def test_the_result_of_another_key_is_never_removed(leveled):
    sc.tl.scap(leveled, key_added="scap_level_3", levels=False)
    leveled.uns["kept"] = leveled.uns["scap"]
    sc.tl.scap(leveled, key_added="kept", levels=False)
    assert "scap_level_1" in leveled.obs
    with no_warning():
        sc.tl.scap(leveled, levels=False)
    assert levels_of(leveled) == [f"scap_level_3{field}" for field in ("", "_confidence", "_exemplar", "_group_id")]


@pytest.mark.parametrize(
    "edit",
    [lambda old: old.cat.rename_categories({"a": "lymphoid"}), lambda old: old.mask(old.index == "cell0", "b")],
    ids=["renamed", "moved"],
)
def test_an_edited_level_is_kept(leveled, edit):
    mine = leveled.obs["scap_level_1"] = edit(leveled.obs["scap_level_1"])
    with pytest.warns(UserWarning, match="kept where it is"):
        assert sc.tl.scap(leveled, levels=False, copy=True).obs["scap_level_1"].equals(mine)
    with pytest.warns(UserWarning, match=r"kept as obs\['scap_level_1_edited'\]"):
        sc.tl.scap(leveled)
    assert leveled.obs["scap_level_1_edited"].equals(mine) and not leveled.obs["scap_level_1"].equals(mine)


def test_what_would_cost_the_input_or_is_no_switch_is_refused(leveled):
    assert_refused(leveled, r"overwrite `labels` in obs\['scap_level_1'\]", labels="scap_level_1")
    assert_refused(leveled, "`levels` is 3", levels=3)


def test_out_returns_the_clusters_and_stores_no_level(adata):
    assert isinstance(sc.tl.scap(adata, out=True), pd.Categorical) and not levels_of(adata)
