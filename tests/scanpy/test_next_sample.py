"""Ontology terms, and a finished annotation as the reference for the next sample."""

from pathlib import Path

import anndata
import numpy as np
import pytest
import scanpy as sc

from scap_scanpy import assign, make_reference, split, sure_names, undo
from scap_scanpy._output.reference import read_reference
from tests.scanpy.cells import no_warning
from tests.scanpy.genes.tissue import MARKERS, TYPES, study

TERMS = {"B": "CL:0000236", "T": "CL:0000084", "NK": "CL:0000623", "Mono": "CL:0000576"}
PARENTS = {"T": "lymphocyte", "NK": "lymphocyte", "B": "lymphocyte"}
# `make_reference(atlas(), "kind", parents=PARENTS)`. Never write it again: add one per version.
VERSION_2 = Path(__file__).parent / "data" / "reference_version_2.h5ad"
COLUMN = "scap_ontology_term_id"


def atlas():
    cells = study(1)
    cells.obs["kind_ontology_term_id"] = cells.obs["kind"].map(TERMS)
    return cells


@pytest.fixture(scope="module")
def _named():
    return sc.tl.scap(study(2, TYPES), reference=VERSION_2, copy=True)


@pytest.fixture
def named(_named):
    """Four types with terms, and the red cells as new_0."""
    return _named.copy()


def terms_of(adata):
    """CELLxGENE wants categories of text, and "unknown" in place of a missing value."""
    pairs = adata.obs[["scap", COLUMN]].drop_duplicates()
    assert pairs["scap"].is_unique and pairs[COLUMN].dtype == "category" and pairs[COLUMN].notna().all()
    return {name: term for name, term in pairs.to_numpy() if term != "unknown"}


def test_a_reference_hands_on_the_terms_and_parents_of_its_atlas(named):
    made, stored = read_reference(make_reference(atlas(), "kind", parents=PARENTS)), read_reference(VERSION_2)
    assert made.terms == stored.terms == terms_of(named) == TERMS and made.parents == stored.parents == PARENTS
    named.obsm["scap_probabilities"][60] = [0, 0.5, 0.5, 0, 0]
    assert sure_names(named, level=0.7).iloc[60] == "lymphocyte"


def test_a_type_whose_cells_have_two_terms_or_a_placeholder_gets_none():
    cells = atlas()
    cells.obs["kind_ontology_term_id"] = np.repeat(["CL:1", "CL:2", "unknown", "CL:3", "CL:4"], [25, 25, 50, 50, 50])
    assert read_reference(make_reference(cells, "kind")).terms == {"NK": "CL:3", "Mono": "CL:4"}


def test_a_term_belongs_to_a_name_through_every_decision(named):
    assign(named, {"B": "plasma", "NK": "T", "new_0": "red"}, terms={"red": "CL:0000232"})
    assert terms_of(named) == {"T": TERMS["T"], "Mono": TERMS["Mono"], "red": "CL:0000232"}
    split(named, "T", markers={"NK": MARKERS["NK"]})
    assert terms_of(named) == {"NK": TERMS["NK"], "T,new_0": TERMS["T"], "Mono": TERMS["Mono"], "red": "CL:0000232"}
    rerun = sc.tl.scap(named, copy=True)
    assert terms_of(rerun) == {"NK": TERMS["NK"], "T,new_0": TERMS["T"], "red": "CL:0000232"}
    undo(named)
    undo(named)
    assert terms_of(named) == TERMS


def test_a_run_without_terms_leaves_no_stale_column_and_spares_the_users(named):
    with no_warning():
        sc.tl.scap(named)
    assert COLUMN not in named.obs
    named.obs[COLUMN] = "mine"
    sc.tl.scap(named)
    assert set(named.obs[COLUMN]) == {"mine"}
    with pytest.warns(UserWarning, match="not written by SCAP"):
        sc.tl.scap(named, reference=VERSION_2)
    assert set(named.obs[f"{COLUMN}_edited"]) == {"mine"} and terms_of(named) == TERMS


def test_a_term_that_was_filled_in_by_hand_is_not_lost(named):
    named.obs[COLUMN] = named.obs[COLUMN].astype(object).replace("unknown", "CL:0000232")
    with pytest.warns(UserWarning, match="edited by hand"):
        assert f"{COLUMN}_edited" in sc.tl.scap(named, reference=VERSION_2, copy=True).obs
    assign(named, {"NK": "T"})
    assert terms_of(named)["new_0"] == "CL:0000232"


def test_a_finished_annotation_names_the_next_sample_with_its_parents_and_terms(named, tmp_path):
    assign(named, {"new_0": "Ery", "T": "killer", "NK": "killer"}, terms={"Ery": "CL:0000232"})
    split(named, "killer", markers={"helper": MARKERS["T"], "NK": MARKERS["NK"]})
    make_reference(named, "scap").write_h5ad(tmp_path / "ours.h5ad")
    stored = read_reference(anndata.read_h5ad(tmp_path / "ours.h5ad"))
    assert stored.parents == {"helper": "killer", "killer": "lymphocyte", "NK": "lymphocyte", "B": "lymphocyte"}
    following = sc.tl.scap(study(3, TYPES), reference=tmp_path / "ours.h5ad", copy=True)
    assert list(following.obs["scap"]) == list(following.obs["kind"].cat.rename_categories({"T": "helper"}))
    assert terms_of(following) == {"B": TERMS["B"], "NK": TERMS["NK"], "Mono": TERMS["Mono"], "Ery": "CL:0000232"}
