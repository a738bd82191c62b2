"""Known labels, as people bring them."""

import numpy as np
import pandas as pd
import pytest
import scanpy as sc

import scap_scanpy
from tests.scanpy.cells import KINDS, assert_refused, categories, finds, no_warning


def column(b, t, unknown, dtype=object):
    """Three labelled B cells, three labelled T cells, and the rest unknown."""
    return pd.array([b] * 3 + [unknown] * 57 + [t] * 3 + [unknown] * 87, dtype=dtype)


def names_by_kind(adata):
    assert finds(adata)
    return list(adata.obs["scap"].iloc[[30, 90, 130]])


def test_names_spread_and_the_unlabelled_kind_is_new(adata):
    with no_warning():
        sc.tl.scap(adata, labels="known")
    assert names_by_kind(adata) == categories(adata) == ["B", "T", "new_0"]


@pytest.mark.parametrize(
    ("values", "names"),
    [
        (column("B", "T", None), ["B", "T"]),
        (column("B", "T", ""), ["B", "T"]),
        (column(70, 3, -1, int), ["70", "3"]),
        (column(70, 3, pd.NA, "Int64"), ["70", "3"]),
        (column(0.5, 2, np.nan, float), ["0.5", "2.0"]),
        (column(True, False, pd.NA, "boolean"), ["True", "False"]),
        (column("B", "T", pd.NA, "string[python]"), ["B", "T"]),
        (column("B", "T", pd.NA, "string[pyarrow]"), ["B", "T"]),
        (column("B", "T", None, pd.CategoricalDtype(["unused", "T", "B"])), ["B", "T"]),
        (column("B", 4, np.nan), ["B", "4"]),
    ],
    ids=["text", "empty", "int", "nullable", "float", "bool", "string", "pyarrow", "unused category", "mixed"],
)
@pytest.mark.parametrize("as_column", [True, False])
@pytest.mark.many_cases
def test_names_come_back_as_given(adata, values, names, as_column):
    adata.obs["mine"] = values
    sc.tl.scap(adata, labels="mine" if as_column else values)
    assert names_by_kind(adata) == [*names, "new_0"]
    assert len(categories(adata)) == 3


def test_known_classes_keep_the_order_of_their_categories(adata):
    sc.tl.scap(adata, labels=adata.obs["known"].cat.reorder_categories(["T", "B"]))
    assert categories(adata) == ["T", "B", "new_0"]


@pytest.mark.parametrize("form", [dict, pd.Series, lambda named: pd.Series(named).to_frame()])
def test_labels_are_aligned_by_obs_name_and_those_of_no_cell_are_counted(adata, form):
    named = {"cell140": "NK", "cell7-1": "mast", "cell8-1": None, "cell5": "B"}
    with pytest.warns(UserWarning, match="1 of the 3 entries of `labels` match no cell.*'cell7-1'") as caught:
        sc.tl.scap(adata, labels=form(named))
    assert caught[0].filename == __file__
    assert names_by_kind(adata) == ["B", "new_0", "NK"]
    assert "mast" not in categories(adata)


def test_a_column_of_the_whole_serves_a_subset_in_silence(adata):
    subset = adata[60:].copy()
    with no_warning():
        sc.tl.scap(subset, labels=adata.obs["known"])
    assert categories(subset)[0] == "T"


def test_a_dict_keeps_whole_numbers_and_joins_them_with_their_text(adata):
    sc.tl.scap(adata, labels={"cell0": 1, "cell1": "1", "cell60": 2, "cell61": None})
    assert names_by_kind(adata) == categories(adata) == ["1", "2", "new_0"]


def test_a_dict_that_names_clusters_is_not_quietly_read_as_naming_cells(adata):
    adata.obs_names = list(map(str, range(150)))
    adata.obs["leiden"] = adata.obs["kind"].cat.rename_categories(["0", "1", "2"])
    with pytest.warns(UserWarning, match=r"obs\['leiden'\]\.map"):
        sc.tl.scap(adata, labels={"0": "B", "1": "T", "2": "NK"})


def test_a_given_label_stays_where_its_neighbours_disagree(adata):
    adata.obs.loc["cell30", "known"] = "T"
    sc.tl.scap(adata, labels="known")
    assert adata.obs.loc["cell30", "scap"] == "T"
    assert (adata.obs["scap"][:60] == "B").mean() > 0.8


def test_all_unknown_is_as_no_labels_with_a_warning(adata):
    adata.obs["empty"] = np.nan
    with pytest.warns(UserWarning, match="no known label"):
        sc.tl.scap(adata, labels="empty")
    assert names_by_kind(adata) == ["0", "1", "2"]


def test_all_known_come_back_unchanged_with_nothing_left_to_label(adata):
    sc.tl.scap(adata, labels="kind")
    assert list(adata.obs["scap"]) == list(KINDS)
    assert scap_scanpy.worth_labelling(adata).empty


def test_a_single_class_leaves_the_others_new(adata):
    sc.tl.scap(adata, labels=column("B", None, None))
    assert names_by_kind(adata) == ["B", "new_0", "new_1"]


def test_one_label_per_class_is_enough(adata):
    sc.tl.scap(adata, labels=adata.obs["kind"].iloc[[0, 60, 110]])
    assert list(adata.obs["scap"]) == list(KINDS)


@pytest.mark.parametrize("placeholder", ["nan", "Unknown", "UNASSIGNED", "unlabeled"])
def test_a_placeholder_warns_until_it_is_named(adata, placeholder):
    adata.obs["mine"] = column("B", "T", placeholder)
    with pytest.warns(UserWarning, match=f"unlabeled=.*{placeholder}") as caught:
        sc.tl.scap(adata, labels="mine")
    assert caught[0].filename == __file__
    with no_warning():
        sc.tl.scap(adata, labels="mine", unlabeled=placeholder)
    assert names_by_kind(adata) == ["B", "T", "new_0"]


def test_near_spellings_are_kept_apart_with_a_warning(adata):
    labels = pd.Series({"cell0": "B cell", "cell60": "b cell", "cell110": "B cell "})
    with pytest.warns(UserWarning, match="differ only in case or spaces"):
        sc.tl.scap(adata, labels=labels)
    assert names_by_kind(adata) == list(labels)


def test_classes_named_like_ours_do_not_clash(adata):
    sc.tl.scap(adata, labels=column("new_0", "0", None))
    assert names_by_kind(adata) == ["new_0", "0", "new_1"]


def test_known_types_keep_their_colours_and_new_ones_get_others(adata):
    adata.obs["known"] = adata.obs["known"].cat.set_categories(["unused", "T", "B"])
    adata.uns["known_colors"] = ["#000000", "#1f77b4", "red"]
    sc.tl.scap(adata, labels="known")
    t, b, new = adata.uns["scap_colors"]
    assert (t, b) == ("#1f77b4", "#ff0000") and new not in (t, b)


def test_known_types_keep_the_colours_of_the_last_run(adata):
    sc.tl.scap(adata, labels="known")
    adata.uns["scap_colors"] = ["#111111", "#222222", "#333333"]
    sc.tl.scap(adata, labels=pd.Series({"cell60": "T", "cell110": "NK"}))
    assert dict(zip(categories(adata), adata.uns["scap_colors"], strict=True))["T"] == "#222222"


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ("knwon", "`labels` names 'knwon'.*Did you mean 'known'.*'kind', 'known'"),
        (["B"] * 7, "7 entries.*150 cells"),
        (pd.Series(KINDS), r"none of the obs names.*to_numpy"),
        (pd.Series(["B", "T"], ["cell0", "cell0"]), "duplicates"),
        ({"B": ["cell0", "cell1"]}, "none of the obs names: it has 'B'.*'cell0'"),
        ({"cell0": ["B", "T"]}, "cannot be a name"),
        ({"B", "T"}, "`labels` is a set"),
        (np.linspace(0, 1, 150), "`labels`.*measurements"),
    ],
)
def test_labels_that_do_not_fit_the_cells_are_refused(adata, labels, message):
    assert_refused(adata, message, labels=labels)


def test_the_labels_are_never_overwritten(adata):
    assert_refused(adata, "overwrite `labels`", labels="known", key_added="known")
    assert_refused(adata, "overwrite `labels`", labels=adata.obs["known"], key_added="known")
    adata.obs["scap_exemplar"] = adata.obs["known"]
    assert_refused(adata, "overwrite `labels`", labels="scap_exemplar")


def test_the_surest_cells_of_one_run_can_label_the_next(adata):
    sc.tl.scap(adata, labels="known")
    sc.tl.scap(adata, labels=adata.obs["scap"].where(adata.obs["kind"] == "T"))
    assert names_by_kind(adata) == ["new_0", "T", "new_1"]
