"""`restrict_to` splits some groups and leaves the others."""

import numpy as np
import pandas as pd
import pytest
import scanpy as sc

import scap_scanpy
from tests.scanpy.cells import KINDS, assert_refused, categories, finds


def test_names_and_key_are_leidens(adata):
    restrict_to = ("kind", ["T", "NK"])
    sc.tl.leiden(adata, 0.1, restrict_to=restrict_to, flavor="igraph", n_iterations=2, directed=False)
    sc.tl.scap(adata, restrict_to=restrict_to)
    assert categories(adata, "scap_R") == categories(adata, "leiden_R") == ["B", "T-NK,0", "T-NK,1"]
    assert finds(adata, key="scap_R") and "scap" not in adata.obs


@pytest.mark.parametrize("use_rep", [None, "X"])
def test_other_cells_keep_their_group_and_colour_and_get_no_result(adata, use_rep):
    adata.uns["kind_colors"] = ["#111111", "#222222", "#333333"]
    sc.tl.scap(adata, restrict_to=("kind", ["T"]), n_clusters=2, key_added="fine", use_rep=use_rep)
    inside, obs = KINDS == "T", adata.obs
    assert categories(adata, "fine") == ["B", "T,0", "T,1", "NK"]
    assert list(obs["fine"][~inside]) == list(KINDS[~inside])
    assert adata.uns["fine_colors"][::3] == ["#111111", "#333333"]
    assert list(obs["fine_confidence"].notna()) == list(obs["fine_exemplar"].notna()) == list(inside)
    assert list(obs.loc[list(obs["fine_exemplar"][inside]), "fine"]) == list(obs["fine"][inside])
    assert list(obs.loc[adata.uns["fine"]["representatives"], "fine"]) == list(adata.uns["fine"]["clusters"])
    assert np.allclose(adata.obsm["fine_probabilities"].sum(axis=1), inside)
    assert scap_scanpy.worth_labelling(adata, key="fine")["fine"].str.startswith("T,").all()


def test_only_the_labels_of_the_chosen_cells_count(adata):
    sc.tl.scap(adata, labels="known", restrict_to=("kind", ["T", "NK"]))
    assert categories(adata, "scap_R") == ["B", "T-NK,T", "T-NK,new_0"]


def test_a_cell_with_no_group_stays_without(adata):
    adata.obs["coarse"] = np.where(KINDS == "B", None, "lymphoid")
    sc.tl.scap(adata, restrict_to=("coarse", ["lymphoid"]))
    assert list(adata.obs["scap_R"].isna()) == list(KINDS == "B")


def test_a_new_name_never_merges_with_another_group(adata):
    adata.obs["coarse"] = pd.Categorical(np.where(KINDS == "B", "x,0", "x"))
    sc.tl.scap(adata, restrict_to=("coarse", ["x"]))
    assert finds(adata, key="scap_R")


def test_cells_that_the_restriction_cut_off_are_pointed_out(adata):
    adata.obs["part"] = np.where(np.arange(150) <= 60, "in", "out")
    with pytest.warns(UserWarning, match="`restrict_to` cut it.*`use_rep`"):
        sc.tl.scap(adata, restrict_to=("part", ["in"]))


@pytest.mark.parametrize(
    ("restrict_to", "message"),
    [
        (("leiden", ["0"]), "`restrict_to` names 'leiden'.*'kind'"),
        (("kind", ["mast"]), "`restrict_to` names 'mast'.*'B', 'T', 'NK'"),
        (("kind", []), "no category"),
        ("kind", "an obs key and its categories"),
    ],
)
def test_a_restriction_that_names_no_cells_is_refused(adata, restrict_to, message):
    assert_refused(adata, message, restrict_to=restrict_to)
