"""Stored results of every format version read as the release that wrote them read them.

The files hold `make_nested()` after two runs: with `labels="known"`, and with `restrict_to=("kind", ["k/0", "k/1"])`.
Never write one again: add one per version.
"""

from pathlib import Path

import anndata
import numpy as np
import pytest
import scanpy as sc

from scap_scanpy import decisions, probabilities, summary, sure_names, undo
from tests.scanpy.cells import no_warning

DATA = Path(__file__).parent.parent / "data"


@pytest.fixture(params=["format_version_1_levels", "format_version_2"])
def stored(request):
    return anndata.read_h5ad(DATA / f"{request.param}.h5ad")


@pytest.mark.parametrize("key", ["scap", "scap_R"])
def test_every_reader_opens_it_and_leaves_it_as_it_is(stored, key):
    obs, entry = stored.obs.copy(), stored.uns[key]
    fields, clusters = list(entry), list(entry["clusters"])
    with no_warning():
        table = probabilities(stored, key)
        assert list(summary(stored, key)["support"]) == list(entry["support"])
        assert set(sure_names(stored, key).dropna()) <= set(clusters)
        drawn = sc.pl.scap_tree(stored, key=key, show=False).get_yticklabels()
    assert list(table) == clusters and np.array_equal(table.fillna(0), stored.obsm[f"{key}_probabilities"])
    assert {label.get_text() for label in drawn} == set(clusters)
    assert stored.obs.equals(obs) and list(stored.uns[key]) == fields


def test_edits_that_were_saved_with_it_are_followed(stored):
    stored.obs["scap"] = stored.obs["scap"].cat.rename_categories({"k/0": "k/1", "k/1": "mine"})
    stored.obs.loc["cell100", "scap"] = "mine"
    assert list(probabilities(stored).idxmax(axis=1)) == list(stored.obs["scap"])
    assert summary(stored)["n_cells"]["mine"] == (stored.obs["scap"] == "mine").sum()


def test_a_new_run_replaces_its_levels_and_keeps_an_edited_one(stored):
    with no_warning():
        assert sc.tl.scap(stored, levels=False, copy=True).obs.filter(like="scap_level").empty
    stored.obs["scap_level_1"] = stored.obs["scap_level_1"].cat.rename_categories(str.upper)
    with pytest.warns(UserWarning, match="kept where it is"):
        sc.tl.scap(stored, levels=False)
    assert list(stored.obs.filter(like="scap_level")) == ["scap_level_1"]


def test_the_cells_of_another_run_are_noticed(stored):
    other = stored.copy()
    other.obs_names = "other-" + other.obs_names
    sc.tl.scap(other, labels="kind")
    with pytest.raises(ValueError, match="`concat`"):
        probabilities(anndata.concat([stored, other], uns_merge="first"))


def test_a_run_writes_every_field_that_it_has(stored):
    new = anndata.AnnData(stored.X, stored.obs[["known"]])
    sc.tl.scap(new, labels="known")
    assert set(stored.uns["scap"]) <= set(new.uns["scap"])


def test_stored_decisions_are_listed_kept_and_undone():
    """The file holds `make_cells()` after a run with `labels="known"`, and the three decisions that are listed here."""
    stored = anndata.read_h5ad(DATA / "decisions_version_2.h5ad")
    assert list(decisions(stored)["description"]) == [
        '"new_0" was renamed "NK".',
        '"B" was split into "B,0" and "B,1" by clustering its cells again (n_clusters=2).',
        '2 chosen cells were named "doublet".',
    ]
    names = list(stored.obs["scap"])
    assert list(probabilities(stored).idxmax(axis=1)) == names
    with pytest.warns(UserWarning, match="disagrees with decision 2"):
        sc.tl.scap(stored, labels="known")
    assert list(stored.obs["scap"]) == names and set(stored.obs["scap_ontology_term_id"]) == {"CL:0000623", "unknown"}
    undo(stored)
    undo(stored)
    assert list(stored.obs["scap"]) == list(stored.obs["kind"])
