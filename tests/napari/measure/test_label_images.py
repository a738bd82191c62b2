"""Labels layers: matching rows to objects, and measuring."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import zarr
from napari.layers import Image, Labels
from skimage.measure import regionprops_table

from scap_napari import cluster_layer
from scap_napari._layers import census
from scap_napari._measure import intensities, shapes

pytestmark = pytest.mark.filterwarnings("ignore:Left out of the clustering")  # Squares have some constant measures.

IDS = {"consecutive": np.arange(1, 121), "gaps": np.arange(120) * 3 + 2, "billions": np.arange(120) * 7 + 5_000_000_001}


def colours(layer, ids):
    return [tuple(color) for color in layer.colormap.map(np.asarray(ids, dtype=layer.dtype))]


@pytest.mark.parametrize("background", [False, True], ids=["", "background"])
@pytest.mark.parametrize("column", ["index", "label", None])
@pytest.mark.parametrize("ids", IDS.values(), ids=IDS)
@pytest.mark.many_cases
def test_rows_are_matched_to_objects(ids, column, background, blobs, draw, groups, same_partition):
    table = blobs.assign(**{column: ids}).sample(frac=1, random_state=0) if column else blobs
    if background:
        table = pd.concat([pd.DataFrame({column or "a": [0 if column else np.nan]}), table])
    layer = Labels(draw(ids, np.int64), features=table)
    cluster_layer(layer, n_clusters=3)
    assert len(layer.features) == len(table) and layer.features["scap"].isna().sum() == background
    assert same_partition(colours(layer, ids), groups)
    assert colours(layer, [0]) == [(0, 0, 0, 0)]
    assert "scap: 2" in layer.get_status((95, 115))["coordinates"]


def test_without_ids_a_row_per_possible_id_follows_naparis_rule(blobs, draw, groups, same_partition):
    table = blobs.set_axis(IDS["gaps"]).reindex(range(IDS["gaps"].max() + 1))
    layer = Labels(draw(IDS["gaps"]), features=table)
    cluster_layer(layer, n_clusters=3)
    assert same_partition(colours(layer, IDS["gaps"]), groups)


def test_an_index_that_only_counts_rows_yields_to_label(blobs, draw, groups, same_partition):
    layer = Labels(draw(IDS["gaps"]), features=blobs.assign(label=IDS["gaps"]).reset_index())
    cluster_layer(layer, n_clusters=3)
    assert same_partition(colours(layer, IDS["gaps"]), groups)


def test_a_label_column_of_classes_is_not_taken_for_ids(draw, groups):
    layer = Labels(draw(), features={"index": [1, 51, 91], "label": ["small", "middle", "large"]})
    cluster_layer(layer, labels="label")
    assert list(layer.features["scap"]) == list(np.array(["small", "middle", "large"])[groups])


@pytest.mark.parametrize(
    ("change", "words"),
    [(lambda table: table[:77], "77 rows for 120 objects"), (lambda table: table.assign(label=5), "rows for label 5")],
)
def test_rows_that_cannot_be_matched_are_refused(change, words, blobs, draw):
    layer = Labels(draw(), features=change(blobs))
    with pytest.raises(ValueError, match=words):
        cluster_layer(layer)
    pd.testing.assert_frame_equal(layer.features, change(blobs))


@pytest.mark.parametrize(
    "wrap",
    [
        np.asarray,
        lambda pixels: da.from_array(pixels, chunks=33),
        lambda pixels: zarr.array(pixels, chunks=(33, 33)),
        lambda pixels: [da.from_array(pixels), da.from_array(pixels[::2, ::2])],
    ],
    ids=["numpy", "dask", "zarr", "multiscale"],
)
def test_measurements_are_those_of_regionprops(wrap, draw, stain, groups, same_partition, monkeypatch):
    monkeypatch.setattr(census, "BLOCK_SIZE", 120 * 24)  # Blocks cut through objects.
    image = stain()
    layer = Labels(wrap(draw(IDS["billions"], np.uint64)), scale=(0.5, 0.5), rotate=30, translate=(7, 9))
    cluster_layer(layer, ["area", "intensity_mean"], intensity_image=Image(wrap(image)), n_clusters=3)
    names = shapes.SHAPE_2D + intensities.INTENSITY
    expected = pd.DataFrame(regionprops_table(draw(), image, properties=names, spacing=(0.5, 0.5)))
    pd.testing.assert_frame_equal(layer.features[list(names)], expected, atol=1e-6)
    assert list(layer.features["label"]) == list(IDS["billions"])
    assert same_partition(colours(layer, IDS["billions"]), groups)


@pytest.mark.parametrize("shuffle", [lambda table: table.sample(frac=1, random_state=0), lambda table: table[1:]])
def test_an_index_left_by_sorting_or_filtering_yields_to_label(shuffle, blobs, draw, groups, same_partition):
    layer = Labels(draw(IDS["gaps"]), features=shuffle(blobs.assign(label=IDS["gaps"])).reset_index())
    cluster_layer(layer, n_clusters=3)
    assert same_partition(colours(layer, IDS["gaps"][1:]), groups[1:])


def test_an_index_that_holds_the_ids_outranks_other_numbers_under_label(blobs, draw, groups, same_partition):
    layer = Labels(draw(), features=blobs.assign(index=range(1, 121), label=range(1000, 1120)))
    cluster_layer(layer, n_clusters=3)
    assert same_partition(colours(layer, range(1, 121)), groups)


def test_a_volume_is_measured_in_world_units(draw, groups):
    layer = Labels(np.stack([draw(), 0 * draw()]), scale=(4, 1, 1))
    cluster_layer(layer)
    assert list(layer.features["area"]) == list(4 * (2 * groups + 3) ** 2)
    assert layer.features["axis_minor_length"].max() < 1e-3 and layer.features["scap"].notna().all()


def test_oblong_pixels_and_colour_images_are_measured(draw):
    layer = Labels(draw(), scale=(2, 1))
    cluster_layer(layer, intensity_image=np.broadcast_to([1, 2, 3], (100, 120, 3)))
    assert list(layer.features.loc[0, ["area", "intensity_mean-0", "intensity_mean-2"]]) == [18, 1, 3]


@pytest.mark.parametrize(("shape", "said"), [((2, 100, 120), True), ((2, 1, 100, 120), None)])
@pytest.mark.integration
def test_a_time_lapse_is_measured_frame_by_frame(shape, said, draw, stain, groups, same_partition):
    layer = Labels(np.stack([draw(), draw(sizes=groups[::-1])]).reshape(shape))
    image = np.stack([stain(), stain(groups[::-1])]).reshape(shape)
    cluster_layer(layer, ["area", "intensity_mean"], intensity_image=image, time_lapse=said, n_clusters=3)
    assert list(layer.features["frame"]) == [0] * 120 + [1] * 120
    assert same_partition(layer.features["scap"], np.append(groups, groups[::-1]))
    cluster_layer(layer)
    assert len(layer.features) == 240


def test_objects_are_clustered_by_where_they_are(draw, grid, same_partition):
    pixels = draw()
    pixels[:, 40:80] = 0
    layer = Labels(pixels, scale=(0.1, 1))
    cluster_layer(layer, [], coordinates=True, n_clusters=2)
    assert same_partition(layer.features["scap"], grid[layer.features["label"] - 1, 1] > 60)


def test_painting_leads_to_new_measurements_and_keeps_assignments(draw):
    layer = Labels(draw(), features={"index": [120], "scap_label": ["last"], "note": ["mine"]})
    cluster_layer(layer, intensity_image=draw() % 2)
    layer.fill((5, 5), 0)
    layer.fill((5, 15), 500)
    cluster_layer(layer)
    table = layer.features.set_index("label")
    assert list(table.index) == [*range(3, 121), 500] and "intensity_mean" in table
    assert list(table.loc[120, ["scap", "scap_label", "note"]]) == ["last", "last", "mine"]


def test_the_users_own_measurements_are_never_measured_over(labels, blobs):
    labels.features = labels.features.rename(columns={"a": "area"})
    labels.fill((5, 5), 0)
    cluster_layer(labels)
    assert list(labels.features["area"]) == list(blobs["a"]) and "perimeter" not in labels.features


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"intensity_image": np.zeros((50, 60))}, r"`intensity_image`.*\(50, 60\).*\(100, 120\)"),
        ({"features": ["volume"]}, "'volume'.*'area'"),
    ],
)
def test_after_an_error_a_layer_has_no_measurements_either(arguments, words, draw):
    layer = Labels(draw())
    with pytest.raises(ValueError, match=words):
        cluster_layer(layer, **arguments)
    assert layer.features.empty
