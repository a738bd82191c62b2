"""Rows find their objects: in our exports, old and new, and in other tools' tables."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from napari.layers import Labels, Points
from skimage.draw import ellipse
from skimage.measure import regionprops_table

from scap_napari import cluster_layer, export_table, load_table
from scap_napari._layers.columns import measurement_columns

DATA = Path(__file__).with_name("data")
pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:Left out of the clustering")


def field(seed=0):
    """Thirty ellipses at irregular places. Their ids are in no order."""
    rng, pixels = np.random.default_rng(seed), np.zeros((200, 240), dtype=int)
    for label, cell in enumerate(rng.permutation(30), 1):
        centre = 20 + 40 * np.array(divmod(cell, 6)) + rng.uniform(-9, 9, 2)
        pixels[ellipse(*centre, *rng.uniform(4, 10, 2))] = label
    return pixels


def facts(pixels):
    table = pd.DataFrame(regionprops_table(pixels, properties=["label", "area", "centroid"]))
    return table.set_axis(["id", "area", "y", "x"], axis=1).assign(mean=lambda table: 10.5 * table["id"])


def fiji(t):
    t = t.sort_values("y")  # Analyze Particles numbers the objects anew, from the top.
    columns = {" ": range(1, len(t) + 1), "Label": "a.tif", "Area": t.area, "Mean": t["mean"]}
    return pd.DataFrame(columns | {"X": t.x + 0.5, "Y": t.y + 0.5, "BX": t.x // 1, "Slice": 1}).to_csv(index=False)


def cellprofiler(t):
    columns = {"ImageNumber": 1, "ObjectNumber": t.id, "AreaShape_Area": t.area, "Mean": t["mean"]}
    return pd.DataFrame(columns | {"Location_Center_X": t.x, "Location_Center_Y": t.y, "Location_Center_Z": 0}).to_csv(
        index=False
    )


def qupath(t):
    columns = {"Image": "a.tif", "Object ID": [f"f{i}-c" for i in t.id], "Classification": "Tumor", "Mean": t["mean"]}
    microns = {"Centroid X µm": 0.65 * (t.x + 0.5), "Centroid Y µm": 0.65 * (t.y + 0.5), "Nucleus: Area": 0.42 * t.area}
    return pd.DataFrame(columns | microns).to_csv(index=False, sep="\t")


def ilastik(t):
    columns = {
        "object_id": t.id - 1,
        "timestep": 0,
        "labelimage_oid": t.id,
        "Size in pixels": t.area,
        "Mean": t["mean"],
    }
    return pd.DataFrame(columns | {"Center of the object_0": t.x, "Center of the object_1": t.y}).to_csv(index=False)


TOOLS = [fiji, cellprofiler, qupath, ilastik]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table.csv"


@pytest.fixture
def load(path):
    def load(layer, text):
        path.write_text(text, encoding="utf-8")
        load_table(layer, path)
        return layer.features

    return load


@pytest.fixture
def taught():
    layer = Labels(field(), features={"index": [1, 2], "scap_label": ["x", "y"]})
    cluster_layer(layer, intensity_image=field() * 2.0)
    return layer


def rename(layer, **names):
    ids = layer.features["label"].map("n{}".format)
    layer.features = layer.features.assign(scap_label=ids.map(names).fillna(layer.features["scap_label"]))


@pytest.mark.parametrize("tool", TOOLS)
def test_a_tools_rows_find_their_objects_and_only_measurements_are_features(tool, load):
    table = load(Labels(field()), tool(facts(field()).sample(frac=1, random_state=0)))
    assert len(table) == 30 and list(table["Mean"]) == list(10.5 * table["index"])
    assert len(measurement_columns([table])) == 2


@pytest.mark.parametrize("tool", TOOLS)
def test_a_tools_rows_find_their_points(tool, load):
    known = facts(field())
    assert list(load(Points(known[["y", "x"]].to_numpy()), tool(known[::-1]))["Mean"]) == list(known["mean"])


@pytest.mark.parametrize("tool", TOOLS)
def test_a_tools_table_joins_our_own(tool, load, taught):
    table = load(taught, tool(facts(field())[::-1]))
    assert list(table["Mean"]) == list(10.5 * table["label"]) and list(table["scap_label"][:3]) == ["x", "y", ""]


@pytest.mark.parametrize("tool", TOOLS)
def test_a_tools_table_of_another_image_is_refused(tool, load):
    layer = Labels(field())
    with pytest.raises(ValueError, match="not those of the objects"):
        load(layer, tool(facts(field(1))))
    assert layer.features.empty


def test_a_few_rows_in_microns_are_placed_through_the_layers_scale(load):
    table = load(Labels(field(), scale=(0.65, 0.65)), qupath(facts(field())[:5]))
    assert list(table["index"]) == [1, 2, 3, 4, 5]


def test_a_table_without_centroids_is_checked_by_area(load):
    assert len(load(Labels(field()), facts(field())[["id", "area"]].to_csv(index=False))) == 30
    with pytest.warns(UserWarning, match="another size.*another image"):
        load(Labels(field()), facts(field(1))[["id", "area"]].to_csv(index=False))


def test_fijis_row_numbers_serve_as_ids_where_the_areas_agree(load):
    text = " ,Area\n" + facts(field())[["id", "area"]].to_csv(index=False, header=False)
    assert list(load(Labels(field()), text)["index"]) == list(range(1, 31))


def test_the_right_image_is_taken_from_a_table_of_several(load):
    second = cellprofiler(facts(field())).replace("\n1,", "\n2,").split("\n", 1)[1]
    with pytest.warns(UserWarning, match="2 images. Those with ImageNumber '2'"):
        table = load(Labels(field()), cellprofiler(facts(field(1))) + second)
    assert list(table["AreaShape_Area"]) == list(facts(field())["area"])


def test_cellprofilers_two_header_rows_are_read(load):
    table = load(Labels(field()), "Image,Nuclei,Nuclei,Cells\nImageNumber,ObjectNumber,Mean,Mean\n1,7,0.5,0.25\n")
    assert list(table.loc[0, ["index", "Mean", "Cells_Mean"]]) == [7, 0.5, 0.25]


@pytest.mark.parametrize(("column", "first"), [("timestep", 0), ("Slice", 1), ("Frame", 1)])
def test_a_tools_time_lapse_is_matched_by_frame(column, first, load):
    rows = pd.concat([facts(field(n)).assign(**{column: n + first, "truth": n}) for n in (1, 0)])
    table = load(Labels(np.stack([field(0), field(1)]), axis_labels=("t", "y", "x")), rows.to_csv(index=False))
    assert len(table) == 60 and list(table["frame"]) == list(table["truth"]) and table["index"].equals(table["id"])


def test_rows_with_nothing_to_go_by_are_taken_in_order_with_a_warning(load):
    with pytest.warns(UserWarning, match="taken in their order"):
        assert list(load(Points([[0, 0], [5, 5]]), "a,b\n1,2\n3,4\n")["a"]) == [1, 3]


def test_points_are_matched_by_ids_that_they_share_with_the_file(load):
    layer = Points([[0, 0], [5, 5]], features={"label": [7, 9]})
    assert list(load(layer, "label,a\n9,1\n7,3\n")["a"]) == [3, 1]


def test_a_workbook_is_read_from_its_sheet_of_objects(tmp_path):
    known = facts(field()).rename(columns={"id": "label"}).assign(scap_label=["007"] + [""] * 29, third=1 / 3)
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"note": ["plate 3"]}).to_excel(book, sheet_name="about")
        known.to_excel(book, sheet_name="nuclei", startrow=2)
    layer = Labels(field())
    with pytest.warns(UserWarning, match="'nuclei' was loaded"):
        load_table(layer, tmp_path / "book.xlsx")
    pd.testing.assert_frame_equal(layer.features[list(known)], known, check_dtype=False)


def test_an_older_export_only_fills_in_names(taught, path):
    export_table(taught, path)
    rename(taught, n1="newer", n2="", n3="added")
    with pytest.warns(UserWarning, match="another name for 1 object, and the layer's names were kept"):
        load_table(taught, path)
    assert list(taught.features["scap_label"][:4]) == ["newer", "y", "added", ""]


def test_names_that_were_typed_into_an_export_count(taught, path, load):
    export_table(taught, path)
    edited = pd.read_csv(path).assign(scap_label=["typed", ""] + [""] * 28)
    with pytest.warns(UserWarning, match="changed the name of 2 objects"):
        assert list(load(taught, edited.to_csv(index=False))["scap_label"][:2]) == ["typed", ""]


def test_an_export_is_refused_by_another_image_and_finds_renumbered_objects(taught, path):
    export_table(taught, path)
    with pytest.raises(ValueError, match="not those of the objects"):
        load_table(Labels(field(1)), path)
    layer = Labels(np.where(field() > 0, 31 - field(), 0))
    with pytest.warns(UserWarning, match="The places were trusted"):
        load_table(layer, path)
    cluster_layer(layer)
    assert list(layer.features["scap_label"][-2:]) == ["y", "x"] and layer.features["intensity_mean"][29] == 2


def test_an_export_finds_points_after_some_were_deleted_and_is_refused_by_others(points, blobs, grid, path):
    export_table(points, path)
    fewer = Points(grid[10:])
    with pytest.warns(UserWarning, match="Skipped 10 rows"):
        load_table(fewer, path)
    assert list(fewer.features["a"]) == list(blobs["a"][10:])
    with pytest.raises(ValueError, match="not those of the objects"):
        load_table(Points(grid + 5), path)


def test_after_a_reload_painted_objects_are_measured_again(taught, path):
    export_table(taught, path)
    layer = Labels(field())
    load_table(layer, path)
    layer.brush_size = 24
    layer.paint(facts(field()).loc[0, ["y", "x"]].to_numpy(dtype=float), 1)
    with pytest.warns(UserWarning, match="1 object.*theirs were emptied"), pytest.warns(match="estimated"):
        cluster_layer(layer)
    assert layer.features["area"][0] == (layer.data == 1).sum() and layer.features["scap_label"][0] == "x"
    np.testing.assert_array_equal(layer.features["intensity_mean"][:2], [np.nan, 4])
    cluster_layer(layer, intensity_image=layer.data * 3.0)
    assert list(layer.features["intensity_mean"][:2]) == [3, 6]


def test_exports_of_the_first_release_load_whole():
    pixels = np.zeros((40, 60), dtype=int)
    for n in range(12):
        y, x = 2 + 13 * (n // 4), 2 + 14 * (n % 4)
        pixels[y : y + 3 + n % 3 * 3, x : x + 4 + n // 2] = 2 * n + 1
    labels, points = Labels(pixels), Points(np.arange(12.0).reshape(6, 2))
    for layer, name in ((labels, "labels_0.1.0.csv"), (points, "points_0.1.0.csv")):
        load_table(layer, DATA / name)
        saved = pd.read_csv(DATA / name).drop(columns="scap_row", errors="ignore")
        assert list(layer.features) == list(saved) and list(layer.features["scap_id"]) == list(saved["scap_id"])
        numbers = saved.select_dtypes(float)
        np.testing.assert_allclose(layer.features[list(numbers)], numbers)
    assert list(labels.features["scap_label"][:3]) == ["=small", "", "früh"]
    assert list(points.features["scap_label"]) == ["low", "", "", "high", "", ""]
    labels.data_setitem((np.array([5]), np.array([2])), 1)
    cluster_layer(labels, intensity_image=pixels)
    assert labels.features["area"][0] == 13


def test_decimal_commas_are_not_taken_for_delimiters(load):
    table = facts(field()).assign(area=lambda t: t.area + 0.001)[["area", "x", "y", "mean"]]
    loaded = load(Labels(field()), table.to_csv(index=False, sep=";", decimal=","))
    assert list(loaded["mean"]) == list(10.5 * loaded["index"])


def test_a_row_without_its_centroid_goes_by_its_number_if_all_the_others_could(load):
    table = facts(field()).rename(columns={"id": " "})
    table.loc[3, "x"] = np.nan
    assert list(load(Labels(field()), table.to_csv(index=False))["index"]) == list(range(1, 31))
