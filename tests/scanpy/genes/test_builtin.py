"""The built-in table of cell types, and `tissue`."""

import re
from collections import Counter

import numpy as np
import pandas as pd
import pytest
import scanpy as sc

from scap_scanpy import builtin_markers
from scap_scanpy._input.known_genes import SPECIES, data_rows, known_genes
from scap_scanpy._input.parents import ancestors, read_parents
from scap_scanpy._input.tissues import SYNONYMS, tissues_in
from tests.scanpy.cells import assert_refused, no_warning
from tests.scanpy.genes.tissue import GENES, MARKERS, N_RAISED, TYPES, found_in, lists_in, truth

ROWS = {row["cell_type"]: row for row in data_rows("cell_types.tsv")}
PARENTS = read_parents({name: row["parent"] for name, row in ROWS.items()})


def all_genes(species):
    return list(known_genes(species).spellings)


def test_every_type_has_a_name_and_a_term_of_its_own():
    assert len({name.casefold() for name in ROWS}) == len(data_rows("cell_types.tsv")) >= 200
    terms = {row["ontology_term_id"] for row in ROWS.values()}
    assert len(terms) == len(ROWS)
    assert [term for term in terms if not re.fullmatch(r"CL:\d{7}", term)] == []


def test_a_subtype_lives_only_where_its_parent_does():
    places = {name: tissues_in(row["tissue"]) for name, row in ROWS.items()}
    narrow = [(child, parent) for child, parent in PARENTS.items() if places[parent]]
    assert [child for child, parent in narrow if not set() < places[child] <= places[parent]] == []
    assert set(SYNONYMS) <= set().union(*places.values())


@pytest.mark.parametrize(
    ("column", "spelt_as", "used_for"),
    [("markers", "human", "mouse"), ("human_only", "human", "human"), ("mouse_only", "mouse", "mouse")],
)
def test_every_marker_is_a_known_symbol_and_has_a_gene_in_its_species(column, spelt_as, used_for):
    symbols = {marker.removesuffix("-") for row in ROWS.values() for marker in row[column].split()}
    assert symbols - set(all_genes(spelt_as)) == set()
    assert [symbol for symbol in symbols if not known_genes(used_for).symbols(symbol)] == []


@pytest.mark.parametrize("species", SPECIES)
def test_every_type_adds_a_present_gene_to_its_ancestors_and_has_no_twin(species):
    table = builtin_markers(species)
    assert not table.duplicated(["cell_type", "gene"]).any()
    assert set(table["parent"].dropna()) <= set(table["cell_type"])
    own = table[table["sign"] > 0].groupby("cell_type")["gene"].agg(frozenset)
    assert set(own.index) == set(table["cell_type"])
    inherited = {name: frozenset().union(*own[ancestors(name, PARENTS)]) for name in own.index}
    assert [name for name in own.index if own[name] <= inherited[name]] == []
    assert max(Counter(own[name] | inherited[name] for name in own.index).values()) == 1


def test_each_species_gets_its_own_genes():
    human, mouse = (builtin_markers(species).groupby("cell_type")["gene"].agg(set) for species in SPECIES)
    assert {"LYZ", "FCN1"} <= human["monocyte"] and {"Lyz2", "Plac8"} <= mouse["monocyte"]
    assert {"Ins1", "Ins2"} <= mouse["pancreatic beta cell"]
    assert "extravillous trophoblast" in human and "extravillous trophoblast" not in mouse
    with pytest.raises(ValueError, match="`species` is 'rat'"):
        builtin_markers("rat")


@pytest.mark.parametrize("species", SPECIES)
def test_the_table_is_found_quietly_and_is_the_one_that_a_user_gets(species):
    genes = all_genes(species)[::2]
    with no_warning():
        found = found_in(genes, "builtin")
        passed = found_in(genes, builtin_markers(species))
    pd.testing.assert_frame_equal(found.table, passed.table)
    assert (found.parents, found.terms, found.tissues) == (passed.parents, passed.terms, passed.tissues)
    assert found.parents["Kupffer cell"] == "macrophage"
    assert found.terms["T cell"] == "CL:0000084"
    assert found.tissues["Kupffer cell"] == {"liver"} and "T cell" not in found.tissues
    assert found.n_listed["hepatocyte"] > np.sum(found.table["cell_type"] == "hepatocyte") > 0


def test_cells_that_lack_most_genes_get_one_short_warning():
    with pytest.warns(UserWarning, match=r"^\d+ of the \d+ types in `markers` have no marker") as caught:
        found_in(["CD3D", "MS4A1", "LYZ"], "builtin")
    assert len(caught) == 1


@pytest.mark.parametrize("tissue", ["lung", "Lungs", ["trachea", "lung"]])
def test_a_tissue_keeps_its_own_types_and_those_that_live_everywhere(tissue):
    types = set(builtin_markers(tissue=tissue)["cell_type"])
    assert {"alveolar type 2 cell", "fibroblast", "T cell"} <= types
    assert types.isdisjoint({"hepatocyte", "Kupffer cell"})
    assert set(found_in(all_genes("human"), "builtin", tissue).table["cell_type"]) == types


DATABASE = pd.DataFrame(
    {
        "organ": ["Lungs", "Lungs", "Liver", "Liver", "Immune system"],
        "cell type": ["AT2", "endothelial", "hepatocyte", "endothelial", "T"],
        "gene": ["SFTPC", "CLDN5", "ALB", "STAB2", "CD3D"],
    }
)


def test_a_tissue_narrows_a_database_but_keeps_its_immune_cells():
    genes = list(DATABASE["gene"])
    assert lists_in(genes, DATABASE, "lung") == {"AT2": {"SFTPC": 1}, "endothelial": {"CLDN5": 1}, "T": {"CD3D": 1}}
    whole = found_in(genes, DATABASE)
    assert whole.tissues["endothelial"] == {"Lungs", "Liver"}
    assert list(whole.table.query("cell_type == 'endothelial'")["tissue"]) == ["Lungs", "Liver"]


@pytest.mark.parametrize(
    ("markers", "tissue", "message"),
    [
        ("builtin", "lugn", "'lugn'.*Choose from.*'kidney'.*'lung'"),
        (DATABASE, "kidney", "Choose from 'Immune system', 'Liver', 'Lungs'"),
        ("builtin", 3, "Pass a name"),
        (MARKERS, "lung", "`markers` has neither"),
        (None, "lung", "markers='builtin'"),
    ],
)
def test_a_tissue_that_cannot_narrow_is_refused(query, markers, tissue, message):
    assert_refused(query, f"`tissue` .*{message}", markers=markers, tissue=tissue)


def test_a_later_list_replaces_a_type_and_takes_its_place_in_the_tree():
    genes = all_genes("human")
    markers = ["builtin", {"tumour": ["ERBB2"], "Macrophage": ["CD68"]}]
    lists = lists_in(genes, markers)
    assert (lists["tumour"], lists["Macrophage"]) == ({"ERBB2": 1}, {"CD68": 1}) and "macrophage" not in lists
    found = found_in(genes, markers)
    assert found.parents["Kupffer cell"] == "Macrophage" and found.parents["Macrophage"] == "myeloid leukocyte"
    assert found.terms["Macrophage"] == "CL:0000235"


def test_only_the_users_own_missing_markers_are_warned_of():
    with pytest.warns(UserWarning, match="^1 of the 2 genes.*'ERBB22'"):
        found_in([*all_genes("human")[::2], "Own"], ["builtin", {"tumour": ["Own", "ERBB22"]}])


@pytest.mark.filterwarnings("ignore:.*`markers`")
def test_cells_are_named_from_the_table_and_its_tree_is_stored(query):
    real = dict(zip(TYPES, ["hepatocyte", "podocyte", "melanocyte", "platelet"], strict=False))
    table = builtin_markers().query("sign > 0")
    symbols = list(GENES)
    for number, name in enumerate(real.values()):
        own = list(table["gene"][table["cell_type"] == name])
        symbols[number * N_RAISED : number * N_RAISED + len(own)] = own
    query.var_names = symbols
    sc.tl.scap(query, markers="builtin")
    assert list(query.obs["scap"]) == truth(query, **real)
    assert "Kupffer cell" in str(list(map(list, query.uns["scap"]["parents"].values())))
