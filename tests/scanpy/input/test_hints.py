"""`hints`, in the forms that other tools give them."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import scanpy as sc
import scipy.sparse as sp

import scap_scanpy
from tests.scanpy.cells import KINDS, assert_refused, categories, finds, no_warning


def guesses(adata):
    """One guess in ten is wrong."""
    return pd.Series(np.where(np.arange(150) % 10 == 5, np.roll(KINDS, 60), KINDS), adata.obs_names)


def table(adata):
    return pd.get_dummies(guesses(adata)) * 0.85 + 0.05


def stored(adata, where, value):
    getattr(adata, where)["guess"] = value
    return "guess"


FORMS = {
    "obs key": lambda a: stored(a, "obs", guesses(a)),
    "obsm key": lambda a: stored(a, "obsm", table(a)),
    "Series": lambda a: guesses(a)[::-1],
    "some cells": lambda a: guesses(a)[::-2],
    "dict": lambda a: guesses(a)[::-2].to_dict(),
    "array": lambda a: guesses(a).to_numpy(),
    "list": lambda a: list(guesses(a)),
    "DataFrame": lambda a: table(a)[::-1],
    "some rows": lambda a: table(a)[::-2],
    "true and false": lambda a: pd.get_dummies(guesses(a))[::-2],
    "one column": lambda a: guesses(a).astype("category").to_frame("predicted_labels")[::-1],
    "CellTypist": lambda a: SimpleNamespace(probability_matrix=table(a)[::-1]),
    "CellTypist's votes": lambda a: pd.DataFrame(
        {"predicted_labels": guesses(a), "over_clustering": "0", "majority_voting": "B"}
    ),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_hints_name_the_cells_and_wrong_ones_are_overruled(adata, form):
    hints = form(adata)
    with no_warning():
        sc.tl.scap(adata, hints=hints)
    assert list(adata.obs["scap"]) == list(KINDS)
    assert adata.uns["scap"].get("hints") == (hints if isinstance(hints, str) else None)


@pytest.mark.parametrize("layout", [np.asarray, sp.csr_matrix, sp.coo_array, np.ndarray.tolist])
def test_a_table_without_names_numbers_its_types(adata, layout):
    sc.tl.scap(adata, hints=layout(table(adata).to_numpy()), restrict_to=("kind", ["T", "NK"]))
    assert list(adata.obs["scap_R"].iloc[[0, 60, 110]]) == ["B", "T-NK,2", "T-NK,1"]


def test_whole_numbers_stay_whole_beside_cells_without_a_hint(adata):
    sc.tl.scap(adata, hints=pd.Series([7] * 60 + [9] * 50, adata.obs_names[:110]))
    assert categories(adata) == ["7", "9", "new_0"]
    assert list(scap_scanpy.worth_labelling(adata, 1)["scap"]) == ["new_0"]


def test_a_hinted_type_with_no_cells_is_nowhere_and_the_others_keep_their_colours(adata):
    adata.obs["guess"] = pd.Categorical(["stray", *KINDS[1:]], ["stray", "B", "T", "NK"])
    adata.uns["guess_colors"] = ["#000000", "#ff0000", "#00ff00", "#0000ff"]
    sc.tl.scap(adata, hints="guess")
    assert categories(adata) == list(scap_scanpy.probabilities(adata)) == ["B", "T", "NK"]
    assert adata.uns["scap_colors"] == ["#ff0000", "#00ff00", "#0000ff"]


def test_labels_outrank_hints(adata):
    sc.tl.scap(adata, labels={f"cell{row}": "plasma" for row in range(5)}, hints=table(adata))
    assert list(adata.obs["scap"]) == ["plasma"] * 60 + list(KINDS[60:])


def test_unlabeled_applies_to_hints(adata):
    sc.tl.scap(adata, hints=np.where(KINDS == "NK", "Unassigned", KINDS), unlabeled="Unassigned")
    assert finds(adata) and categories(adata) == ["B", "T", "new_0"]


def test_the_probabilities_of_another_run_are_hints_under_their_names(adata):
    sc.tl.scap(adata, labels="kind", key_added="first")
    sc.tl.scap(adata, hints="first_probabilities")
    assert list(adata.obs["scap"]) == list(KINDS)
    assert_refused(adata, "overwrite `hints` in obsm", hints="first_probabilities", key_added="first")


def test_the_hints_are_left_as_they_were(adata):
    adata.obsm["guess"] = (table(adata) * 1.1).astype(np.float32)
    before = adata.obsm["guess"].copy()
    sc.tl.scap(adata, hints="guess")
    pd.testing.assert_frame_equal(adata.obsm["guess"], before)


def test_hints_that_cannot_serve_are_refused(adata):
    assert_refused(adata, "`hints` names 'kin'.*Did you mean 'kind'", hints="kin")
    assert_refused(adata, "`hints` has 2 rows.*150 cells", hints=["B", "T"])
    assert_refused(adata, "`hints` is a float", hints=0.5)
    assert_refused(adata, "`hints` has none of the obs names.*set_axis", hints=table(adata).reset_index(drop=True))
    assert_refused(adata, "`hints`.*no probability", hints="X_umap")
    assert_refused(adata, "overwrite `hints` in obs", hints="kind", key_added="kind")
    adata.obsm["kind"] = table(adata)
    assert_refused(adata, "both `obs` and `obsm`", hints="kind")


def test_a_summary_column_and_separate_scores_are_worded_for_cells(adata):
    scores = pd.get_dummies(pd.Series(KINDS, adata.obs_names)).mul(np.where(np.arange(150) % 5, 0.05, 1), axis=0)
    scores.insert(0, "conf_score", scores.max(axis=1))
    with pytest.warns(UserWarning, match="'conf_score'.*no type's"), pytest.warns(UserWarning, match="Only 20%.*type"):
        sc.tl.scap(adata, hints=scores)
    assert list(adata.obs["scap"]) == list(KINDS)
