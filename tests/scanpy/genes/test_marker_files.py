"""Markers in files and tables as people save them, and `read_markers`."""

import datetime
import io
import json

import numpy as np
import pandas as pd
import pytest

from scap_scanpy import read_markers
from scap_scanpy._input.marker_entries import MOST_TYPES
from tests.scanpy.cells import assert_refused, no_warning
from tests.scanpy.genes.tissue import MARKERS, found_in, lists_in, names, truth

LISTS = {"B": ["MS4A1", "CD79A"], "CD4 T": ["CD3D", "IL7R", "CD8A-", "NKG7-"]}
ROWS = [("B", "MS4A1", 1), ("B", "CD79A", 1), ("CD4 T", "CD3D", 1), ("CD4 T", "IL7R", 1)]
ROWS += [("CD4 T", "CD8A", -1), ("CD4 T", "NKG7", -1)]
CLEAN = pd.DataFrame(ROWS, columns=["cell_type", "gene", "sign"])
PLAIN = CLEAN.to_csv(index=False)


def rows_of(markers):
    with no_warning():
        return sorted(read_markers(markers)[["cell_type", "gene", "sign"]].itertuples(index=False, name=None))


def with_signs(heading, present, absent):
    return CLEAN.drop(columns="sign").assign(**{heading: np.where(CLEAN["sign"] > 0, present, absent)})


TEXTS = {
    "plain.csv": PLAIN,
    "CAPITALS.CSV": PLAIN.replace("cell_type,gene,sign", "CELL TYPE , Genes,SIGN"),
    "from_excel.csv": "\ufeffTable S1. Markers,,\r\n,,\r\n" + PLAIN.replace("\n", "\r\n,,\r\n"),
    "bare_title.csv": "Markers of blood\n" + PLAIN,
    "blank_lines.tsv": "\n" + PLAIN.replace(",", "\t").replace("\n", "\n\n"),
    "spaces.csv": PLAIN.replace("B,CD79A", "B , CD79A "),
    "row_numbers.csv": CLEAN.to_csv(),
    "row_names_of_r.txt": CLEAN.to_csv(sep="\t", index_label=False),
    "other_headings.csv": with_signs("Regulation", "Up", "down-regulated")
    .set_axis(["kind", "hgnc", "how"], axis=1)
    .to_csv(index=False),
    "two_lists.csv": "Cell,Positive markers,Negative markers\nB,MS4A1 CD79A,\nCD4 T,CD3D; IL7R,CD8A NKG7\n",
    "named_lists.csv": 'Name,Markers\nB,"[MS4A1, CD79A]"\nCD4 T,CD3D+ IL7R+ CD8A- NKG7-\n',
    "numbered.csv": "Lineage,marker 1,marker 2,marker 3,marker 4\nB,MS4A1,CD79A\nCD4 T,CD3D,IL7R,CD8A-,NKG7-\n",
    "running_on.csv": "type,markers,,,\nB,MS4A1,CD79A,,\nCD4 T,CD3D,IL7R,CD8A-,NKG7-\n",
    "by_column.csv": "My markers,\nB,CD4 T\nMS4A1,CD3D\nCD79A,IL7R\n,CD8A-\n,NKG7-\n",
    "by_column_with_row_numbers.csv": ",B,CD4 T\n0,MS4A1,CD3D\n1,CD79A,IL7R\n2,,CD8A-\n3,,NKG7-\n",
    "gates.csv": ",MS4A1,CD79A,CD3D,IL7R,CD8A,NKG7\nB,+,++,,,,\nCD4 T,,,+,+,-,-\n",
    "matrix.csv": CLEAN.pivot(index="gene", columns="cell_type", values="sign").to_csv(),
    "sets.gmt": "".join("\t".join([name, "PTPRC", *genes]) + "\n\n" for name, genes in LISTS.items()),
    "lists.json": json.dumps(LISTS),
    "records.json": CLEAN.to_json(orient="records"),
}


@pytest.mark.parametrize("name", TEXTS)
def test_a_file_gives_the_clean_table(tmp_path, name):
    (tmp_path / name).write_bytes(TEXTS[name].encode())
    assert rows_of(tmp_path / name) == sorted(ROWS)


def test_a_workbook_or_a_compressed_table_gives_the_clean_table(tmp_path):
    CLEAN.to_excel(tmp_path / "low.xlsx", index=False, startrow=2, startcol=1)
    CLEAN.to_csv(tmp_path / "packed.tsv.gz", sep="\t", index=False)
    assert rows_of(tmp_path / "low.xlsx") == rows_of(str(tmp_path / "packed.tsv.gz")) == sorted(ROWS)


@pytest.mark.parametrize(
    "table",
    [
        read_markers(LISTS),
        with_signs("marker_type", "positive", "negative").astype("category"),
        with_signs("type", "+", "-").convert_dtypes(),
        pd.DataFrame.from_dict(LISTS, orient="index"),
        pd.DataFrame.from_dict({name: ["curated", *genes] for name, genes in LISTS.items()}, orient="index"),
        CLEAN.assign(strand=["+", "-"] * 3, note="curated"),
        CLEAN.set_index(["cell_type", "gene"]),
    ],
)
def test_a_table_gives_the_clean_table(table):
    assert rows_of(table) == sorted(ROWS)


@pytest.mark.parametrize(
    ("name", "contents", "cause"),
    [
        ("semicolons.csv", PLAIN.replace(",", ";"), "separator"),
        ("title_and_semicolons.csv", "Blood\n" + PLAIN.replace(",", ";"), "separator"),
        ("decimal_commas.csv", "cluster;gene;log2FC\nB;MS4A1;2\nB;CD3D;-1,5\n", "separator"),
        ("tabs.csv", PLAIN.replace(",", "\t"), "separator"),
        ("commas.tsv", PLAIN, "separator"),
        ("commas.gmt", "B,none,MS4A1\n", "separator"),
        ("no_header.csv", "B,MS4A1\nB,CD79A\nT,CD3D\nT,CD3E\n", "header of 'cell_type'"),
        ("rows_with_no_header.csv", "B,MS4A1,CD79A\nT,CD3D,CD3E\nNK,GNLY,NKG7\n", "header of 'cell_type'"),
        ("on_and_off.csv", "type,on,off\nB,MS4A1,CD3D\nT,CD3D,MS4A1\n", "header of 'cell_type'"),
        ("unquoted.csv", "type,markers\nB,MS4A1,CD79A\nT,CD3D,CD3E\n", "more fields"),
        ("unquoted_and_numbered.csv", "cluster,markers\n0,MS4A1,CD79A\n1,CD3D,CD3E\n", "more fields"),
        ("ragged.csv", "type,markers\nB,MS4A1\nT,CD3D,CD3E\n", "more fields"),
        ("merged_cells.csv", "type,gene\nB,MS4A1\n,CD79A\n", "merged cells"),
        ("odd_number.csv", "type,gene,log2FC\nB,MS4A1,n.d.\n", "'n.d.' in its column 'log2FC'"),
        ("utf16.tsv", PLAIN.encode("utf-16"), "UTF-8"),
        ("empty.csv", "", "empty"),
        ("text.xlsx", PLAIN, "not a .xlsx file"),
        ("broken.json", "{'B': 1}", "not a .json file"),
        ("old.xls", PLAIN, "ends in one of"),
    ],
)
def test_a_file_that_cannot_be_read_is_refused_with_the_cause(tmp_path, name, contents, cause):
    (tmp_path / name).write_bytes(contents if isinstance(contents, bytes) else contents.encode())
    with pytest.raises(ValueError, match=f"`markers` .*{cause}"):
        read_markers(tmp_path / name)


def test_a_workbook_of_several_sheets_is_not_read_in_part(tmp_path):
    with pd.ExcelWriter(tmp_path / "two.xlsx") as writer:
        for sheet in ("blood", "marrow"):
            CLEAN.to_excel(writer, sheet_name=sheet)
    with pytest.raises(ValueError, match="sheets 'blood', 'marrow'"):
        read_markers(tmp_path / "two.xlsx")


@pytest.mark.parametrize(
    "table",
    [
        with_signs("effect", 1.5, -0.5),
        with_signs("effect", "1,5", "-0,5"),
        with_signs("effect", True, False),
        with_signs("effect", "high", "low"),
        with_signs("effect", "yes", "No"),
        pd.DataFrame({"type": ["B", "T"], "genes": ["MS4A1", "CD3D"], "effect": ["CD3D, CD3E", "CD19"]}),
    ],
)
def test_an_unread_column_that_may_change_the_meaning_is_named(table):
    with pytest.warns(UserWarning, match="column 'effect', which was not read") as caught:
        read_markers(table)
    assert [one.filename for one in caught] == [__file__]


@pytest.mark.parametrize(
    ("heading", "raised", "lowered"), [("log2FC", 0.5, -2), ("avg_log2FC", "0,5", "-2,0"), ("Fold change", 2, 0.25)]
)
def test_lowered_genes_of_a_test_are_no_markers(heading, raised, lowered):
    assert rows_of(with_signs(heading, raised, lowered)) == sorted(ROWS[:4])


def test_the_genes_of_a_test_are_ranked_by_significance_before_fold_change():
    genes = [f"G{number}" for number in range(80)]
    table = pd.DataFrame({"p_val": np.logspace(-80, -3, 80), "avg_log2FC": np.linspace(1, 9, 80), "cluster": 0})
    assert list(read_markers(table.assign(gene=genes).set_axis(genes))["gene"]) == genes[:50]


def test_numbered_clusters_keep_their_names_beside_empty_rows():
    table = pd.read_csv(io.StringIO("gene,leiden\nMS4A1,0\n,\nCD3D,2\nCD3E,2\n"))
    assert list(read_markers(table)["cell_type"]) == ["0", "2", "2"]


def test_numbered_clusters_keep_their_names_in_the_index_of_a_matrix(tmp_path):
    matrix = pd.DataFrame({"MS4A1": [1, 0], "CD3D": [0, 1]}, [3, 7])
    matrix.to_csv(tmp_path / "matrix.csv")
    assert rows_of(matrix) == rows_of(tmp_path / "matrix.csv") == [("3", "MS4A1", 1), ("7", "CD3D", 1)]


def test_types_may_be_called_after_genes():
    table = pd.DataFrame({"subclass": ["Sst", "Sst", "Vip"], "mgi": ["Sst", "Lhx6", "Vip"]})
    wanted = [("Sst", "Lhx6", 1), ("Sst", "Sst", 1), ("Vip", "Vip", 1)]
    assert rows_of(table.set_axis(["type", "gene"], axis=1)) == wanted
    assert rows_of(pd.concat([table, table])) == wanted
    assert rows_of(pd.DataFrame({"Sst": ["Sst", "Lhx6"], "Vip": ["Vip", None]})) == wanted


def test_a_gene_that_became_a_date_is_explained():
    table = pd.DataFrame({"type": "B", "gene": ["MS4A1", datetime.datetime(2025, 9, 1)]})
    with pytest.warns(UserWarning, match="'2025-09-01'.*spreadsheet"):
        assert lists_in(["MS4A1"], table) == {"B": {"MS4A1": 1}}


def test_types_that_differ_only_in_letter_case_are_pointed_out():
    with pytest.warns(UserWarning, match="'B cell', 'b cell', which differ only"):
        found_in(["MS4A1", "CD79A"], pd.DataFrame({"type": ["B cell", "b cell"], "gene": ["MS4A1", "CD79A"]}))


def test_rows_of_the_other_species_serve_only_a_type_that_has_no_others():
    table = pd.DataFrame({"species": ["Mm Hs", "Mm", "Mm"], "type": ["B", "B", "T"], "gene": ["CD19", "CD2", "CD3D"]})
    assert lists_in(["CD19", "CD2", "CD3D"], table) == {"B": {"CD19": 1}, "T": {"CD3D": 1}}


def test_a_whole_database_may_lack_genes_and_types_without_a_warning():
    genes = [f"G{number}" for number in range(120)]
    with no_warning():
        found = found_in(genes[:90], pd.DataFrame({"type": np.arange(120) // 2, "gene": genes}))
    assert found.missing == genes[90:] and len(found.n_listed) == 45


def test_too_many_types_are_refused(query):
    assert_refused(query, "5,001 types", markers=dict.fromkeys(range(MOST_TYPES + 1), "Gene0"))


def test_cells_are_named_from_a_file(query, tmp_path):
    read_markers(MARKERS).to_excel(tmp_path / "markers.xlsx")
    assert names(query, markers=tmp_path / "markers.xlsx") == truth(query)
    with pytest.raises(FileNotFoundError, match="`markers` is the file"):
        names(query, markers=tmp_path / "other.xlsx")
