"""Names stay on their objects, and measurements stay true, whatever else happens to a layer."""

import numpy as np
import pandas as pd
import pytest
import zarr
from napari.layers import Image, Labels, Points, Shapes, Tracks
from skimage.segmentation import expand_labels

from scap_napari import cluster_layer, export_table

pytestmark = pytest.mark.filterwarnings("ignore:Left out of the clustering")
NAMES = {14: "small", 61: "middle", 101: "large"}


def names(layer):
    table = layer.features
    ids = table.get("index", table.get("label", table.index))
    return {one: name for one, name in zip(ids, table["scap_label"], strict=True) if name}


@pytest.fixture
def taught(draw):
    layer = Labels(draw(), features={"index": list(NAMES), "scap_label": list(NAMES.values())})
    cluster_layer(layer)
    return layer


@pytest.fixture
def spots(points, blobs):
    points.features = blobs.assign(scap_label=[NAMES.get(row, "") for row in range(120)])
    cluster_layer(points)
    return points


@pytest.mark.filterwarnings("error:.*name")
@pytest.mark.parametrize(
    "table",
    [
        lambda t: t[::-1],
        lambda t: t[:50],
        lambda t: t.drop(columns="label"),
        lambda t: pd.DataFrame(),
        lambda t: t.assign(scap_label=np.nan),
    ],
    ids=["reordered", "partial", "no-ids", "empty", "blank"],
)
def test_names_outlive_another_tools_table(table, taught, blobs, tmp_path):
    for _ in range(2):
        taught.features = table(blobs.assign(label=range(1, 121)))
    export_table(taught, tmp_path / "table.csv")
    assert names(taught) == NAMES


def test_names_written_in_place_or_after_the_new_table_count_too(taught, blobs):
    taught.features.loc[0, "scap_label"] = "first"
    taught.features = blobs
    taught.features = blobs.assign(scap_label=[""] * 13 + ["renamed"] + [""] * 106)
    cluster_layer(taught)
    assert names(taught) == NAMES | {1: "first", 14: "renamed"}


def test_names_outlive_an_old_copy_of_the_table_that_a_tool_has_added_to(taught):
    copy = taught.features.copy()
    taught.features = copy.assign(scap_label=["first", *copy["scap_label"][1:]])
    taught.features = copy.assign(UMAP0=0.5)
    cluster_layer(taught)
    assert names(taught) == NAMES | {1: "first"}


def test_a_segmentation_that_keeps_its_ids_and_places_is_still_pointed_out(taught, draw, groups):
    taught.data = draw(sizes=groups[::-1])
    with pytest.warns(UserWarning, match="segmentation.*names stay"):
        cluster_layer(taught)
    assert names(taught) == NAMES


def test_a_script_can_still_take_names_off(taught):
    taught.features = taught.features.assign(scap_label="")
    cluster_layer(taught)
    assert names(taught) == {}


@pytest.mark.parametrize("kind", [Points, Shapes, Tracks])
def test_other_layers_keep_their_names_too(kind, blobs, grid):
    data = {Points: grid, Shapes: [[at - 2, at + 2] for at in grid], Tracks: np.c_[range(120), np.zeros(120), grid]}
    layer = kind(data[kind], features=blobs.assign(scap_label=[NAMES.get(row, "") for row in range(120)]))
    cluster_layer(layer)
    layer.features = blobs
    cluster_layer(layer)
    assert names(layer) == NAMES


@pytest.mark.parametrize("how", ["replaced", "grown", "in place", "finer"])
def test_names_follow_their_objects_into_a_new_segmentation(how, taught, draw):
    taught.features["note"] = taught.features["label"].astype(str)
    renumbered = draw(range(120, 0, -1))
    if how == "in place":
        taught.data[...] = renumbered
    elif how == "finer":
        taught.data, taught.scale = renumbered.repeat(2, axis=0).repeat(2, axis=1), (0.5, 0.5)
    else:
        taught.data = expand_labels(renumbered, int(how == "grown"))
    with pytest.warns(UserWarning, match="segmentation.*3 names went to the objects at the same places"):
        cluster_layer(taught)
    assert names(taught) == {121 - label: name for label, name in NAMES.items()}
    assert list(taught.features["note"].astype(int)) == list(121 - taught.features["label"])


@pytest.mark.parametrize("table_first", [False, True])
def test_a_tool_may_set_both_the_segmentation_and_its_table(table_first, taught, draw, blobs):
    changes = [("data", draw(range(120, 0, -1))), ("features", blobs.assign(label=range(120, 0, -1)))]
    for name, value in changes[:: -1 if table_first else 1]:
        setattr(taught, name, value)
    with pytest.warns(UserWarning, match="3 names went"):
        cluster_layer(taught)
    assert names(taught) == {121 - label: name for label, name in NAMES.items()}
    assert list(taught.features["label"]) == list(range(120, 0, -1))


def test_names_wait_while_another_image_is_in_the_layer(taught, draw):
    taught.data = np.roll(draw(), (5, 5), axis=(0, 1))
    with pytest.warns(UserWarning, match="3 names can no longer be placed.*'small', 'middle', 'large'"):
        cluster_layer(taught)
    assert names(taught) == {}
    taught.data = draw()
    cluster_layer(taught)
    assert names(taught) == NAMES


def test_an_erased_object_gets_its_name_back_and_its_id_does_not(taught, grid):
    taught.fill(grid[100], 0)
    taught.fill(grid[0], 101)
    with pytest.warns(UserWarning, match="1 name can no longer be placed"):
        cluster_layer(taught)
    assert 101 not in names(taught)
    taught.undo()
    taught.undo()
    cluster_layer(taught)
    assert names(taught) == NAMES


def test_names_stay_in_their_frame_of_a_new_segmentation(draw):
    table = {"frame": [1], "index": [14], "scap_label": ["x"]}
    layer = Labels(np.stack([draw(), draw()]), features=table)
    cluster_layer(layer)
    layer.data = np.stack([draw(), draw(range(120, 0, -1))])
    with pytest.warns(UserWarning, match="1 name went"):
        cluster_layer(layer)
    assert layer.features.query("scap_label == 'x'")[["frame", "label"]].to_numpy().tolist() == [[1, 107]]


def test_names_follow_points_that_were_detected_again(spots, grid):
    spots.data = grid[:100][::-1] + 0.5
    with pytest.warns(UserWarning, match="1 name can no longer be placed"), pytest.warns(match="2 names went"):
        cluster_layer(spots)
    assert names(spots) == {85: "small", 38: "middle"}
    spots.data = grid
    with pytest.warns(UserWarning, match="2 names went"):
        cluster_layer(spots, ["a"])
    assert names(spots) == NAMES


@pytest.mark.filterwarnings("error:.*name")
@pytest.mark.parametrize("move", [lambda at: at + 1000, lambda at: np.where(np.arange(120)[:, None] == 14, -50, at)])
@pytest.mark.integration
def test_points_that_are_moved_added_or_deleted_keep_their_names(move, spots, grid):
    spots.data = move(grid)
    cluster_layer(spots, ["a"])
    spots.remove([0])
    spots.add([500, 500])
    cluster_layer(spots, ["a"])
    assert names(spots) == {row - 1: name for row, name in NAMES.items()}


@pytest.mark.parametrize("wrap", [np.asarray, zarr.array])
def test_naparis_undo_and_redo_lead_to_new_measurements(wrap, draw):
    layer = Labels(wrap(draw()))
    layer.brush_size = 7
    areas = []
    for step in (lambda: None, lambda: layer.paint((5, 5), 1), layer.undo, layer.redo):
        step()
        cluster_layer(layer)
        areas.append(layer.features["area"][0])
    assert areas[0] == areas[2] == 9 and areas[1] == areas[3] > 9


def test_writes_by_a_script_and_a_changed_image_lead_to_new_measurements(draw):
    layer, image = Labels(draw()), Image(np.ones((100, 120)))
    cluster_layer(layer, intensity_image=image)
    layer.data[3, 4] = 1
    cluster_layer(layer)
    assert layer.features["area"][0] == 10
    image.data *= 2
    cluster_layer(layer)
    assert layer.features["intensity_mean"][0] == 2
    image.data = np.full((100, 120), 3)
    cluster_layer(layer)
    assert layer.features["intensity_mean"][0] == 3


def test_painting_under_the_users_own_measurements_is_pointed_out_until_it_is_undone(labels, recwarn):
    cluster_layer(labels)
    labels.paint((5, 5), 1)
    with pytest.warns(UserWarning, match="changed since its table was made"):
        cluster_layer(labels)
    labels.undo()
    cluster_layer(labels)
    assert not [one for one in recwarn if "changed" in str(one.message)]


def test_a_layer_whose_colours_stay_the_same_is_not_drawn_again(taught):
    colormap = taught.colormap
    cluster_layer(taught)
    assert taught.colormap is colormap


def test_a_foreign_table_left_behind_by_new_ids_is_pointed_out(labels, draw, tmp_path):
    export_table(labels, tmp_path / "table.csv")
    labels.data = draw(range(120, 0, -1))
    with pytest.warns(UserWarning, match="changed since its table was made"):
        cluster_layer(labels)


@pytest.mark.filterwarnings("error:.*changed since")
def test_a_foreign_table_that_was_renumbered_with_its_objects_passes(labels, blobs, draw):
    cluster_layer(labels)
    labels.data, labels.features = draw(range(120, 0, -1)), blobs.assign(label=range(120, 0, -1))
    assert len(cluster_layer(labels).labels) == 120
