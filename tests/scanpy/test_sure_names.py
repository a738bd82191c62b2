"""Nested types: `parents`, and each cell's finest sure name."""

from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
import scanpy as sc

from scap_scanpy import sure_names
from tests.scanpy.cells import KINDS, assert_refused, no_warning
from tests.scanpy.genes.tissue import MARKERS, study

PARENTS = {"T": "T/NK", "NK": "T/NK", "T/NK": "lymphocyte", "B": "lymphocyte"}


@pytest.fixture
def doubtful(adata):
    """Cells 60 to 62 are T cells, with less and less certainty."""
    sc.tl.scap(adata, labels="kind", parents=PARENTS)
    adata.obsm["scap_probabilities"][60:63] = [[0.05, 0.9, 0.05], [0.05, 0.6, 0.35], [0.3, 0.4, 0.3]]
    return adata


def three(adata, *arguments, **keywords):
    return list(sure_names(adata, *arguments, **keywords).astype(object).fillna("none")[60:63])


def test_a_cell_gets_the_finest_name_that_reaches_the_level(doubtful):
    assert three(doubtful) == ["T", "T/NK", "lymphocyte"]
    assert three(doubtful, "scap", 0.6) == ["T", "T", "T/NK"]
    assert three(doubtful, level=1) == ["lymphocyte"] * 3
    assert three(doubtful, level=0.25) == ["T"] * 3
    names = sure_names(doubtful)
    assert isinstance(names.dtype, pd.CategoricalDtype) and names.index.equals(doubtful.obs_names)
    assert list(names[63:]) == list(KINDS[63:])


def test_parents_given_later_replace_those_of_the_run(doubtful):
    assert three(doubtful, parents={}) == ["T", "none", "none"]
    assert three(doubtful, parents={"T": "killer", "NK": "killer"}) == ["T", "killer", "none"]


def test_the_sure_name_need_not_be_above_the_cells_own(doubtful):
    doubtful.obsm["scap_probabilities"][60] = [0.3, 0.4, 0.3]
    assert three(doubtful, level=0.6, parents={"B": "not T", "NK": "not T"})[0] == "not T"


def test_a_type_may_be_a_cluster_and_a_parent_at_once(doubtful):
    from_two_columns = pd.Series(["B", "T", "T", "T", None], ["B", "T", "NK", "NK", "other"])
    assert three(doubtful, parents=from_two_columns) == ["T", "T", "none"]
    assert sure_names(doubtful, parents=from_two_columns).iloc[-1] == "NK"


def test_renamed_and_merged_clusters_keep_their_place(doubtful):
    kinds = doubtful.obs["scap"]
    doubtful.obs["scap"] = kinds.cat.rename_categories({"T": "T cell"})
    assert three(doubtful) == ["T cell", "T/NK", "lymphocyte"]
    doubtful.obs["scap"] = kinds.astype(str).replace({"B": "mixed", "NK": "mixed"})
    assert three(doubtful, level=0.65) == ["T", "lymphocyte", "lymphocyte"]


def test_parents_are_saved_and_a_later_run_drops_them(doubtful, tmp_path):
    doubtful.write_h5ad(tmp_path / "cells.h5ad")
    assert three(anndata.read_h5ad(tmp_path / "cells.h5ad")) == ["T", "T/NK", "lymphocyte"]
    sc.tl.scap(doubtful, labels="kind")
    assert "parents" not in doubtful.uns["scap"]


def test_a_restricted_run_names_only_its_own_cells(adata):
    adata.obs["broad"] = np.where(KINDS == "B", "B", "rest")
    sc.tl.scap(adata, labels="kind", restrict_to=("broad", ["rest"]), parents=PARENTS)
    adata.obsm["scap_R_probabilities"][61] = [0.6, 0.4]
    assert three(adata, "scap_R") == ["rest,T", "T/NK", "rest,T"]
    assert sure_names(adata, "scap_R")[:60].isna().all()


def test_a_result_of_the_first_release_takes_parents():
    old = anndata.read_h5ad(Path(__file__).parent / "data" / "format_version_1.h5ad")
    old.obsm["scap_probabilities"][60:63] = [[0, 1, 0], [0.4, 0.6, 0], [0, 0.6, 0.4]]
    assert three(old, parents={"B": "lymphocyte", "T": "lymphocyte"}) == ["T", "lymphocyte", "none"]


def test_a_parents_markers_take_no_cells_from_its_subtypes():
    cells = study(2)
    cells = cells[cells.obs["kind"] != "NK"].copy()
    markers = {kind: MARKERS[kind][:1] for kind in ("B", "T", "Mono")} | {"T/NK": MARKERS["T"][1:]}
    sc.tl.scap(cells, markers=markers, parents=PARENTS)
    assert list(cells.obs["scap"]) == list(cells.obs["kind"])


@pytest.mark.parametrize(
    ("parents", "message"),
    [
        (["T", "NK"], "`parents` is a list"),
        ({"lymphocyte": ["B", "T"]}, "`parents` has 'lymphocyte'.*its one broader type"),
        ({"B": "T", "T": "NK", "NK": "T"}, "`parents` goes in a circle: 'T' under 'NK' under 'T'"),
        (pd.Series(["a", "b"], ["T", "T"]), "`parents` puts 'T' under both 'a' and 'b'"),
    ],
)
def test_parents_that_are_no_tree_are_refused(adata, parents, message):
    assert_refused(adata, message, labels="known", parents=parents)


def test_parents_that_miss_the_names_get_a_warning(doubtful):
    with pytest.warns(UserWarning, match="`parents` has 'nk', where the clusters are called 'NK'"):
        sure_names(doubtful, parents={"T": "killer", "nk": "killer"})
    with pytest.warns(UserWarning, match="`parents` names none of the clusters"):
        sc.tl.scap(doubtful, labels="kind", parents={"CD4": "helper"})
    with no_warning():
        sure_names(doubtful, parents=PARENTS | {"ILC": "lymphocyte"})


@pytest.mark.parametrize("level", [0, 90, np.nan, True, "0.9"])
def test_a_level_that_is_no_probability_is_refused(doubtful, level):
    with pytest.raises(ValueError, match=r"`level` is .* such as 0\.9"):
        sure_names(doubtful, level=level)
