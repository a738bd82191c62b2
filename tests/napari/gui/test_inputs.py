"""Choosing what to cluster, in a real viewer."""

import numpy as np
import pytest
from napari.layers import Image, Labels, Points
from qtpy.QtCore import Qt

from scap_core import Params


def test_without_a_layer_the_widget_says_what_to_do(user):
    user.add(Image(np.zeros((4, 4))))
    assert not user.widget.run_button.isEnabled()
    assert user.inputs.note.isVisible() and "Open Sample" in user.inputs.note.text()


def test_a_layer_and_run_are_enough(user, points):
    user.add(points)
    assert not user.widget.settings.advanced.isVisible()
    assert user.widget.settings.n_clusters.native.placeholderText() == "automatic"
    user.run()
    assert user.legend() == {"0": (50, 0), "1": (40, 0), "2": (30, 0)}
    assert user.widget.status.text() == "120 objects in 3 clusters."
    swatch = user.teaching.legend.topLevelItem(1).icon(0).pixmap(4).toImage().pixelColor(0, 0)
    np.testing.assert_allclose(swatch.getRgbF(), points.face_color[50], atol=1e-3)


def test_the_canvas_outlines_touching_objects_and_leaves_the_stain_visible(user, blobs, grid):
    touching = np.arange(1, 121).reshape(10, 12).repeat(10, axis=0).repeat(10, axis=1)
    layer = user.add(Image(np.ones((100, 120)), contrast_limits=(0, 1)), Labels(touching, features=blobs, opacity=1))
    user.run(clusters=3)
    picture, camera = user.viewer.screenshot(flash=False), user.viewer.scene.camera

    def seen(place):
        y, x = ((place - camera.center[-2:]) * camera.zoom + np.array(picture.shape[:2]) / 2).astype(int)
        return picture[y, x] / 255

    for row in (13, 62, 100):
        np.testing.assert_allclose(seen(grid[row]), 1, atol=0.02)
        np.testing.assert_allclose(seen(grid[row] + (0, 4)), layer.get_color(row + 1), atol=0.02)
    layer.contour = 0
    user.run(clusters=2)
    assert layer.contour == 0


def test_a_typed_number_of_clusters_leaves_nothing_stale(user, points):
    user.add(points)
    user.run(clusters=5)
    assert len(user.legend()) == 5
    user.run(clusters=3)
    assert list(points.features["scap"].cat.categories) == sorted(points.metadata["scap_colors"]) == ["0", "1", "2"]


def test_ids_and_our_own_output_are_never_ticked(user, labels):
    labels.features = labels.features.assign(track_id=7, note="text")
    user.add(labels)
    user.run()
    assert user.inputs.feature_list.ticked() == ["a", "b", "c"]
    assert not any(name.startswith("scap") for name in user.inputs.feature_list.values)
    assert "'note'" in user.inputs.note.text()


def test_ticks_decide_and_outlive_a_run(user, points, groups, same_partition):
    user.add(points)
    user.press(user.inputs.none_button)
    user.run()
    assert "nothing to cluster by" in user.errors()[0]
    user.inputs.feature_list.item(1).setCheckState(Qt.CheckState.Checked)
    user.run(clusters=2)
    assert same_partition(points.features["scap"], groups == 2)
    assert user.inputs.feature_list.ticked() == ["b"]
    user.press(user.inputs.all_button)
    assert user.inputs.feature_list.ticked() == ["a", "b", "c"]


def test_points_without_features_are_clustered_by_position(user, blobs, groups, same_partition):
    layer = user.add(Points(blobs.to_numpy()))
    assert user.inputs.coordinates.isChecked()
    user.run()
    assert same_partition(layer.features["scap"], groups)


def test_left_out_columns_are_named_at_every_run(user, points, blobs):
    user.add(points).features = blobs.assign(flat=1, gappy=[np.nan, *range(119)])
    for _ in range(2):
        user.run()
        left_out, estimated = user.warnings()
        assert "'flat'" in left_out and "'gappy'" in estimated


def test_a_bare_label_image_is_measured_with_the_image_below_it(user, draw, stain, groups, same_partition):
    layer = user.add(Image(np.zeros((3, 3))), Image(stain(), name="dna"), Labels(draw()))
    assert [item.text() for item in user.inputs.image_list.entries()] == ["dna"]
    user.run(clusters=3)
    assert same_partition(layer.features["scap"], groups)
    np.testing.assert_allclose(layer.features["intensity_mean"], 100 * (groups + 1), atol=10)
    user.inputs.image_list.item(0).setCheckState(Qt.CheckState.Unchecked)
    user.wait()
    assert "area" in user.inputs.feature_list.ticked() and "intensity_mean" not in layer.features


def test_each_channel_is_measured_and_its_features_are_listed_by_its_name(user, draw, stain):
    layer = user.add(Image(stain(), name="dna"), Image(-stain(), name="actin"), Labels(draw()))
    user.press(user.inputs.measure_button)
    assert [item.text() for item in user.inputs.image_list.entries()] == ["dna", "actin"]
    assert {"dna", "actin (ring mean)"} <= {item.text() for item in user.inputs.feature_list.entries()}
    np.testing.assert_allclose(layer.features["intensity_mean-0"], -layer.features["intensity_mean-1"])
    assert {"texture_contrast-1", "ring_mean-0"} <= set(user.inputs.feature_list.ticked())


@pytest.mark.parametrize("order", ["i0 l0 i1 l1", "i0 i1 l0 l1"])
def test_two_fields_are_each_measured_in_their_own_image(order, user, draw, stain):
    layers = {f"i{n}": Image(stain() + 1000 * n) for n in (0, 1)} | {f"l{n}": Labels(draw()) for n in (0, 1)}
    user.add(*(layers[name] for name in order.split()))
    user.click_row(user.inputs.layer_list, layers["l1"].name, control=True)
    user.press(user.inputs.measure_button)
    np.testing.assert_allclose(layers["l1"].features["intensity_mean"], layers["l0"].features["intensity_mean"] + 1000)


def test_a_label_image_that_was_opened_as_an_image_gets_a_hint(user, draw, stain):
    user.add(Image(stain().clip(0).astype(np.uint16), name="dna"))
    assert "Convert to Labels" not in user.inputs.note.text()
    user.add(Image(draw(), name="mask"))
    assert user.inputs.note.isVisible() and "'mask' looks like a segmentation" in user.inputs.note.text()


def test_time_can_be_ticked_after_a_run_and_a_name_stays_in_its_frame(user, draw, grid, groups):
    layer = user.add(Labels(np.stack([draw(), draw(sizes=groups[::-1])])))
    user.viewer.dims.set_point(0, 1)
    user.click_canvas(grid[14])
    user.assign("grown")
    user.run()
    for frames, named in ((2, [134]), (1, [14]), (2, [134])):
        user.press(user.inputs.time_lapse)
        user.run()
        assert layer.features["scap"].notna().sum() == 120 * frames
        assert list(np.flatnonzero(layer.features["scap_label"] == "grown")) == named


def test_measure_fills_the_list_of_features_without_clustering(user, draw):
    layer = user.add(Labels(draw()))
    user.press(user.inputs.measure_button)
    assert "area" in user.inputs.feature_list.ticked() and "scap" not in layer.features


def test_control_click_clusters_layers_together(user, points, labels):
    user.add(points, labels)
    user.click_row(user.inputs.layer_list, "cells", control=True)
    user.run(clusters=3)
    assert user.legend() == {"0": (100, 0), "1": (80, 0), "2": (60, 0)}
    user.click_row(user.inputs.layer_list, "cells")
    assert user.legend()["0"] == (50, 0)


def test_a_column_of_known_labels_is_no_feature(user, points, blobs):
    user.add(points).features = blobs.assign(kind=[4] * 3 + [99] * 117)
    user.wait()
    user.inputs.known.setCurrentText("kind")
    user.press(user.widget.advanced)
    user.type(user.widget.settings.unlabeled.native, "99, other")
    user.run(clusters=3)
    assert user.inputs.feature_list.ticked() == ["a", "b", "c"]
    assert user.legend() == {"4": (50, 3), "new_0": (40, 0), "new_1": (30, 0)}


def test_every_field_of_the_schema_has_a_control_with_its_help(user):
    user.press(user.widget.advanced)
    for spec in Params.schema():
        control = user.widget.settings.controls[spec.name].native
        assert control.isVisible() == (spec.name != "discover") and control.toolTip() == spec.help
    assert user.widget.settings.params() == Params()
    user.press(user.widget.settings.only_mine)
    assert user.widget.settings.params() == Params(discover=False)


def test_advanced_settings_reach_the_core_and_one_scale_replaces_another(user, points):
    user.add(points)
    controls = user.widget.settings.controls
    user.press(user.widget.advanced)
    user.type(controls["n_clusters"].native, "5")
    controls["affinity"].native.setCurrentText("direct")
    user.type(controls["penalty"].native, "2,5")
    user.run()
    used = user.widget.runner.shown.result.params
    assert (used.affinity, used.penalty) == ("direct", 2.5)
    assert controls["n_clusters"].native.text() == ""


@pytest.mark.parametrize(("text", "words"), [("warm", "Type a number"), ("-1", "at least 0")])
def test_a_bad_setting_is_a_notification(text, words, user, points):
    user.add(points)
    user.press(user.widget.advanced)
    user.type(user.widget.settings.controls["temperature"].native, text)
    user.run()
    (message,) = user.errors()
    assert "`temperature`" in message and words in message and "scap" not in points.features
