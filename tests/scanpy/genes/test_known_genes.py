"""Markers under other names than the cells have for their genes."""

import re

import numpy as np
import pandas as pd
import pytest
import scanpy as sc

from scap_scanpy._input.gene_names import Genes
from scap_scanpy._input.known_genes import SPECIES, GeneFinder, data_rows, known_genes
from tests.scanpy.cells import no_warning
from tests.scanpy.genes.tissue import GENES, MARKERS, found_in, lists_in, names, truth

HUMAN = ["CD3D", "CD3E", "NCAM1", "ACTA2", "LYZ", "HLA-DRA", "JCHAIN", "INS", "GNLY", "PDGFRA", "PTPRC"]
MOUSE = ["Cd3d", "Cd3e", "Ncam1", "Acta2", "Lyz1", "Lyz2", "H2-Aa", "Igj", "Ins1", "Ins2", "Adgre1"]


@pytest.mark.parametrize(
    ("genes", "name", "meant"),
    [
        (HUMAN, "CD56", ["NCAM1"]),
        (HUMAN, "CD3", ["CD3D", "CD3E"]),
        (HUMAN, "aSMA", ["ACTA2"]),
        (HUMAN, "\N{GREEK SMALL LETTER ALPHA}-SMA", ["ACTA2"]),
        (HUMAN, "PDGFR alpha", ["PDGFRA"]),
        (HUMAN, "IGJ", ["JCHAIN"]),
        (HUMAN, "Lyz2", ["LYZ"]),
        (HUMAN, "H2-Aa", ["HLA-DRA"]),
        (HUMAN, "ENSG00000090382.7", ["LYZ"]),
        (MOUSE, "LYZ", ["Lyz2"]),
        (MOUSE, "HLA-DR", ["H2-Aa"]),
        (MOUSE, "INS", ["Ins1", "Ins2"]),
        (MOUSE, "JCHAIN", ["Igj"]),
        (MOUSE, "F4/80", ["Adgre1"]),
        (["HLA.DRA", "NKX6.1"], "HLA-DRA", ["HLA.DRA"]),
        (["HLA.DRA", "Own.2"], "own-2", ["Own.2"]),
        (["HLA-DRA", "Own-2"], "HLA.DRA", ["HLA-DRA"]),
        (["ENSG00000090382", "ENSG00000167286"], "LYZ", ["ENSG00000090382"]),
        (["ENSMUSG00000069516", "ENSMUSG00000032094"], "LYZ", ["ENSMUSG00000069516"]),
        ([*HUMAN, "CD56"], "CD56", ["CD56"]),
        ([*HUMAN, "cd3"], "CD3", ["cd3"]),
    ],
)
def test_a_name_finds_its_genes_with_either_sign(genes, name, meant):
    with no_warning():
        assert lists_in(genes, {"has": name, "lacks": f"{name}-"}) == {
            "has": dict.fromkeys(meant, 1),
            "lacks": dict.fromkeys(meant, -1),
        }


@pytest.mark.parametrize("respell", [str, str.upper, str.lower])
def test_the_species_is_told_from_the_genes_in_any_letter_case(respell):
    found = [GeneFinder(Genes.of(pd.DataFrame(index=list(map(respell, genes))))).species for genes in (HUMAN, MOUSE)]
    assert found == ["human", "mouse"]


def test_a_missing_gene_is_not_replaced_by_its_paralogue():
    with pytest.warns(UserWarning, match="'Ins1'"):
        assert lists_in(["Ins2", "Iapp"], {"beta": ["Ins1", "Iapp"]}) == {"beta": {"Iapp": 1}}


def test_a_name_that_is_zero_in_every_cell_still_means_itself():
    genes = Genes.of(pd.DataFrame(index=["CD56", "NCAM1"])).only(np.array([False, True]))
    assert GeneFinder(genes).columns("CD56") == []
    assert "zero in every cell" in GeneFinder(genes).why_missing("CD56")


def test_each_translation_is_logged(monkeypatch):
    lines = []
    monkeypatch.setattr(sc.logging, "info", lines.append)
    found_in(MOUSE, {"T": ["CD3", "Ncam1-"], "myeloid": "LYZ"})
    assert [line.strip() for line in lines if " as " in line] == [
        "reading 'CD3' as 'Cd3d', 'Cd3e'",
        "reading 'LYZ' as 'Lyz2'",
    ]


@pytest.mark.parametrize(
    ("genes", "name", "cause"),
    [
        (HUMAN, "NCAN1", "nearest name is 'NCAM1'"),
        (HUMAN, "CD20", "filtered out"),
        (MOUSE, "GNLY", "no mouse orthologue"),
        (HUMAN, "CD45RA", "isoform"),
        (HUMAN, "1-Mar", "spreadsheet"),
        (HUMAN, "ENSG00000000003", "only symbols"),
        (["ENSG00000090382", "ENSG00000167286"], "TSPAN6", "only Ensembl ids"),
    ],
)
def test_a_missing_marker_gets_its_likely_cause(genes, name, cause):
    with pytest.warns(UserWarning, match=rf"'{name}' \([^)]*{cause}"):
        assert found_in(genes, {"T": ["CD3D", name]}).missing == [name]


def test_cells_are_named_by_the_proteins_of_their_genes(query):
    query.var_names = ["MS4A1", *GENES[1:30], "CD3D", "CD3E", *GENES[32:]]
    assert names(query, markers=MARKERS | {"B": "CD20+ CD3-", "T": "CD3+"}) == truth(query)


def with_antibodies(column):
    kinds = ["Gene Expression"] * 3 + ["Antibody Capture"] * 3
    return pd.DataFrame({column: kinds}, ["CD3D", "CD4", "CD8A", "CD3", "CD4-1", "CD8A-1"])


@pytest.mark.parametrize("column", ["feature_types", "feature_type", "modality"])
def test_a_list_is_read_as_genes_or_as_antibodies_or_else_warned_of(column):
    var = with_antibodies(column)
    with no_warning():
        assert lists_in(var, {"T": "CD3D+ CD4+"}) == {"T": {"CD3D": 1, "CD4": 1}}
        assert lists_in(var, {"T": "CD3+ CD4+ CD8A-"}) == {"T": {"CD3": 1, "CD4-1": 1, "CD8A-1": -1}}
    with pytest.warns(UserWarning, match="'CD3' as antibodies, but 'CD4' as genes"):
        found_in(var, {"T": "CD3+ CD3D+ CD4+"})


@pytest.mark.parametrize(("species", "prefix"), list(zip(SPECIES, ["ENSG", "ENSMUSG"], strict=True)))
def test_every_known_gene_has_an_id_of_its_own_and_stands_for_itself(species, prefix):
    ids = {row[species]: row[f"{species}_id"] for row in data_rows("genes.tsv") if row[species]}
    assert len(set(ids.values())) == len(ids)
    assert [symbol for symbol, id in ids.items() if not re.fullmatch(rf"{prefix}\d{{11}}", id)] == []
    assert [symbol for symbol in ids if set(known_genes(species).symbols(symbol)) != {symbol}] == []
