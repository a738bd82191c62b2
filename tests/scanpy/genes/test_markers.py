"""The `markers` argument."""

import numpy as np
import pandas as pd
import pytest
import scanpy as sc

from scap_core import Params
from scap_scanpy._input.cells import choose_cells
from scap_scanpy._knowledge import read_knowledge
from tests.scanpy.cells import assert_refused, finds
from tests.scanpy.genes.tissue import GENES, MARKERS, names, truth


def test_missing_genes_are_named_and_the_rest_serve(query):
    with pytest.warns(UserWarning, match="2 of the 14 genes.*'CD19', 'CD3E'.*No cell can be named 'T'"):
        sc.tl.scap(query, markers=MARKERS | {"B": [*MARKERS["B"], "CD19"], "T": ["CD3E"]})
    assert list(query.obs["scap"]) == truth(query, T="new_0")
    assert list(query.uns["scap"]["genes"]["missing_markers"]) == ["CD19", "CD3E"]


@pytest.mark.parametrize("form", [set, pd.Index, lambda genes: genes[0], lambda genes: [*genes, None]])
def test_genes_come_in_any_collection_or_alone(query, form):
    assert names(query, markers={kind: form(genes) for kind, genes in MARKERS.items()}) == truth(query)


def test_one_type_may_be_described_alone(query):
    found = np.array(names(query, markers={"T": MARKERS["T"]}))
    assert list(found == "T") == list(query.obs["kind"] == "T")


def test_a_gene_may_mark_several_types(query):
    assert names(query, markers=MARKERS | {"NK": [MARKERS["T"][0], *MARKERS["NK"]]}) == truth(query)


def test_types_with_the_same_genes_are_pointed_out(query):
    with pytest.warns(UserWarning, match="cannot tell 'plasma' from 'B'"):
        assert names(query, markers=MARKERS | {"plasma": MARKERS["B"]}) == truth(query)


def test_markers_of_another_tissue_name_nothing(query):
    with pytest.warns(UserWarning, match="No cells fit any type of `markers`"):
        sc.tl.scap(query, markers={"Ery": GENES[120:123], "other": GENES[123:126]})
    assert finds(query, query.obs["kind"])
    assert not query.uns["scap"]["known"].any()


def test_markers_and_a_reference_each_add_their_types(query, reference):
    without = reference[reference.obs["label"] != "T"].copy()
    assert names(query, markers={"T": MARKERS["T"]}, reference=without) == truth(query)


@pytest.mark.parametrize(
    ("markers", "message"),
    [(GENES[:3], "is a list"), ({}, "names no gene"), ({"B": [1]}, "no gene's name"), ({None: GENES[:3]}, "no name")],
)
def test_other_forms_are_refused(query, markers, message):
    assert_refused(query, f"`markers` .*{message}.*Pass a dict", markers=markers)


def knowledge_of(query, markers=None, reference=None, parents=None):
    return read_knowledge(query, choose_cells(query, None), Params(), markers, reference, None, None, None, parents)


def test_a_parent_hands_its_markers_down_and_a_child_may_overrule_them(query):
    markers = {"lymphocyte": [GENES[31], f"{GENES[90]}-"], "T": [GENES[30]], "NK": [GENES[60], f"{GENES[31]}-"]}
    parents = {"T": "T or NK", "NK": "T or NK", "T or NK": "lymphocyte"}
    signatures = knowledge_of(query, markers, parents=parents).signatures()
    signs = {kind: {gene: np.sign(weight) for gene, weight in signatures[kind].items()} for kind in ("T", "NK")}
    assert signs["T"] == {GENES[30]: 1, GENES[31]: 1, GENES[90]: -1}
    assert signs["NK"] == {GENES[60]: 1, GENES[31]: -1, GENES[90]: -1}


def test_a_signature_starts_with_the_markers_and_goes_on_with_the_genes_of_the_reference(query, reference):
    signature = knowledge_of(query, {"B": MARKERS["B"]}, reference).signatures()["B"]
    assert set(list(signature)[:3]) == set(MARKERS["B"])
    assert set(list(signature)[:30]) == set(GENES[:30])
    assert list(map(abs, signature.values())) == sorted(map(abs, signature.values()), reverse=True)
