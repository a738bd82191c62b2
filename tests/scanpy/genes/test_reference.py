"""Making, saving and reading a reference."""

from pathlib import Path

import numpy as np
import pytest
import scanpy as sc

from scap_scanpy import make_reference
from tests.scanpy.cells import assert_refused, no_warning
from tests.scanpy.genes.tissue import TYPES, names, only_when_clean, study, truth

VERSION_1 = Path(__file__).parent.parent / "data" / "reference_version_1.h5ad"  # Of `clean_study(1)`. Never remake.


def n_shared(query, reference):
    return query.var_names[query.X.getnnz(axis=0) > 0].isin(reference.var_names).sum()


def test_a_few_exemplars_of_each_type_stand_for_all_its_cells(atlas, reference):
    assert reference.n_obs < atlas.n_obs / 10
    assert list(atlas.obs["kind"][reference.obs_names]) == list(reference.obs["label"])
    assert reference.obs.groupby("label", observed=True)["n_cells"].sum().to_dict() == dict.fromkeys(TYPES[:4], 50)


@pytest.mark.parametrize("form", [str, sc.read_h5ad])
def test_a_saved_reference_gives_the_same_hints(query, reference, handed, tmp_path, form):
    names(query, reference=reference)
    before = handed["evidence"][0].probabilities
    reference.write_h5ad(tmp_path / "reference.h5ad")
    assert names(query, reference=form(tmp_path / "reference.h5ad")) == truth(query)
    np.testing.assert_array_equal(handed["evidence"][0].probabilities, before)


def test_a_reference_of_format_version_1_still_names_cells():
    assert sc.read_h5ad(VERSION_1).uns["scap_reference"]["format_version"] == 1
    query = study(3, TYPES)
    assert names(query, reference=VERSION_1) == truth(query, Ery="new_0")


def test_the_count_of_matched_genes_is_logged_and_stored(query, reference, log):
    query = query[:, :300].copy()
    with no_warning():
        sc.tl.scap(query, reference=reference)
    n_matched = n_shared(query, reference)
    assert f"{n_matched} of the {reference.n_vars} genes" in log.getvalue()
    assert query.uns["scap"]["genes"] == {
        "expression": "adata.X",
        "matched": n_matched,
        "in_reference": reference.n_vars,
    }


def test_few_shared_genes_get_a_warning_and_too_few_an_error(query, reference):
    with pytest.warns(UserWarning, match=f"Only {n_shared(query[:, ::4], reference)} of the {reference.n_vars} genes"):
        assert names(query[:, ::4].copy(), reference=reference) == truth(query)
    assert_refused(query[:, :10].copy(), f"Too few shared genes: 10 of the {reference.n_vars}", reference=reference)


def test_the_warning_of_few_shared_genes_is_kept_with_the_result(query, reference):
    panel = query[:, ::4].copy()
    with pytest.warns(UserWarning, match="close types may be confused") as warned:
        sc.tl.scap(panel, reference=reference)
    assert list(panel.uns["scap"]["findings"]["message"]) == [str(one.message) for one in warned]


def test_unlabelled_cells_are_left_out(atlas, query):
    labels = atlas.obs["kind"].astype(object).replace({"Mono": "Unknown", "B": None})
    found = names(query, reference=make_reference(atlas, labels, unlabeled="Unknown"))
    assert found in (truth(query, B="new_0", Mono="new_1"), truth(query, B="new_1", Mono="new_0"))


def test_a_reference_of_one_type_is_refused(atlas, query, reference):
    with pytest.raises(ValueError, match="`labels` has only the type 'B'"):
        make_reference(atlas[:50], "kind")
    assert_refused(query, "`reference` has only the type 'T'", reference=reference[reference.obs["label"] == "T"])


@only_when_clean("The cells get the atlas's names.")
def test_a_reference_of_other_types_names_nothing(study):
    reference = make_reference(study(1), "kind")
    with pytest.warns(UserWarning, match="No cells fit any type of `reference`"):
        assert set(names(study(3, ["Ery"], 150), reference=reference)) == {"0"}


def test_types_may_be_renamed_or_merged_afterwards(query, reference):
    reference.obs["label"] = reference.obs["label"].astype(str).replace({"T": "lymphocyte", "NK": "lymphocyte"})
    assert names(query, reference=reference) == truth(query, T="lymphocyte", NK="lymphocyte")


def test_the_atlas_lends_its_colours(atlas, query):
    colours = atlas.uns["kind_colors"] = ["#110000", "#220000", "#330000", "#440000"]
    sc.tl.scap(query, reference=make_reference(atlas, "kind"))
    assert list(query.uns["scap_colors"]) == colours


def test_a_batch_key_takes_out_what_a_batch_adds_to_its_types():
    atlas = sc.concat([study(1, ["B", "T"]), study(2, ["T", "NK"])], label="sample")
    atlas.X = atlas.X.toarray()
    atlas.X[:, -1] = np.where(atlas.obs["sample"] == "1", 3, 0)
    plain, corrected = (
        np.ptp(make_reference(atlas, "kind", batch_key=key)[:, atlas.var_names[-1]].varm["profiles"])
        for key in (None, "sample")
    )
    assert corrected < plain / 4


def test_what_is_no_whole_reference_is_refused(atlas, query, reference, tmp_path):
    (tmp_path / "text.h5ad").write_text("B, T")
    assert_refused(query, "no such file", FileNotFoundError, reference=tmp_path / "missing.h5ad")
    assert_refused(query, "cannot be read as h5ad", reference=tmp_path / "text.h5ad")
    assert_refused(query, "not a SCAP reference.*make_reference", reference=atlas)
    assert_refused(query, "is a dict", reference={"B": ["Gene0"]})
    del reference.var["variance"]
    assert_refused(query, r"has lost var\['variance'\]", reference=reference)
    reference.uns["scap_reference"]["format_version"] += 1
    assert_refused(query, "newer format version 3", reference=reference)


def test_an_atlas_without_labels_is_refused(atlas):
    with pytest.raises(ValueError, match="`labels` gives no cell a type"), no_warning():
        make_reference(atlas, [None] * atlas.n_obs)
