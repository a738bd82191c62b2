"""`assign`, `split`, `decisions` and `undo`, and how decisions last through later runs."""

import warnings

import anndata
import numpy as np
import pandas as pd
import pytest
import scanpy as sc

from scap_scanpy import assign, decisions, probabilities, split, summary, sure_names, undo, worth_labelling
from tests.scanpy.cells import KINDS, assert_refused, categories, no_warning
from tests.scanpy.genes.tissue import GENES, MARKERS, TYPES, clean_study, study
from tests.scanpy.output.test_files import VERSION_1, plain

BROAD = {"B": MARKERS["B"], "killer": [MARKERS["T"][0], MARKERS["NK"][0]]}
SUBTYPES = {kind: MARKERS[kind] for kind in ("T", "NK")}


@pytest.fixture
def named(adata):
    """B, T, and the NK cells as new_0."""
    sc.tl.scap(adata, labels="known")
    return adata


def broadly_named(cells):
    cells.obs["broad"] = cells.obs["kind"].astype(object).map({"B": "B", "T": "killer", "NK": "killer"})
    sc.tl.scap(cells, labels="broad", parents={"killer": "lymphocyte", "B": "lymphocyte"}, use_rep="X_pca")
    return cells


@pytest.fixture(scope="module")
def _tissue():
    return broadly_named(clean_study(2, TYPES))


@pytest.fixture
def tissue(_tissue):
    """B cells, the T and NK cells as "killer", and two new clusters."""
    return _tissue.copy()


def names_of(adata, kind):
    return set(adata.obs["scap"][adata.obs["kind"] == kind])


def state(adata):
    return adata.obs.to_dict("list"), categories(adata), plain(adata.uns), plain(adata.obsm)


def assert_readable(adata):
    with no_warning():
        table, rows = probabilities(adata), summary(adata)
        sure_names(adata)
        drawn = sc.pl.scap_tree(adata, show=False).get_yticklabels()
    assert list(table.idxmax(axis=1)) == list(adata.obs["scap"]) and np.allclose(table.sum(axis=1), 1)
    assert rows["n_cells"].to_dict() == adata.obs["scap"].value_counts().to_dict()
    assert sorted(label.get_text() for label in drawn) == sorted(categories(adata))
    assert adata.obs["scap_confidence"].between(0, 1).all()


def test_clusters_are_renamed_in_place_and_keep_their_colour_and_confidence(named):
    named.uns["scap_colors"] = colors = ["#111111", "#222222", "#333333"]
    before = named.obs.copy()
    assign(named, {"new_0": "NK", "B": "T", "T": "B"})
    assert list(named.obs["scap"]) == list(before["scap"].map({"new_0": "NK", "B": "T", "T": "B"}))
    assert categories(named) == ["B", "T", "NK"] and list(named.uns["scap_colors"]) == colors
    assert np.allclose(named.obs["scap_confidence"], before["scap_confidence"])
    assert named.obs["scap_group_id"].equals(before["scap_group_id"]) and summary(named)["known"].all()
    assert_readable(named)


def test_a_merger_ends_the_doubt_between_its_clusters(named):
    named.obsm["scap_probabilities"][70] = [0.1, 0.5, 0.4]
    named.obs.loc["cell70", "scap_confidence"] = 0.5
    assign(named, {"T": "killer", "new_0": "killer"})
    assert categories(named) == ["B", "killer"] and named.obs["scap_confidence"]["cell70"] == pytest.approx(0.9)
    assert_readable(named)


@pytest.mark.parametrize(
    "form",
    [np.asarray, list, lambda mask: mask, lambda mask: mask[::-1], lambda mask: mask.astype("boolean").where(mask)]
    + [lambda mask, kind=kind: kind(mask.index[mask]) for kind in (list, set, pd.Index, pd.Series)],
)
def test_chosen_cells_are_named_and_certain(named, form):
    mask = pd.Series(np.arange(150) < 45, named.obs_names)
    assign(named, "plasma", cells=form(mask))
    assert list(named.obs["scap"] == "plasma") == list(mask) and (named.obs["scap_confidence"][mask] == 1).all()
    assert list(summary(named)["support"].isna()) == [False, False, False, True]
    assert worth_labelling(named, 1000).index.intersection(mask.index[mask]).empty


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda a: assign(a, {"B": "x", "new0": "NK"}), "`names` names 'new0'.*Did you mean 'new_0'"),
        (lambda a: assign(a, {"B": None}), "None for a name"),
        (lambda a: assign(a, {"B": " "}), "not empty"),
        (lambda a: assign(a, {}), "`names` is empty"),
        (lambda a: assign(a, "NK"), "`cells` is not given"),
        (lambda a: assign(a, {"B": "x"}, cells=["cell0"]), "`cells` has no use"),
        (lambda a: assign(a, "x", cells=["cell0", "cell999"]), "not among the obs names.*'cell999'"),
        (lambda a: assign(a, "x", cells=[True, False]), "2 entries.*150 cells"),
        (lambda a: assign(a, "x", cells=[0, 1]), r"adata.obs_names\[rows\]"),
        (lambda a: assign(a, "x", cells=np.zeros(150, bool)), "chooses no cell"),
        (lambda a: assign(a, {"B": "x"}, terms={"y": "CL:1"}), "`terms` names 'y'"),
        (lambda a: assign(a, {"B": "x"}, terms={"x": "B cell"}), "id of a term"),
        (lambda a: assign(a, {"B": "x"}, key="kind"), "`key` names 'kind'"),
        (lambda a: split(a, "NK"), "`cluster` names 'NK'"),
        (lambda a: split(a, "B", key_added="x"), "takes no `key_added`"),
        (lambda a: split(a, "B", labels="nothing"), "`labels` names 'nothing'"),
        (lambda a: split(a, "B", n_cluster=2), "n_clusters"),
        (lambda a: undo(a, 1), "from 0 to 0"),
        (lambda a: undo(a, "B"), "`decision` is 'B'"),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(named, call, message):
    assign(named, "doublet", cells="cell149")
    named.obs.loc["cell9", "scap"] = "T"
    before = state(named)
    with pytest.raises((ValueError, TypeError), match=message):
        call(named)
    assert repr(state(named)) == repr(before)


def test_a_split_by_markers_gives_subtypes_their_own_names_genes_and_parent(tissue):
    columns, before = list(tissue.obs), probabilities(tissue)
    split(tissue, "killer", markers=SUBTYPES)
    assert categories(tissue) == ["B", "T", "NK", "new_0", "new_1"] and list(tissue.obs) == columns
    assert names_of(tissue, "T") == {"T"} and names_of(tissue, "NK") == {"NK"}
    after = probabilities(tissue)
    assert list(after) == categories(tissue) and np.allclose(after["T"] + after["NK"], before["killer"], atol=1e-5)
    assert set(summary(tissue)["genes_for"]["NK"]) == set(MARKERS["NK"])
    assert_readable(tissue)
    tissue.obsm["scap_probabilities"][60] = [0.5, 0.5, 0, 0]
    assert sure_names(tissue, level=0.8).iloc[60] == "lymphocyte"


def test_doubt_about_the_parts_of_a_split_leaves_their_parent_sure():
    tissue = broadly_named(study(2, TYPES))
    before = sure_names(tissue) == "killer"
    split(tissue, "killer", markers=SUBTYPES)
    after = sure_names(tissue)[before]
    assert after.isin(["killer", "T", "NK"]).all() and (after == "killer").any()


def test_the_genes_of_a_split_type_count_for_its_subtypes_and_for_no_other_type():
    cells = clean_study(2)
    cells.X = cells.X.toarray()
    cells.X[50:150, 120:123] = 4
    sc.tl.scap(cells, markers={"B": MARKERS["B"], "Mono": MARKERS["Mono"], "killer": GENES[120:123]})
    assign(cells, dict.fromkeys(names_of(cells, "T") | names_of(cells, "NK"), "killer"))
    split(cells, "killer", markers=SUBTYPES | {"B": GENES[5:8]})
    table = summary(cells)
    assert set(table["genes_for"]["B"]) == set(MARKERS["B"]) and not table["genes_missing"]["B"]
    row = table.loc["T"]
    assert set(row["genes_for"]) == {*MARKERS["T"], *GENES[120:123]} and not row["genes_unexpected"]


def test_splits_follow_one_another_and_multiply_their_confidence(tissue):
    before = tissue.obs["scap_confidence"].copy()
    split(tissue, "killer")
    first = tissue.obs.copy()
    split(tissue, "killer,1", n_clusters=2)
    split(tissue, "B", n_clusters=2)
    assert categories(tissue) == ["B,0", "B,1", "killer,0", "killer,1,0", "killer,1,1", "new_0", "new_1"]
    again = (first["scap"] == "killer,1").to_numpy()
    assert (first["scap_confidence"] <= before + 1e-6).all()
    assert tissue.obs["scap_confidence"][again].mean() < first["scap_confidence"][again].mean()
    assert_readable(tissue)


def test_a_cluster_with_no_parts_stays_and_says_so(named):
    with pytest.warns(UserWarning, match="no parts that stand apart.*`n_clusters`"):
        split(named, "T")
    assert decisions(named).empty and categories(named) == ["B", "T", "new_0"]


def test_a_split_reads_the_cells_as_the_run_did(adata, handed):
    adata.obsm["X_other"], adata.obs["donor"] = adata.X[:, :3], ["a", "b"] * 75
    sc.tl.scap(adata, labels="kind", use_rep="X_other", batch_key=["donor"])
    split(adata, "B", n_clusters=2)
    assert handed["X"].shape == (60, 3) and handed["batches"] is not None
    split(adata, "T", n_clusters=2, use_rep="X", batch_key=None)
    assert handed["X"].shape == (50, 8) and handed["batches"] is None


def test_decisions_are_listed_and_undone_one_by_one(tissue):
    tissue.uns["scap_colors"] = ["#111111", "#222222", "#333333", "#444444"]
    steps = [
        lambda: assign(tissue, {"new_0": "x"}),
        lambda: split(tissue, "killer", markers=SUBTYPES),
        lambda: assign(tissue, "doublet", cells=tissue.obs_names[48:53]),
        lambda: assign(tissue, {"B": "NK"}),
    ]
    before = []
    for step in steps:
        before.append(tissue.obs.copy())
        step()
    table = decisions(tissue)
    assert list(table["action"]) == ["rename", "split", "assign", "merge"] and list(table["n_cells"]) == [
        50,
        100,
        5,
        48,
    ]
    assert table["old_names"][2] == ["B", "T"] and table["description"][3] == '"B" was merged into "NK".'
    for obs in reversed(before):
        undo(tissue)
        pd.testing.assert_frame_equal(tissue.obs, obs, atol=1e-6)
    assert "scap_decisions" not in tissue.obsm and "decisions" not in tissue.uns["scap"]
    with pytest.raises(ValueError, match="no decision to undo"):
        undo(tissue)


def test_undoing_an_early_decision_keeps_the_later_ones(tissue):
    split(tissue, "killer", markers=SUBTYPES)
    assign(tissue, {"T": "helper"})
    undo(tissue, 0)
    assert names_of(tissue, "T") == {"helper"} and names_of(tissue, "NK") == {"killer"}
    assert_readable(tissue)


def test_a_decision_stays_with_its_cells_when_new_markers_renumber_the_clusters(tissue):
    (number,) = names_of(tissue, "Ery")
    assign(tissue, {number: "red", "B": "B cell"})
    split(tissue, "killer", n_clusters=2)
    before = tissue.obs["scap"].astype(str)
    with no_warning():
        sc.tl.scap(tissue, markers={kind: MARKERS[kind] for kind in ("B", "Mono")}, random_state=3)
    assert list(tissue.obs["scap"]) == list(before.mask(tissue.obs["kind"] == "Mono", "Mono"))
    assert set(summary(tissue)["genes_for"]["B cell"]) == set(MARKERS["B"])
    assert_readable(tissue)


def test_a_run_says_where_it_disagrees_and_undo_gives_way_to_it(tissue):
    assign(tissue, {names_of(tissue, "Ery").pop(): "pericyte"})
    assign(tissue, "Mono", cells=tissue.obs_names[:4])
    with pytest.warns(UserWarning, match="disagrees") as caught:
        sc.tl.scap(tissue, markers=MARKERS)
    first, second = (str(one.message) for one in caught)
    assert "decision 0" in first and "50 of the 50 cells that you named 'pericyte' for 'Ery'" in first
    assert "decision 1" in second and list(tissue.uns["scap"]["findings"]["kind"]) == ["disagreement"] * 2
    assert names_of(tissue, "Ery") == {"pericyte"} and names_of(tissue, "B") == {"B", "Mono"}
    undo(tissue, 0)
    assert names_of(tissue, "Ery") == {"Ery"}


def test_one_label_against_a_decision_is_pointed_out(named):
    assign(named, {"new_0": "NK"})
    with pytest.warns(UserWarning, match="1 of the 40 cells that you named 'NK' for 'T'"):
        sc.tl.scap(named, labels=named.obs["kind"].mask(named.obs_names == "cell149", "T"))
    assert names_of(named, "NK") == {"NK"}


@pytest.mark.parametrize("how", ["merged", "chosen"])
def test_a_number_that_was_given_does_not_pass_to_another_cluster(adata, how):
    sc.tl.scap(adata)
    assign(adata, {"2": "1"}) if how == "merged" else assign(adata, "1", cells=KINDS == "NK")
    fewer = adata[35:].copy()  # The B cells are now the smallest cluster, and the others move up.
    fewer = fewer[(fewer.obs["kind"] != "NK") | (np.arange(115) >= 95)].copy()
    sc.tl.scap(fewer, use_rep="X")
    assert names_of(fewer, "T") == names_of(fewer, "NK") == {"1"} and "1" not in names_of(fewer, "B")


def test_cells_that_a_run_moves_into_a_decided_cluster_follow_it_until_the_next(adata):
    adata.obs["first"] = adata.obs["kind"].mask(np.isin(np.arange(150), [60, 61, 149]), "B")
    adata.obs["first"] = adata.obs["first"].astype(str).replace({"NK": "T"})
    sc.tl.scap(adata, labels="first")
    split(adata, "T", labels="kind", use_rep="X")
    assign(adata, {"T": "helper"})
    second = adata.obs["kind"].astype(str).replace({"NK": "T"})
    with no_warning():
        sc.tl.scap(adata, labels=second)
    assert list(adata.obs["scap"]) == list(adata.obs["kind"].cat.rename_categories({"T": "helper"}))
    assert list(decisions(adata)["n_cells"]) == [87, 48]
    assert_readable(adata)
    sc.tl.scap(adata, labels="first")
    assert set(adata.obs["scap"].iloc[[60, 61, 149]]) == {"B"}


def test_a_coarser_run_does_not_give_a_decided_name_to_a_whole_other_cluster(adata):
    sc.tl.scap(adata, labels="kind")
    assign(adata, {"B": "B cell"})
    sc.tl.scap(adata, labels=adata.obs["kind"].astype(str).replace({"NK": "B"}))
    assert names_of(adata, "B") == {"B cell"} and names_of(adata, "NK") == {"B"}


def test_decisions_follow_the_cells_through_a_subset_with_other_obs_names(tissue):
    assign(tissue, {"B": "B cell"})
    split(tissue, "killer", markers=SUBTYPES)
    whole = probabilities(tissue)
    subset = tissue[:99:-1].copy()
    subset.obs.index = "x" + subset.obs.index
    with no_warning():
        assert np.allclose(probabilities(subset)[list(whole)], whole[:99:-1], atol=0.02)
    assert list(decisions(subset)["n_cells"]) == [0, 50]
    sc.tl.scap(subset, use_rep="X_pca")
    assert names_of(subset, "NK") == {"NK"}


def test_a_view_becomes_its_own_and_the_original_stays(named):
    view = named[:100]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", anndata.ImplicitModificationWarning)
        split(view, "B", n_clusters=2)
        assign(named[:100], {"T": "x"})
    assert (
        categories(view) == ["B,0", "B,1", "T"] and decisions(named).empty and categories(named) == ["B", "T", "new_0"]
    )


def test_edits_by_hand_become_decisions_with_the_next_one(named):
    named.obs["scap"] = named.obs["scap"].cat.rename_categories({"new_0": "NK"})
    named.obs.loc["cell9", "scap"], named.obs.loc["cell10", "scap"] = "T", np.nan
    mine = named.obs["scap"].copy()
    assign(named, {"B": "x"})
    assert list(decisions(named)["action"]) == ["rename", "assign", "rename"]
    undo(named)
    with pytest.warns(UserWarning, match="disagrees"):
        sc.tl.scap(named, labels="known", random_state=1)
    assert named.obs["scap"].equals(mine)


def test_a_run_sets_edits_by_hand_aside_and_points_to_assign(named):
    mine = named.obs["scap"] = named.obs["scap"].cat.rename_categories({"new_0": "NK"})
    with pytest.warns(UserWarning, match=r"edited by hand.*kept as obs\['scap_edited'\].*assign") as caught:
        sc.tl.scap(named)
    assert named.obs["scap_edited"].equals(mine) and categories(named) == ["0", "1", "2"]
    assert caught[0].filename == __file__


def test_a_second_restriction_keeps_the_first_and_points_to_split(named):
    sc.tl.scap(named, restrict_to=("scap", ["B"]), n_clusters=2)
    first = named.obs["scap_R"].copy()
    with pytest.warns(UserWarning, match="earlier `restrict_to`.*split"):
        sc.tl.scap(named, restrict_to=("scap", ["T"]), n_clusters=2)
    assert named.obs["scap_R_edited"].equals(first)
    assign(named, {"T,0": "helper", "B": "B cell"}, key="scap_R")
    assert list(summary(named, "scap_R").index) == ["B cell", "helper", "T,1"]
    assert_refused(named, "would be lost.*split", restrict_to=("scap_R", ["T,1"]))


def test_subclusters_that_were_folded_back_by_hand_can_be_read(named):
    sc.tl.scap(named, restrict_to=("scap", ["B"]), n_clusters=2)
    named.obs["scap"] = named.obs["scap_R"]
    assert_readable(named)


@pytest.mark.parametrize("uns_merge", [None, "first"])
def test_parts_that_were_decided_apart_and_joined_lose_no_name(named, uns_merge):
    first, second = named[:60].copy(), named[60:].copy()
    assign(first, {"B": "x"})
    assign(second, {"T": "y"})
    joined = anndata.concat([first, second], uns_merge=uns_merge)
    with pytest.raises(ValueError, match="`concat`"):
        decisions(joined)
    with pytest.warns(UserWarning, match="record of them is lost|No levels"):
        sc.tl.scap(joined)
    assert set(joined.obs["scap_edited"]) == {"x", "y", "new_0"} and "scap_decisions" not in joined.obsm


def test_new_cells_that_join_a_finished_sample_take_its_names(named):
    assign(named, {"new_0": "NK", "B": "B cell"})
    more = anndata.AnnData(named.X + 0.01, pd.DataFrame(index="more-" + named.obs_names))
    joined = anndata.concat([named, more], join="outer", uns_merge="first")
    sc.tl.scap(joined, labels="known")
    assert list(joined.obs["scap"]) == list(named.obs["scap"]) * 2


def test_a_result_of_the_first_release_takes_decisions(tmp_path):
    old = anndata.read_h5ad(VERSION_1)
    assign(old, {"new_0": "NK"})
    split(old, "B", n_clusters=2)
    old.write_h5ad(tmp_path / "cells.h5ad")
    read = anndata.read_h5ad(tmp_path / "cells.h5ad")
    assert read.uns["scap"]["format_version"] == 2 and list(probabilities(read)) == ["B,0", "B,1", "T", "NK"]
    undo(read)
    assert list(read.obs["scap"]) == list(KINDS)
