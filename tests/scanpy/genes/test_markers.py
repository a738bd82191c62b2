"""The `markers` argument."""

import numpy as np
import pandas as pd
import pytest
import scanpy as sc

from scap_core import Params
from scap_scanpy import make_reference
from scap_scanpy._input.cells import choose_cells
from scap_scanpy._knowledge import read_knowledge
from tests.scanpy.cells import assert_refused, finds, no_warning
from tests.scanpy.genes.tissue import GENES, MARKERS, N_GENES, TYPES, clean_study, names, only_when_clean, study, truth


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
    assert list(np.where(found == "T", "T", "new")) == truth(query, B="new", NK="new", Mono="new")


def test_a_gene_may_mark_several_types(query):
    assert names(query, markers=MARKERS | {"NK": [MARKERS["T"][0], *MARKERS["NK"]]}) == truth(query)


def test_types_with_the_same_genes_are_pointed_out(query):
    with pytest.warns(UserWarning, match="cannot tell 'plasma' from 'B'"):
        assert names(query, markers=MARKERS | {"plasma": MARKERS["B"]}) == truth(query)


@only_when_clean("Markers that a third of all cells show name some of them.")
def test_markers_of_another_tissue_name_nothing(study):
    query = study(2)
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


def test_a_signature_starts_with_the_markers_and_goes_on_with_the_genes_of_the_reference(query):
    reference = make_reference(clean_study(1), "kind")
    signature = knowledge_of(query, {"B": MARKERS["B"]}, reference).signatures()["B"]
    assert set(list(signature)[:3]) == set(MARKERS["B"])
    assert set(list(signature)[:30]) == set(GENES[:30])
    assert list(map(abs, signature.values())) == sorted(map(abs, signature.values()), reverse=True)


FOUR = {kind: MARKERS[kind] for kind in TYPES[:4]}


def signs_of(query, markers):
    signatures = knowledge_of(query, markers).signatures()
    return {kind: {gene: np.sign(weight) for gene, weight in own.items()} for kind, own in signatures.items()}


def with_shared_marker(query):
    """T and NK cells both get the last gene."""
    values = query.X.toarray()
    values[:, -1] = 4.5 * query.obs["kind"].isin(["T", "NK"])
    query.X = values
    return GENES[-1]


def test_an_absent_marker_tells_two_types_apart(query):
    shared = with_shared_marker(query)
    markers = FOUR | {"T": [shared, f"{GENES[60]}-"], "NK": [shared, f"{GENES[30]}-"]}
    assert names(query, markers=markers) == truth(query)


def test_cells_that_show_an_absent_marker_do_not_get_the_name(query):
    markers = {"B": MARKERS["B"], "Mono": MARKERS["Mono"], "T": [with_shared_marker(query), f"{GENES[60]}-"]}
    assert names(query, markers=markers) == truth(query, NK="new_0")


@only_when_clean("An absent marker that is raised only fourfold lowers the confidence too little.")
def test_one_absent_marker_against_three_present_leaves_the_name_in_doubt(study):
    query = study(2)
    sc.tl.scap(query, markers=FOUR | {"T": [*MARKERS["T"], f"{GENES[40]}-"]})
    assert list(query.obs["scap"]) == truth(query)
    confidence = query.obs.groupby("kind", observed=True)["scap_confidence"].median()
    assert confidence["T"] < 0.75 < 0.9 < confidence["B"]


def test_a_type_may_be_described_only_by_what_it_lacks(query):
    markers = {"B": MARKERS["B"], "other": [f"{gene}-" for gene in MARKERS["B"]]}
    assert names(query, markers=markers) == truth(query, T="other", NK="other", Mono="other")


def test_a_type_is_not_named_by_what_it_lacks_once_all_that_it_has_is_missing(query):
    with pytest.warns(UserWarning, match="'CD3E'.*No cell can be named 'T'"):
        assert names(query, markers=FOUR | {"T": ["CD3E+", f"{GENES[0]}-"]}) == truth(query, T="new_0")


@pytest.mark.parametrize(
    "entries",
    [["Gene1+", "Gene2-"], ["gene1", "Gene2\N{MINUS SIGN}"], "Gene1+ Gene2-", "Gene1+Gene2-", "Gene1, Gene2 -"],
)
def test_signs_are_read_as_people_write_them(query, entries):
    assert signs_of(query, {"B": entries}) == {"B": {"Gene1": 1, "Gene2": -1}}


def test_a_gene_with_that_very_name_goes_before_a_sign(query):
    query.var_names = ["Ly6", "Ly6-", "Granzyme B", "HLA-DR", *GENES[4:]]
    found = signs_of(query, {"B": ["Ly6-", "Granzyme B-", "HLA-DR"]})
    assert found == {"B": {"Ly6-": 1, "Granzyme B": -1, "HLA-DR": 1}}


def test_a_gene_with_both_signs_is_refused(query):
    assert_refused(query, "'Gene1' both present and absent in 'B'", markers={"B": ["Gene1", "Gene1-"]})


SIGNED = {"B": {"Gene0": 1, "Gene1": 1}, "T": {"Gene30": 1, "Gene0": -1}}
LONG = pd.DataFrame({"cell type": ["B", "B", "T", "T"], "Gene": ["Gene0", "Gene1", "Gene30", "Gene0-"]})
UNSIGNED = ["Gene0", "Gene1", "Gene30", "Gene0"]
TABLES = {
    "a Series of lists": LONG.groupby("cell type")["Gene"].agg(list),
    "a Series of genes": LONG.set_index("cell type")["Gene"],
    "long": LONG,
    "long, with the types in the index": LONG.set_index("cell type"),
    "long, with a repeated index": LONG.set_axis([0, 1, 0, 1]),
    "long, of categories": LONG.astype("category"),
    "long, under other names": LONG.set_axis(["lineage", "hgnc"], axis=1),
    "long, with signs": LONG.assign(Gene=UNSIGNED, sign=["+", "+", "positive", "negative"]),
    "decoupler": pd.DataFrame({"source": LONG["cell type"], "target": UNSIGNED, "weight": [1, 0.5, 1, -1]}),
    "ScType": pd.DataFrame(
        {"cellName": ["B", "T"], "geneSymbolmore1": ["Gene0,Gene1", "Gene30"], "geneSymbolmore2": [None, "Gene0"]}
    ),
    "ScType, with a zero for no gene and a gene on both sides": pd.DataFrame(
        {
            "cellName": ["B", "T"],
            "geneSymbolmore1": ["Gene0,Gene1", "Gene30,Gene5"],
            "geneSymbolmore2": [0, "Gene0,Gene5"],
        }
    ),
    "genes by types": pd.DataFrame(SIGNED),
    "types by genes": pd.DataFrame(SIGNED).T.fillna(0).astype(int),
    "genes in a column, by types": pd.DataFrame(SIGNED).rename_axis("gene").reset_index(),
    "a column per type": pd.DataFrame({"B": ["Gene0", "Gene1", None], "T": ["Gene30", "Gene0-", ""]}),
}


@pytest.mark.parametrize("form", TABLES)
def test_tables_are_read_and_left_as_they_were(query, form):
    before = TABLES[form].copy()
    with no_warning():
        assert signs_of(query, TABLES[form]) == SIGNED
    assert TABLES[form].equals(before)


def test_a_test_of_all_genes_gives_each_type_its_most_raised(atlas, query):
    sc.tl.rank_genes_groups(atlas, "kind")
    for table in (sc.get.rank_genes_groups_df(atlas, None), pd.DataFrame(atlas.uns["rank_genes_groups"]["names"])):
        assert len(set(GENES[:30]) & set(signs_of(query, table)["B"])) >= 27
        assert len(signs_of(query, table)["B"]) <= 50
        assert names(query, markers=table) == truth(query)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (pd.DataFrame({"names": GENES[:2], "scores": [3.0, 2.0]}), "add the column 'group'"),
        (pd.DataFrame({"B": [0.3, 2.5]}, GENES[:2]), "not whole.*make_reference"),
        (LONG.assign(sign="high"), "'high' in its column 'sign'"),
        (LONG[:0], "names no gene"),
        (LONG.assign(species=["Hs", "Hs", "Mm", "Mm"], **{"cell type": [None, "B", "T", "T"]}), "no name"),
    ],
)
def test_a_table_that_cannot_be_read_is_refused(query, table, message):
    assert_refused(query, f"`markers` .*{message}", markers=table)


@only_when_clean("The list takes some cells of the other types.")
def test_a_long_list_of_genes_that_all_cells_express_does_not_take_the_others_cells(study):
    query = study(2)
    everywhere = list(query.var_names[np.argsort(-np.ravel((query.X > 0).mean(axis=0)))[:100]])
    assert names(query, markers=FOUR | {"T": [*GENES[30:60], *everywhere]}) == truth(query)


def test_a_parent_does_not_take_the_cells_of_its_subtypes(query):
    markers = FOUR | {"T or NK": [with_shared_marker(query)]}
    assert names(query, markers=markers, parents={"T": "T or NK", "NK": "T or NK"}) == truth(query)


def test_a_parent_names_the_cells_that_are_of_none_of_its_subtypes(query):
    shared = with_shared_marker(query)
    markers = {"B": MARKERS["B"], "Mono": MARKERS["Mono"], "T or NK": [shared], "T": [shared, *MARKERS["T"]]}
    assert names(query, markers=markers, parents={"T": "T or NK"}) == truth(query, NK="T or NK")


def test_a_parent_does_not_take_the_cells_of_subtypes_in_a_reference(query, reference):
    markers = {"T or NK": [with_shared_marker(query)]}
    with no_warning():
        found = names(query, markers=markers, reference=reference, parents={"T": "T or NK", "NK": "T or NK"})
    assert found == truth(query)


def test_several_references_each_bring_their_own_genes_and_types(tmp_path):
    one = make_reference(study(1, ["B", "T", "NK"])[:, : N_GENES - 100].copy(), "kind")
    make_reference(study(4, ["B", "Mono", "Ery"]), "kind").write_h5ad(tmp_path / "other.h5ad")
    query = study(3, TYPES)
    sc.tl.scap(query, reference=[one, tmp_path / "other.h5ad"])
    assert list(query.obs["scap"]) == truth(query)
    query.write_h5ad(tmp_path / "named.h5ad")
    matched = sc.read_h5ad(tmp_path / "named.h5ad").uns["scap"]["genes"]["matched"]
    assert matched[0] == np.count_nonzero(query[:, one.var_names].X.getnnz(axis=0))


def test_a_list_of_one_reference_is_that_reference(query, reference):
    alone, listed = (sc.tl.scap(query, reference=given, copy=True) for given in (reference, [reference]))
    pd.testing.assert_frame_equal(alone.obs, listed.obs)


def test_an_error_says_which_reference_it_is_about(query, reference, atlas):
    assert_refused(query, r"`reference\[1\]` is not a SCAP reference", reference=[reference, atlas])
    assert_refused(query, "empty list", reference=[])


def test_warnings_point_at_the_users_call(query):
    with pytest.warns(UserWarning, match="`markers`") as caught:
        sc.tl.scap(query, markers=FOUR | {"plasma": [*MARKERS["B"], "CD19"]})
    assert [one.filename for one in caught if "`markers`" in str(one.message)] == [__file__] * 2
