"""Several images in one viewer: one is seen at a time, and nothing resets."""

import numpy as np
import pytest
import tifffile
from napari.layers import Image, Labels, Points
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFileDialog

from scap_napari import count_classes
from scap_napari._plate import apply
from scap_napari._teaching.point_out import DOTS, helper


@pytest.fixture
def answer(tmp_path, monkeypatch):
    """Say which file the dialogs choose."""

    def answer(name, kind=""):
        for dialog in ("getSaveFileName", "getOpenFileName"):
            monkeypatch.setattr(QFileDialog, dialog, lambda *_: (str(tmp_path / name), kind))
        return tmp_path / name

    return answer


def choose(user, *names):
    for index, name in enumerate(names):
        user.click_row(user.inputs.layer_list, name, control=index > 0)


def on_view(user):
    return [one.name for one in user.viewer.layers if one.visible and not one.name.startswith("SCAP")]


def reopen(user):
    user.viewer.window.remove_dock_widget("all")
    user.inputs.layer_list.blockSignals(True)
    widget = user.viewer.window.add_plugin_dock_widget("scap-clustering", "SCAP clustering")[1]
    assert widget is not user.widget
    user.__init__(user.viewer, widget, user.qtbot)
    user.qtbot.waitUntil(widget.isVisible)


def test_one_image_is_seen_clicked_and_dotted_at_a_time(user, draw, stain, groups, grid):
    layers = [Labels(draw(sizes=sizes), name=name) for name, sizes in (("A01", groups), ("B02", groups[::-1]))]
    images = [Image(stain(groups), name="A01 DNA", colormap="green"), Image(stain(groups[::-1]), name="B02 DNA")]
    user.add(images[0], layers[0], images[1], layers[1])
    choose(user, "A01", "B02")
    user.run()
    stepper = user.widget.stepper
    for index in (0, 1):
        if stepper.menu.value is not layers[index]:
            user.press(stepper.next_button)
        assert on_view(user) == [images[index].name, layers[index].name]
        assert (layers[index].opacity, layers[index].contour) == [(0.5, 0), (0.7, 1)][index]  # Over green, and grey.
        assert user.viewer.layers.selection.active is layers[index]
        user.click_canvas(grid[index])
        assert f"of '{layers[index].name}'" in user.teaching.about.text()
        user.assign("x")
        user.qtbot.wait(20)
        assert helper(user.viewer, DOTS).data.tolist() == [grid[index].tolist()]
    for row in (5, 125, 6):
        user.teaching.pick([row])
        assert (
            on_view(user) == [images[row // 120].name, layers[row // 120].name]
            and stepper.menu.value is layers[row // 120]
        )
    images[1].visible = layers[1].visible = True  # By napari's eye icons.
    user.click_canvas(grid[7])
    assert list(user.teaching.selection.objects()) == [layers[1]] and stepper.menu.value is layers[1]


def test_masks_under_their_images_come_to_the_top_and_keep_them(user, draw, stain, groups):
    for name, sizes in (("A01", groups), ("B02", groups[::-1])):
        user.viewer.add_labels(draw(sizes=sizes), name=name)
    for name, sizes in (("A01", groups), ("B02", groups[::-1])):
        user.add(Image(stain(sizes), name=f"{name} DNA"))
    for name in ("A01", "B02"):
        choose(user, name)
        user.run()
        assert on_view(user) == [f"{name} DNA", name]
        assert user.viewer.layers[name].features[["area", "intensity_mean"]].corr().iat[0, 1] > 0.9


def test_fields_side_by_side_and_layers_of_one_field_stay_in_view(user, blobs, grid, stain):
    left, other, right = (Points(grid, features=blobs, name=name) for name in ("left", "other", "right"))
    right.translate = (0, 200)
    user.add(Image(stain(), name="stain"), left, other, Image(stain(), name="beside", translate=(0, 200)), right)
    choose(user, "left", "other", "right")
    user.run()
    for _ in range(3):
        user.press(user.widget.stepper.next_button)
        assert len(on_view(user)) == 5
        assert (user.viewer.scene.camera.center[-1] > 200) == (user.widget.stepper.menu.value is right)


def test_settings_come_back_with_the_panel_and_with_a_table(user, points, blobs, grid, answer):
    def state():
        boxes = user.inputs.batches, user.widget.settings.only_mine, user.inputs.standardize
        return (
            user.inputs.feature_list.ticked(),
            [box.isChecked() for box in boxes],
            user.inputs.request().params.n_neighbors,
        )

    user.add(points, Points(grid + 200, features=blobs + 1, name="more"))
    choose(user, "spots", "more")
    for name, rows in (("x", {0, 1, 2}), ("y", {50, 51, 52})):
        points.selected_data = rows
        user.assign(name)
    user.inputs.feature_list.item(1).setCheckState(Qt.CheckState.Unchecked)
    for box in (user.inputs.batches, user.widget.settings.only_mine, user.inputs.standardize):
        user.press(box)
    user.widget.settings.controls["n_neighbors"].value = 9
    user.run()
    expected, counts = (["a", "c"], [True, True, False], 9), count_classes(user.inputs.layers)
    reopen(user)
    assert state() == expected
    answer("work", "Excel workbook (*.xlsx)")
    user.press(user.widget.export_button)
    user.viewer.layers.clear()
    reopen(user)
    user.add(Points(grid, name="spots"), Points(grid + 200, name="more"))
    choose(user, "spots", "more")
    answer("work.xlsx")
    user.press(user.widget.load_button)
    assert state() == expected
    user.run()
    assert count_classes(user.inputs.layers).equals(counts)


def test_undo_outlasts_a_change_of_layers_and_has_keys_and_a_redo(user, points, blobs, grid):
    user.add(points, Points(grid + 200, features=blobs, name="more"))
    for name, rows in (("x", {0}), ("y", {1})):
        points.selected_data = rows
        user.assign(name)
    choose(user, "more")
    control, shift = Qt.KeyboardModifier.ControlModifier, Qt.KeyboardModifier.ShiftModifier
    for focus, keys, names in (
        (user.teaching.name, control, ["x", ""]),
        (user.inputs.layer_list, control, ["", ""]),
        (user.teaching.name, control | shift, ["x", ""]),
    ):
        user.qtbot.keyClick(focus, Qt.Key.Key_Z, keys)
        assert list(points.features["scap_label"][:2]) == names and "in 'spots'" in user.widget.status.text()
    user.inputs.layers[0].selected_data = {0}
    user.assign("z")
    assert not user.teaching.redo_button.isEnabled()


def test_a_renamed_class_of_a_teaching_stays_one_class(user, points, blobs, grid, answer):
    user.add(points, other := Points(grid + 200, features=blobs + 0.1, name="other"))
    for name, rows in (("x", {0, 1, 2}), ("y", {50, 51, 52}), ("z", {90, 91, 92})):
        points.selected_data = rows
        user.assign(name)
    answer("t.json")
    user.press(user.widget.save_button)
    choose(user, "other")
    user.press(user.widget.apply_button)
    for old, new in (("x", "round"), ("z", "y")):
        user.teaching.legend.choose(old)
        user.type(user.teaching.name, new)
        user.press(user.teaching.name_button)
    user.run()
    assert user.legend() == {"round": (50, 0), "y": (70, 0)}
    user.press(user.teaching.undo_button)
    answer("other.csv")
    user.run()
    user.press(user.widget.export_button)
    user.viewer.layers.remove(other)
    user.press(user.inputs.drop_button)
    user.add(Points(grid + 200, name="again"))
    choose(user, "again")
    user.press(user.widget.load_button)
    user.run()
    assert user.legend() == {"round": (50, 0), "y": (40, 0), "z": (30, 0)}


def test_a_folder_is_named_from_the_panel_and_the_counts_show(user, draw, stain, groups, answer, tmp_path):
    named = np.where(np.arange(120) % 10, "", np.array(["s", "m", "l"])[groups])
    user.add(Image(stain()), Labels(draw(), features={"label": range(1, 121), "scap_label": named}, name="taught"))
    answer("t.json")
    user.press(user.widget.save_button)
    plate = user.widget.plate
    user.warnings()  # Squares do not differ in shape.
    user.qtbot.waitUntil(lambda: plate.counts.to_dict("index") == {"taught": {"l": 30, "m": 40, "s": 50}})
    for name, sizes in (("A", groups), ("B", np.minimum(groups, 1))):
        tifffile.imwrite(tmp_path / f"{name}_mask.tif", draw(sizes=sizes))
        tifffile.imwrite(tmp_path / f"{name}.tif", stain(sizes))
    plate.folder.value = tmp_path
    user.press(plate.start_button)
    assert plate.counts.to_dict("index")["B_mask"] == {"l": 0, "m": 70, "s": 50} and user.warnings() == []
    assert (tmp_path / "scap_results" / "objects.csv").exists()
    user.type(plate.masks, "*.png")
    user.press(plate.start_button)
    assert user.errors()[0].startswith("'Masks' finds no file")


def test_messages_use_the_panels_words(user, points, answer):
    user.add(points)
    answer("t.json")
    user.press(user.widget.save_button)
    points.selected_data = {0, 1}
    user.assign("x")
    user.press(user.widget.settings.only_mine)
    user.run(clusters=3)
    user.press(user.inputs.none_button)
    user.run()
    user.press(user.widget.apply_button)
    messages = user.errors() + user.warnings()
    assert len(messages) >= 4 and [one for one in messages if "`" in one or "discover" in one] == []


def test_only_my_classes_without_a_class_says_what_to_do(user, points):
    user.add(points)
    user.press(user.widget.settings.only_mine)
    user.run()
    assert user.errors() == ["'Only my classes' needs a class. Name a few objects, or turn it off."]


@pytest.mark.parametrize("count", ["x", "0"])
def test_a_count_that_cannot_hold_is_called_as_in_the_panel(user, points, count):
    user.add(points)
    user.run(clusters=count)
    (message,) = user.errors()
    assert message.startswith("'Clusters' is") and "`" not in message


def test_a_loaded_tables_channels_are_listed_by_name(user, draw, stain, answer):
    user.add(Image(stain(), name="DNA"), Image(stain() ** 2, name="GFP"), Labels(draw(), name="cells"))
    user.run()
    answer("cells.xlsx")
    user.press(user.widget.export_button)
    user.press(user.widget.load_button)
    assert "'DNA', 'GFP'" in user.widget.files.summary.text()


@pytest.fixture
def folder(user, draw, stain, groups, answer, tmp_path):
    """The panel with a teaching of two of the three sizes in use, and a folder with three wells."""
    named = np.where(np.arange(120) % 10, "", np.array(["s", "m", ""])[groups])
    user.add(Image(stain()), Labels(draw(), features={"label": range(1, 121), "scap_label": named}, name="taught"))
    answer("t.json")
    user.press(user.widget.save_button)
    user.press(user.widget.apply_button)
    for name in "ABC":
        tifffile.imwrite(tmp_path / f"{name}_mask.tif", draw())
        tifffile.imwrite(tmp_path / f"{name}.tif", stain())
    user.widget.plate.folder.value = tmp_path
    user.warnings()
    return tmp_path


def test_a_folder_gets_the_teaching_as_it_was_saved_last(user, folder):
    user.teaching.legend.choose("new_0")
    user.type(user.teaching.name, "l")
    user.press(user.teaching.name_button)
    user.press(user.widget.save_button)
    user.press(user.widget.plate.start_button)
    assert user.widget.plate.counts.to_dict("index")["A_mask"] == {"l": 30, "m": 40, "s": 50}
    assert "named by t.json" in user.widget.plate.title.text()


def test_a_failed_file_is_the_message_on_top(user, folder, stain):
    (folder / "A.tif").write_bytes(b"damaged")
    tifffile.imwrite(folder / "B.tif", 9 * stain())
    user.press(user.widget.plate.start_button)
    *_, second, top = user.warnings()
    assert top.startswith("1 image failed: 'A_mask'") and second.startswith("1 image did not fit the teaching")


def test_a_cancelled_folder_goes_on_where_it_stopped(user, folder, monkeypatch):
    named, name_objects = [], apply.name_objects

    def cancel_at_the_second(well, *arguments):
        named.append(well.name)
        if len(named) == 2:
            user.widget.jobs._job.stop.wait()
        return name_objects(well, *arguments)

    monkeypatch.setattr(apply, "name_objects", cancel_at_the_second)
    user.press(user.widget.plate.start_button, wait=False)
    user.qtbot.waitUntil(lambda: "Image 2 of 3" in user.widget.status.text() and len(named) == 2, timeout=60_000)
    user.press(user.widget.jobs.cancel_button)
    assert user.widget.status.text().startswith("Stopped.")
    user.press(user.widget.plate.start_button)
    assert named == ["A_mask", "B_mask", "B_mask", "C_mask"] and user.widget.plate.counts.shape[0] == 3
