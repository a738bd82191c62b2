"""CSV files, as we write them and as spreadsheets hand them back."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from napari.layers import Labels, Points, Tracks

from scap_napari import cluster_layer, export_table, load_table

PIXELS = np.array([[0, 1, 2], [5_000_000_001, 0, 0]])
ROWS = [
    ["label", "area", "scap_label"],
    ["1", "1234.5", "früh; spät"],
    ["2", "-2.5e-07", ""],
    ["5000000001", "7", "007"],
]


def as_csv(rows, delimiter=",", decimal="."):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows([[cell.replace(".", decimal) for cell in row] for row in rows])
    return text.getvalue()


def loaded(tmp_path, content, layer=None):
    layer = Labels(PIXELS) if layer is None else layer
    path = tmp_path / "table.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    load_table(layer, path)
    return layer.features


def test_a_new_session_gets_everything_back(labels, tmp_path):
    labels.features = labels.features.assign(scap_label=["z, 分裂"] * 3 + [""] * 114 + ["NA"] * 3, ok=True)
    cluster_layer(labels, ["a", "b", "c"], n_clusters=3)
    export_table(labels, tmp_path / "cells.csv")
    again = Labels(labels.data)
    load_table(again, tmp_path / "cells.csv")
    pd.testing.assert_frame_equal(again.features, labels.features, check_exact=True)
    assert len({tuple(again.get_color(label)) for label in range(1, 121)}) == 3


@pytest.mark.parametrize(
    "content",
    [
        as_csv(ROWS),
        as_csv(ROWS).encode("utf-8-sig"),
        as_csv(ROWS, "\t").encode("utf-16"),
        as_csv(ROWS).encode("utf-16-be"),
        as_csv(ROWS, ";", ","),
        as_csv(ROWS, ",", ","),
        as_csv(ROWS, ";", ",").replace("1234,5", "1.234,5").replace("5000000001", "5.000.000.001"),
        "sep=;\n" + as_csv(ROWS, ";"),
        as_csv(ROWS).replace("\r\n", "\r"),
        as_csv([[], *ROWS[:2], ["", "", ""], [], *ROWS[2:], ["", "", ""]], ";", ","),
        as_csv([["Nuclei, plate 3", "", ""], ["label"], [], *ROWS], ";", ","),
        as_csv([["", *row, ""] for row in ROWS]),
        as_csv([[" Label ", "area", "SCAP Label"], *ROWS[1:]]),
    ],
    ids=[
        "plain",
        "bom",
        "utf16",
        "utf16-unmarked",
        "semicolons",
        "quoted-commas",
        "thousands",
        "sep",
        "mac",
        "empty-rows",
        "title",
        "margins",
        "case",
    ],
)
@pytest.mark.filterwarnings("error::UserWarning")
def test_what_a_spreadsheet_saved_is_read(content, tmp_path):
    table = loaded(tmp_path, content)
    assert list(table["label"]) == [1, 2, 5_000_000_001]
    assert list(table["area"]) == [1234.5, -2.5e-07, 7]
    assert list(table["scap_label"]) == ["früh; spät", "", "007"]


def test_a_legacy_encoding_is_read_and_the_guess_is_said(tmp_path):
    with pytest.warns(UserWarning, match="cp1252.*'früh'"):
        assert loaded(tmp_path, as_csv(ROWS, ";", ",").encode("cp1252"))["scap_label"][0] == "früh; spät"


def test_an_ambiguous_number_follows_the_rest_of_the_file_or_is_pointed_out(tmp_path):
    assert loaded(tmp_path, "label;area;mean\n1;1.234;0,5\n")["area"][0] == 1234
    assert loaded(tmp_path, "label;area;mean\n1;1.234;0.5\n")["area"][0] == 1.234
    with pytest.warns(UserWarning, match="'1,234' in line 2.*read as 1.234"):
        assert loaded(tmp_path, "label;area\n1;1,234\n")["area"][0] == 1.234


def test_a_stray_word_among_numbers_is_pointed_out(tmp_path):
    with pytest.warns(UserWarning, match="'area' was loaded as text.*line 3.*'about 7'"):
        assert list(loaded(tmp_path, "label,area\n1,5\n2,about 7\n")["area"]) == ["5", "about 7"]


def test_a_row_of_totals_is_skipped_with_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="Skipped 1 row.*line 5"):
        assert len(loaded(tmp_path, as_csv([*ROWS, ["Total", "1241.5", ""]]))) == 3


@pytest.mark.parametrize("name", ["=1+1", "+ve", "-ve", "@home", "'=quoted", "'plain", "=two\nlines"])
def test_a_name_is_never_a_formula_and_comes_back_unchanged(name, tmp_path):
    layer = Labels(PIXELS, features=pd.DataFrame({"label": [1], name: [-1.5], "scap_label": [name], "scap": [name]}))
    export_table(layer, tmp_path / "table.csv")
    with (tmp_path / "table.csv").open(encoding="utf-8-sig", newline="") as file:
        cells = [cell for row in csv.reader(file) for cell in row]
    assert [cell for cell in cells if cell[0] in "=+-@"] == ["-1.5"]
    table = loaded(tmp_path, (tmp_path / "table.csv").read_bytes())
    assert list(table.loc[0, [name, "scap_label", "scap"]]) == [-1.5, name, name]


def test_a_partial_file_changes_only_its_own_rows_and_columns(labels, blobs, tmp_path):
    labels.features = labels.features.assign(scap_label="old", kind=pd.Categorical(["u", "v"] * 60))
    with pytest.warns(UserWarning, match="changed the name of 1 object, from 'old'"):
        table = loaded(tmp_path, "label,scap_label,kind\n3,new,w\n1,,v\n", labels)
    assert list(table["scap_label"][:4]) == ["old", "old", "new", "old"]
    assert list(table["kind"][:4]) == ["v", "v", "w", "v"] and table["kind"].dtype == "category"
    pd.testing.assert_frame_equal(table[["a", "b", "c"]], blobs)


@pytest.mark.parametrize("kind", [Points, Tracks])
def test_rows_sorted_in_a_spreadsheet_find_their_objects(kind, blobs, grid, tmp_path):
    data = np.column_stack([np.arange(120) % 3, np.arange(120), grid])
    layer = kind(data, features=blobs)
    export_table(layer, tmp_path / "table.csv")
    text = pd.read_csv(tmp_path / "table.csv", dtype=str).sort_values("a").to_csv(index=False)
    assert list(loaded(tmp_path, text, kind(data))["a"]) == list(layer.features["a"])


def test_several_layers_share_one_file(points, labels, tmp_path):
    cluster_layer([points, labels], n_clusters=3)
    export_table([points, labels], tmp_path / "both.csv")
    again = [Labels(labels.data, name="cells"), Points(points.data, name="spots")]
    load_table(again, tmp_path / "both.csv")
    pd.testing.assert_frame_equal(again[0].features, labels.features, check_like=True)
    pd.testing.assert_frame_equal(again[1].features, points.features, check_like=True)
    with pytest.raises(ValueError, match=r"no rows for the layer 'other'.*'spots', 'cells'"):
        load_table(Points(points.data, name="other"), tmp_path / "both.csv")


def test_a_time_lapse_comes_back_by_frame(draw, groups, tmp_path):
    layer = Labels(np.stack([draw(), draw(sizes=groups[::-1])]))
    cluster_layer(layer, ["area"], time_lapse=True)
    export_table(layer, tmp_path / "table.csv")
    table = loaded(tmp_path, (tmp_path / "table.csv").read_bytes(), Labels(layer.data))
    pd.testing.assert_frame_equal(table, layer.features)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("\n\n", "is empty"),
        ("label,a\n", "no rows"),
        (b"PK\x03\x04\x14\x00", "workbook"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\0\x01", "not a text file"),
        ("a,b\n1,2\n", "no 'index' or 'label' column"),
        ("label,a\n1,2\n1,3\n", "several rows for label 1"),
        ("label,a\n900,2\n", "None matches"),
        ("label,a\n1,2\n2,oops\n", "Line 3.*'oops' under 'a'"),
        ("label,a\n1,2\n2,3,5\n", "Line 3.*more cells"),
        ("label,a,a\n1,2,3\n", "two columns named 'a'"),
        ('label,scap_label\n1,"open\n2,x\n', "stray quote"),
    ],
)
def test_a_bad_file_is_explained_and_changes_nothing(content, words, labels, tmp_path):
    before = labels.features.copy()
    with pytest.raises(ValueError, match=words):
        loaded(tmp_path, content, labels)
    pd.testing.assert_frame_equal(labels.features, before)


def test_a_table_of_another_length_is_refused_for_points(points, tmp_path):
    with pytest.raises(ValueError, match=r"1 row, but.*120 objects"):
        loaded(tmp_path, "scap_row,a\n0,1\n", points)


def test_a_missing_file_or_folder_is_explained(labels, tmp_path):
    with pytest.raises(OSError, match="cannot be read"):
        load_table(labels, tmp_path / "absent.csv")
    with pytest.raises(OSError, match="cannot be written"):
        export_table(labels, tmp_path / "absent" / "table.csv")
    assert not list(tmp_path.iterdir())
