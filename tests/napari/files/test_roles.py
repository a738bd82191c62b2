"""What a loaded table's columns are taken for, and how a person corrects that."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from napari.components import ViewerModel
from napari.layers import Labels, Points
from npe2 import PluginManager

from scap_napari import cluster_layer, export_classes, export_table, load_table
from scap_napari._files.spots import get_reader
from scap_napari._layers.known import known_names
from scap_napari._layers.objects import looks_like_time_lapse

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::pandas.errors.PerformanceWarning")
DATA = Path(__file__).with_name("data")
IDS = np.random.default_rng(0).permutation(120) + 1
NOISE = np.random.default_rng(1).normal(size=120)


def opened(path):
    PluginManager.instance().discover()  # Only a real viewer does this by itself.
    return ViewerModel().open(path, plugin="scap-clustering")


@pytest.fixture
def save(tmp_path):
    def save(table, name="table.csv", **options):
        pd.DataFrame(table).to_csv(tmp_path / name, index=False, **options)
        return tmp_path / name

    return save


@pytest.fixture
def tracked(tmp_path):
    """Six spots in five frames, under four rows of header, with a z of 0."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"LABEL": [f"ID{n}" for n in range(30)], "ID": range(100, 130), "QUALITY": rng.random(30)})
    table[["POSITION_X", "POSITION_Y"]] = np.tile(rng.uniform(0, 90, (6, 2)), (5, 1)) + rng.normal(0, 0.1, (30, 2))
    table = table.assign(POSITION_Z=0.0, FRAME=np.repeat(range(5), 6))
    keys, *rows = table.to_csv(index=False).splitlines()
    more = ["Label,Spot ID,Quality,X,Y,Z,Frame"] * 2 + [",,(quality),(micron),(micron),(micron),"]
    (tmp_path / "spots.csv").write_text("\n".join([keys, *more, *rows]))
    return table, tmp_path / "spots.csv"


@pytest.mark.parametrize("name", ["Object", "CellNb", "Zelle"])
def test_ids_are_found_by_their_values(name, draw, save):
    layer = Labels(draw())
    roles = load_table(layer, save({"count": IDS[:100] % 7 + 1, name: IDS[:100], "CD3": IDS[:100] % 9 / 2}))
    assert roles == {"count": "feature", name: "id", "CD3": "feature"}
    assert list(layer.features["CD3"]) == list(layer.features["index"] % 9 / 2)


def test_places_and_directions_are_no_features_under_any_name(draw, grid, save):
    y, x = grid[IDS - 1].T
    table = {"label": IDS, "Zelle": IDS, "rostral": 0.3 * x - 0.1 * y, "Warp_X": x**2, "Warp_Y": y**2, "CD3 z": NOISE}
    table |= dict.fromkeys(["FeretAngle", "AreaShape_Orientation", "ELLIPSE_THETA", "AngularSecondMoment"], NOISE)
    roles = load_table(Labels(draw()), save(table))
    assert [name for name in roles if roles[name] == "feature"] == ["CD3 z", "AngularSecondMoment"]


@pytest.mark.parametrize("pattern", ["{}_position", "Atlas {} mm", "{} [nm]", "Cell {} Position"])
def test_any_pair_of_x_and_y_places_the_rows(pattern, points, grid, save):
    table = {pattern.format("X"): grid[IDS - 1, 1], pattern.format("Y"): grid[IDS - 1, 0], "row_number": IDS}
    load_table(points, save(table))
    assert list(points.features["row_number"]) == list(range(1, 121))


def test_stated_roles_outrank_the_guesses_and_outlast_an_export(draw, groups, save, tmp_path, same_partition):
    kinds = groups[IDS - 1]
    table = {"label": kinds + 1, "cell": IDS, "angle": 30 * kinds + NOISE, "batch": 50 * NOISE[::-1]}
    layer, again = Labels(draw()), Labels(draw())
    load_table(layer, save(table), roles={"cell": "id", "angle": "feature", "batch": "ignore"})
    assert list(layer.features["index"]) == list(IDS) and list(layer.features["label in file"]) == list(kinds + 1)
    export_table(layer, tmp_path / "export.csv")
    roles = load_table(again, tmp_path / "export.csv")
    assert [name for name in roles if roles[name] == "feature"] == ["angle"]
    cluster_layer(again, n_clusters=3)
    assert same_partition(again.features["scap"], kinds)


@pytest.mark.parametrize(
    ("roles", "words"),
    [
        ({"absent": "id"}, "'absent', which the file lacks"),
        ({"a": "name"}, "Choose among 'id'"),
        ({"note": "feature"}, "holds text"),
        ({"a": "id"}, "whole numbers"),
        (["a"], "Pass a dict"),
    ],
)
def test_a_role_that_cannot_hold_is_explained(roles, words, draw, save):
    with pytest.raises((ValueError, TypeError), match=f"`roles`.*{words}"):
        load_table(Labels(draw()), save({"label": IDS, "a": NOISE, "note": "x"}), roles=roles)


@pytest.mark.parametrize(
    ("column", "values", "names"),
    [
        ("User Label", [0, 1, 2], ["", "1", "2"]),
        ("kind", ["0", "0", "big"], ["", "", "big"]),
        ("kind", ["0", "big", "big"], ["0", "big", "big"]),
        ("kind", [0, 0, 1], ["0", "0", "1"]),
    ],
)
def test_a_zero_that_fills_the_gaps_is_no_class(column, values, names):
    assert list(known_names(pd.DataFrame({column: values}), column)) == names


def test_labels_among_zeros_and_an_empty_column_load_quietly(draw, save):
    table = {"label": IDS, "User Label": ["big"] * 3 + ["0"] * 117, "Name": "", "a": NOISE}
    roles = load_table(Labels(draw()), save(table))
    assert roles == {"label": "id", "User Label": "label", "Name": "ignore", "a": "feature"}


@pytest.mark.parametrize("delimiter", [";", "\t"])
def test_three_decimals_are_not_thousands(delimiter, draw, save):
    layer, means = Labels(draw()), (500 + 50 * NOISE).round(3)
    with pytest.warns(UserWarning, match=f"was read as {means[0]:g}"):
        load_table(layer, save({"label": IDS, "Mean": means}, sep=delimiter, float_format="%.3f"))
    assert list(layer.features["Mean"]) == list(means)


def test_a_wide_table_loads_and_runs_quietly(draw, save):
    layer = Labels(draw())
    load_table(layer, save({"label": IDS} | {f"bin {n}": np.roll(NOISE, n) for n in range(110)}))
    assert len(cluster_layer(layer).labels) == 120


def test_a_flat_time_lapse_under_four_header_rows_finds_its_points(tracked):
    table, path = tracked
    layer = Points(table[["FRAME", "POSITION_Y", "POSITION_X"]].to_numpy()[::-1])
    load_table(layer, path)
    assert list(layer.features["QUALITY"]) == list(table["QUALITY"][::-1])


def test_a_table_of_spots_opens_as_points(tracked):
    table, path = tracked
    (layer,) = opened(path)
    np.testing.assert_array_equal(layer.data, table[["FRAME", "POSITION_Y", "POSITION_X"]])
    assert looks_like_time_lapse(layer) and list(layer.features["QUALITY"]) == list(table["QUALITY"])
    assert [name for name, role in layer.metadata["scap_roles"].items() if role == "feature"] == ["QUALITY"]


def test_our_export_opens_as_points_and_a_table_without_places_is_left_to_other_readers(points, save, tmp_path):
    export_table(points, tmp_path / "ours.csv")
    (layer,) = opened(tmp_path / "ours.csv")
    np.testing.assert_array_equal(layer.data, points.data)
    pd.testing.assert_frame_equal(layer.features, points.features)
    with pytest.warns(UserWarning, match="no table of spots"):
        assert get_reader(str(save({"a": NOISE}))) is None


def test_an_export_of_format_2_loads_and_a_newer_one_is_refused(tmp_path):
    pixels = np.repeat([[1, 0, 2]], 2, axis=0)
    layer = Labels(pixels)
    assert load_table(layer, DATA / "labels_format_2.csv")["angle"] == "feature"
    export_table(layer, tmp_path / "again.csv")
    assert json.loads(pd.read_csv(tmp_path / "again.csv")["scap_about"][0])["channels"] == ["GFP", "RFP"]
    newer = (DATA / "labels_format_2.csv").read_text("utf-8").replace('version"": 2', 'version"": 3')
    (tmp_path / "newer.csv").write_text(newer, "utf-8")
    with pytest.raises(ValueError, match="newer format"):
        load_table(Labels(pixels), tmp_path / "newer.csv")


def test_classes_are_exported_as_an_image_frame_by_frame(tmp_path):
    table = {"frame": [0, 0, 1], "label": [5_000_000_001, 2, 2], "scap_label": ["früh", "spät", "früh"]}
    layer = Labels(np.array([[[5_000_000_001, 0, 2]]] * 2), features=table)
    layer.metadata["scap_colors"] = {"früh": "red", "spät": "#0000ff"}
    export_classes(layer, tmp_path / "classes.tif")
    for path in (tmp_path / "classes.tif", DATA / "classes_1.tif"):
        with tifffile.TiffFile(path) as file:
            assert file.asarray().tolist() == [[[1, 0, 2]], [[0, 0, 1]]]
            assert file.pages[0].colormap[:, 1:3].T.tolist() == [[65535, 0, 0], [0, 0, 65535]]
            stored = file.shaped_metadata[0]
            assert (stored["format_version"], stored["classes"]) == (1, {"1": "früh", "2": "spät"})


def test_only_a_labels_layer_with_classes_gives_an_image(points, labels, tmp_path):
    with pytest.raises(TypeError, match="Only a Labels layer"):
        export_classes(points, tmp_path / "classes.tif")
    with pytest.raises(ValueError, match="no classes"):
        export_classes(labels, tmp_path / "classes.tif")
