"""A group needs evidence that it is a type, and not only that it is nearer to it than to the others."""

import numpy as np
import pandas as pd
import pytest
import scanpy as sc
import scipy.sparse as sp

from scap_scanpy import make_reference, summary, sure_names
from tests.scanpy.genes.tissue import (
    GENES,
    MARKERS,
    TYPES,
    clean_study,
    names,
    only_when_clean,
    study,
    truth,
    with_components,
)


@only_when_clean("The cells get the atlas's names.")
def test_a_query_that_shares_no_type_with_the_atlas_gets_no_name(study):
    reference = make_reference(study(1, ["B", "T", "NK"]), "kind")
    with pytest.warns(UserWarning, match="No cells fit any type of `reference`"):
        found = names(study(2, ["Mono", "Ery"]), reference=reference)
    assert not {"B", "T", "NK"} & set(found)


def test_a_sample_of_one_type_is_named_whole_by_a_reference(reference):
    assert names(study(2, ["T"], size=150), reference=reference) == ["T"] * 150


@pytest.mark.parametrize("study", [clean_study, study])
def test_a_sample_of_one_type_is_named_whole_by_markers(study):
    assert names(study(2, ["T"], size=150), markers={kind: MARKERS[kind] for kind in TYPES[:4]}) == ["T"] * 150


def test_the_summary_lists_each_types_markers_although_they_leak(query):
    sc.tl.scap(query, markers=MARKERS)
    table = summary(query).loc[TYPES[:4]]
    assert list(table["genes_for"].map(set)) == [set(MARKERS[kind]) for kind in TYPES[:4]]
    assert not table["genes_missing"].sum()
    assert set(table["genes_unexpected"].sum()) <= {MARKERS["T"][2], MARKERS["NK"][2]}


def test_a_type_is_not_named_by_the_markers_that_it_shares(query):
    markers = MARKERS | {"cycling T": [*MARKERS["T"][:2], *GENES[124:126]]}
    assert names(query, markers=markers) == truth(query)


@only_when_clean("Too many of the doublets are surely named.")
def test_doublets_are_not_surely_named_as_one_parent(study):
    query = study(2)
    counts, kinds = query.layers["counts"], query.obs["kind"].to_numpy()
    doublets = counts[kinds == "B"][:30] + counts[kinds == "T"][:30]
    cells = sc.AnnData(sp.vstack([counts, doublets], "csr"), var=pd.DataFrame(index=GENES))
    sc.pp.normalize_total(cells, target_sum=1e4)
    sc.pp.log1p(cells)
    sc.tl.scap(with_components(cells), markers=MARKERS)
    surely_named = (cells.obs["scap"].isin(MARKERS) & (cells.obs["scap_confidence"] > 0.75)).to_numpy()
    assert np.mean(surely_named[:-30]) > 0.95
    assert np.mean(surely_named[-30:]) < 0.2
    assert np.mean(sure_names(cells)[-30:].isin(MARKERS)) < 0.2
