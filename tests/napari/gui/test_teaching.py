"""Naming objects, in a real viewer."""

import dask.array as da
import numpy as np
import pytest
from napari.layers import Image, Labels, Points, Shapes, Surface, Tracks, Vectors
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFileDialog, QLabel, QLineEdit, QTextEdit

from scap_napari import cluster_layer
from scap_napari._gui import messages
from scap_napari._gui.messages import notify
from scap_napari._layers import objects, paint


def assigned(layer):
    return {row: name for row, name in enumerate(layer.features["scap_label"]) if name}


def selected_id(user):
    ((keys),) = user.teaching.selection.objects().values()
    ((_, number),) = keys
    return number


def test_clicked_names_spread_and_the_rest_stays_new(user, labels, grid):
    user.add(labels)
    assert not user.teaching.assign_button.isEnabled()  # napari's own label 1 is nobody's choice.
    for name, rows in {"small": (14, 15, 16), "medium": (60, 62, 64)}.items():
        for row in rows:
            user.click_canvas(grid[row], shift=True)
        assert len(user.viewer.layers["SCAP selection"].data) == 3
        user.assign(name)
    assert user.viewer.layers.selection.active is labels
    color = labels.get_color(15).copy()
    user.run(clusters=3)
    assert user.legend() == {"medium": (40, 3), "small": (50, 3), "new_0": (30, 0)}
    np.testing.assert_array_equal(labels.get_color(1), color)


def test_clicks_replace_toggle_and_clear_and_a_drag_selects_nothing(user, labels, grid):
    user.add(labels)
    user.click_canvas(grid[100])
    user.click_canvas(grid[102])
    assert selected_id(user) == 103
    user.click_canvas(grid[104], shift=True)
    user.click_canvas(grid[102], shift=True)
    assert selected_id(user) == 105
    user.click_canvas(grid[0] + 5)
    assert not user.teaching.selection.objects()
    user.click_canvas(grid[100], drag=40)
    assert not user.teaching.selection.objects()


def test_painting_is_not_selecting(user, labels, grid):
    user.add(labels).mode = "paint"
    labels.selected_label = 500
    user.click_canvas(grid[100])
    assert 500 in labels.data and not user.teaching.selection.objects()


@pytest.mark.parametrize("kind", ["points", "shapes", "vectors", "surface", "tracks", "multiscale", "volume"])
def test_a_click_finds_the_object_in_a_transformed_layer(kind, user, blobs, grid, draw):
    place = {"features": blobs, "scale": (2, 3), "translate": (-50, 400)}
    deep = {"features": blobs, "scale": (1, 2, 3), "translate": (0, -50, 400)}
    make = {
        "points": lambda: Points(grid, size=6, **place),
        "shapes": lambda: Shapes([[middle - 3, middle + 3] for middle in grid], **place),
        "vectors": lambda: Vectors(np.stack([grid, np.ones_like(grid)], axis=1), **place),
        "surface": lambda: Surface((grid, np.arange(120).reshape(-1, 3)), **place),
        "tracks": lambda: Tracks(np.column_stack([np.arange(120), np.zeros(120), grid]), **deep),
        "multiscale": lambda: Labels([da.from_array(draw()), da.from_array(draw()[::2, ::2])], **place),
        "volume": lambda: Labels(np.stack([draw()] * 3), **deep),
    }
    layer = user.add(make[kind]())
    user.viewer.dims.ndisplay = 3 if kind == "volume" else 2
    user.click_canvas(grid[65] * (2, 3) + (-50, 400))
    user.assign("this")
    assert assigned(layer) == {65: "this"}


def test_naparis_own_selection_is_named_with_the_return_key(user, points):
    user.add(points).selected_data = {3, 4}
    assert user.teaching.about.text() == "2 objects selected."
    user.assign("  ")
    assert "no class name" in user.errors()[0]
    user.type(user.teaching.name, " round ")
    user.qtbot.keyClick(user.teaching.name, Qt.Key.Key_Return)
    assert assigned(points) == {3: "round", 4: "round"}


def test_objects_can_be_named_before_they_are_measured(user, draw, stain, grid):
    layer = user.add(Image(stain()), Labels(draw(np.arange(120) + 4_000_000_000, np.uint32)))
    for name, row in (("large", 100), ("small", 20)):
        user.click_canvas(grid[row])
        user.assign(name)
    user.run(clusters=3)
    assert user.legend() == {"large": (30, 1), "small": (50, 1), "new_0": (40, 0)}
    assert assigned(layer) == {20: "small", 100: "large"}


def test_assignments_can_be_taken_back(user, points):
    user.add(points)
    for name, rows in (("x", {0, 1}), ("y", {1, 2})):
        points.selected_data = rows
        user.assign(name)
    points.selected_data = {0}
    user.press(user.teaching.unassign_button)
    for expected in ({1: "y", 2: "y"}, {0: "x", 1: "y", 2: "y"}, {0: "x", 1: "x"}):
        assert assigned(points) == expected
        user.press(user.teaching.undo_button)
    assert assigned(points) == {} and (points.face_color == 1).all()
    assert not user.teaching.undo_button.isEnabled()


def test_undo_finds_a_point_whose_row_has_shifted(user, points):
    user.add(points)
    for name in "xy":
        points.selected_data = {5}
        user.assign(name)
    points.remove([0])
    user.press(user.teaching.undo_button)
    assert assigned(points) == {4: "x"}


def test_names_come_back_at_once_when_another_tool_sets_the_table(user, labels, grid):
    theirs = labels.features[::-1].copy()
    user.add(labels)
    user.click_canvas(grid[100])
    user.assign("x")
    labels.features = theirs
    user.wait()
    assert assigned(labels) == {19: "x"} and user.legend() == {"x": (1, 1)}


def test_undo_brings_back_names_that_an_old_copy_of_the_table_lacks(user, points):
    user.add(points).selected_data = {1}
    user.assign("x")
    copy = points.features.copy()
    points.selected_data = {2}
    user.assign("y")
    points.features = copy
    user.wait()
    assert "removed 1 name" in user.warnings()[0]
    user.press(user.teaching.undo_button)
    assert assigned(points) == {1: "x", 2: "y"}


def test_undo_follows_objects_into_a_new_segmentation(user, draw, grid):
    layer = user.add(Labels(draw()))
    for name in "xy":
        user.click_canvas(grid[100])
        user.assign(name)
    layer.data = draw(range(120, 0, -1))
    user.wait()
    assert "1 name went to the objects at the same places" in user.warnings()[0]
    user.press(user.teaching.undo_button)
    assert list(layer.features.query("scap_label != ''")[["index", "scap_label"]].itertuples(False)) == [(20, "x")]


@pytest.mark.parametrize("has_table", [True, False])
def test_undo_takes_back_a_load(has_table, user, labels, tmp_path, monkeypatch):
    (tmp_path / "theirs.csv").write_text("label,a,extra,scap_label\n1,-5,1,x\n2,-6,2,\n")
    monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (str(tmp_path / "theirs.csv"), ""))
    layer = user.add(labels if has_table else Labels(labels.data))
    before = layer.features.copy()
    user.press(user.widget.load_button)
    assert layer.features["a"][0] == -5 and user.legend() == {"x": (1, 1)}
    user.press(user.teaching.undo_button)
    assert layer.features.to_dict() == before.to_dict() and user.legend() == {} and layer.contour == 0


def test_named_objects_get_a_dot_and_predicted_ones_none(user, labels, grid):
    user.add(labels)
    user.click_canvas(grid[100])
    user.assign("x")
    user.run(clusters=3)
    user.qtbot.waitUntil(lambda: "SCAP named" in user.viewer.layers)
    dots = user.viewer.layers["SCAP named"]
    np.testing.assert_allclose(dots.data, grid[[100]])
    np.testing.assert_allclose(dots.face_color[0], labels.get_color(101))
    user.press(user.widget.dots)
    assert dots not in user.viewer.layers


def test_on_a_large_layer_assign_draws_only_the_dot(user, labels, grid, monkeypatch):
    monkeypatch.setattr(paint, "SLOW_TO_REDRAW", 100)
    user.add(labels)
    user.run(clusters=3)
    colormap = labels.colormap
    user.click_canvas(grid[100])
    user.assign("x")
    user.qtbot.waitUntil(lambda: "SCAP named" in user.viewer.layers)
    assert labels.colormap is colormap
    user.run()
    np.testing.assert_allclose(labels.get_color(101), user.viewer.layers["SCAP named"].face_color[0])


def test_the_chosen_cluster_is_described_by_what_sets_it_apart(user, points, blobs):
    user.add(points).features = blobs.assign(c=np.tile([0.0, 0.1], 60))
    user.press(user.inputs.standardize)
    user.run(clusters=3)
    user.click_row(user.teaching.legend, points.features["scap"][119])
    traits = user.teaching.traits.text().splitlines()[1:]
    assert [line.split(":")[0].strip() for line in traits] == ["higher b", "lower a"]


def test_in_grid_view_a_click_picks_the_layer_of_its_tile(user, labels, draw, blobs):
    other = user.add(labels, Labels(np.ones((100, 120), dtype=int), name="top"))
    labels.data = 2 * other.data
    user.click_row(user.inputs.layer_list, "top", control=True)
    user.viewer.canvas.grid.shape, user.viewer.canvas.grid.enabled = (1, 2), True
    user.viewer.reset_view()
    user.qtbot.wait(100)
    camera = user.viewer.scene.camera
    user.click_canvas(np.add(camera.center[-2:], (0, -user.viewer.canvas.size[1] / 4 / camera.zoom)))
    assert list(user.teaching.selection.objects()) == [labels] and len(user.viewer.layers) == 2


def test_a_cluster_is_named_in_one_step_and_keeps_name_and_colour(user, points):
    user.add(points)
    user.run()
    colors = points.face_color.copy()
    user.click_row(user.teaching.legend, "1")
    user.type(user.teaching.name, "mitotic")
    user.press(user.teaching.name_button)
    assert list(points.features["scap"][50:90]) == ["mitotic"] * 40
    user.run()
    assert {name: count for name, (count, _) in user.legend().items()} == {"mitotic": 40, "new_0": 50, "new_1": 30}
    np.testing.assert_array_equal(points.face_color, colors)


def test_a_double_click_renames_a_cluster_and_undo_restores_it(user, points):
    user.add(points)
    user.run()
    legend = user.teaching.legend
    user.qtbot.mouseDClick(legend.viewport(), Qt.MouseButton.LeftButton, pos=user.click_row(legend, "2"))
    editor = legend.findChild(QLineEdit)
    user.type(editor, "debris")
    user.qtbot.keyClick(editor, Qt.Key.Key_Return)
    user.qtbot.waitUntil(lambda: "debris" in user.legend())
    user.press(user.teaching.undo_button)
    assert user.legend() == {"0": (50, 0), "1": (40, 0), "2": (30, 0)}


def test_renaming_a_class_assigns_nothing_more(user, points):
    user.add(points).selected_data = {0, 1, 2}
    user.assign("mitotc")
    user.run(clusters=3)
    user.click_row(user.teaching.legend, "mitotc")
    user.type(user.teaching.name, "mitotic")
    user.press(user.teaching.name_button)
    assert user.legend()["mitotic"] == (50, 3) and "mitotc" not in user.legend()


def test_next_uncertain_follows_the_cores_advice_into_other_slices(user, blobs, grid):
    layer = user.add(Points(np.column_stack([np.arange(120) % 9, grid]), features=blobs, scale=(5, 2, 2)))
    user.run()
    for step, row in enumerate(user.widget.runner.shown.result.worth_labelling(3)):
        user.press(user.teaching.uncertain_button)
        assert set(layer.selected_data) == {row}
        assert user.viewer.dims.point[0] == 5 * layer.data[row, 0]
        np.testing.assert_allclose(user.viewer.scene.camera.center[-2:], 2 * grid[row])
        if step == 0:
            user.assign("seen")


def test_next_uncertain_also_works_from_a_stored_table(user, points):
    cluster_layer(points)
    points.features.loc[77, "scap_confidence"] = 0.01
    user.add(points)
    user.press(user.teaching.uncertain_button)
    assert user.teaching.about.text() == "Object 77: cluster '1', confidence 0.01."


def test_the_representative_is_found_in_a_large_lazy_image(user, labels, draw, grid, monkeypatch):
    monkeypatch.setattr(objects, "BLOCK_SIZE", 0)
    user.add(Labels(da.from_array(draw()), features=labels.features, translate=(100, 200)))
    user.run()
    user.click_row(user.teaching.legend, "2")
    user.press(user.teaching.representative_button)
    row = user.widget.runner.shown.result.representatives[2]
    assert user.teaching.about.text() == f"Object {row + 1}: the representative of '2'."
    np.testing.assert_allclose(user.viewer.scene.camera.center[-2:], grid[row] + (100, 200))


def test_in_a_time_lapse_colours_and_clicks_follow_the_frame(user, draw, stain, grid, groups):
    user.add(Image(np.stack([stain(), stain(groups[::-1])])))
    layer = user.add(Labels(np.stack([draw(), draw(sizes=groups[::-1])])))
    user.press(user.inputs.time_lapse)
    user.run(clusters=3)
    user.viewer.dims.set_point(0, 0)
    small, large = layer.get_color(1).copy(), layer.get_color(120).copy()
    assert (small != large).any()
    user.viewer.dims.set_point(0, 1)
    np.testing.assert_array_equal([layer.get_color(1), layer.get_color(120)], [large, small])
    user.click_canvas(grid[14])
    user.assign("grown")
    assert assigned(layer) == {134: "grown"}


def test_markup_in_a_name_stays_text(user, points, monkeypatch):
    name = "<b>$x^2$ &amp; y</b>"
    points.name = name
    user.add(points).selected_data = {0}
    user.assign(name)
    points.selected_data = {0}
    assert name in user.legend() and user.inputs.layer_list.item(0).text() == name
    showing = [label for label in user.widget.findChildren(QLabel) if name in label.text()]
    assert len(showing) == 2 and all(label.textFormat() == Qt.TextFormat.PlainText for label in showing)
    notify(name)
    assert user.widget.notices.text.toPlainText().endswith(name)
    toasts = []
    monkeypatch.setattr(messages, "show_warning", toasts.append)
    user.widget.hide()
    notify(name)
    guessing = QTextEdit()
    guessing.setText(toasts[0])  # Guesses at HTML as napari's notification does.
    assert guessing.toPlainText().replace("\u2060", "") == name


def test_work_is_exported_and_loaded_with_the_buttons(user, labels, grid, tmp_path, monkeypatch):
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "cells"), ""))
    monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (str(tmp_path / "cells.csv"), ""))
    user.add(labels)
    user.click_canvas(grid[100])
    user.assign("=large")
    user.run()
    legend = user.legend()
    user.press(user.widget.export_button)
    user.viewer.layers.clear()
    again = user.add(Labels(labels.data))
    user.press(user.widget.load_button)
    assert user.legend() == legend and assigned(again) == {100: "=large"}
    (tmp_path / "cells.csv").write_text("label\n")
    user.press(user.widget.load_button)
    assert "no rows" in user.errors()[0] and user.legend() == legend
