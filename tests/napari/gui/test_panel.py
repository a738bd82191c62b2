"""The panel stays calm, asks where it must, and loses nothing."""

import numpy as np
import pandas as pd
import pytest
from napari.layers import Image, Labels, Points
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFileDialog, QScrollArea


@pytest.fixture
def path(tmp_path, monkeypatch):
    path = tmp_path / "table.csv"
    for dialog in ("getSaveFileName", "getOpenFileName"):
        monkeypatch.setattr(QFileDialog, dialog, lambda *_: (str(path), ""))
    return path


def test_every_tab_fits_and_a_job_scrolls_nothing(user, labels, blobs):
    user.add(labels).features = labels.features.assign(flat=1)
    user.run()
    widget = user.widget
    assert widget.notices.isVisible() and widget.tabs.tabText(widget.tabs.currentIndex()) == "Classes"
    assert widget.tabs.tabBar().sizeHint().width() <= widget.tabs.width()
    user.press(widget.advanced)
    areas = [widget, *widget.findChildren(QScrollArea)]
    widget.run_button.setFocus()
    user.run()
    assert [area.verticalScrollBar().value() for area in areas] == [0] * len(areas)
    for index in range(widget.tabs.count()):
        page = widget.tabs.widget(index)
        user.reach(page.widget())
        assert page.widget().width() <= page.viewport().width() and widget.verticalScrollBar().maximum() == 0
    assert widget.notices.text.toPlainText().count("'flat'") == 1
    user.press(widget.notices.clear_button)
    assert not widget.notices.isVisible()


def test_all_and_none_act_on_the_features_that_a_search_finds(user, points, blobs):
    user.add(points).features = blobs.add_prefix("CD").assign(area=1.5)
    user.type(user.inputs.search, "cd")
    assert [item.text() for item in user.inputs.feature_list.entries() if item.isHidden()] == ["area"]
    user.press(user.inputs.none_button)
    user.type(user.inputs.search, "DB")
    user.press(user.inputs.all_button)
    assert user.inputs.feature_list.ticked() == ["CDb", "area"]


def test_unclear_channels_are_asked_about_once(user, draw, stain):
    first, second = Labels(draw(), name="one"), Labels(draw(), name="two")
    user.add(Image(stain(), name="DAPI"), Image(-stain(), name="actin"), first)
    user.add(Image(-stain(), name="phalloidin"), Image(stain(), name="Hoechst"), second)
    user.click_row(user.inputs.layer_list, "two", control=True)
    user.run(clusters=3)
    user.answer({"DAPI": "Hoechst"})  # Both are Hoechst now, so the dialog stays.
    assert first.features.empty
    user.answer({"actin": "phalloidin"})
    assert list(first.features["scap"]) == list(second.features["scap"])
    user.run(clusters=2)
    assert len(user.legend()) == 2 and not any("channel" in message for message in user.warnings())


def test_a_removed_layer_with_unsaved_names_can_be_restored(user, labels, grid, path):
    user.add(labels)
    user.click_canvas(grid[100])
    user.assign("x")
    user.viewer.layers.remove(labels)
    assert "'cells' was removed with 1 unsaved name" in user.warnings()[0]
    user.press(user.widget.restore_button)
    assert user.inputs.layers == [labels] and user.legend() == {"x": (1, 1)}
    user.press(user.widget.export_button)
    user.viewer.layers.remove(labels)
    again = user.add(Labels(labels.data))
    user.press(user.widget.load_button)
    user.viewer.layers.remove(again)
    assert user.warnings() == [] and not user.widget.restore_button.isVisible()


def test_a_load_is_summed_up_and_can_be_corrected(user, draw, blobs, path):
    ids, marks = np.random.default_rng(0).permutation(120) + 1, ["round"] * 3 + ["0"] * 117
    blobs.assign(Object=ids, mask=ids[::-1], **{"User Label": marks}).to_csv(path, index=False)
    layer, files = user.add(Labels(draw())), user.widget.files
    user.press(user.widget.load_button)
    assert files.summary.isVisible() and user.inputs.known.value == "User Label"
    assert "Id: 'Object'\nPosition: none\nLabel: 'User Label'\nFeatures: 'a', 'b', 'c', 'mask'" in files.summary.text()
    user.press(files.correct_button)
    user.answer({"b": "ignore"})
    assert user.inputs.feature_list.ticked() == ["a", "c", "mask"]
    user.press(files.correct_button)
    user.answer({"mask": "id"})
    assert list(layer.features["index"]) == list(ids[::-1]) and user.inputs.feature_list.ticked() == ["a", "c"]


def test_a_refused_table_can_be_corrected_too(user, draw, path):
    pd.DataFrame({"label": [1, 2], "x": [900, 950], "y": [900, 990]}).to_csv(path, index=False)
    layer = user.add(Labels(draw()))
    user.press(user.widget.load_button)
    assert "not those of the objects" in user.errors()[0]
    user.press(user.widget.files.correct_button)
    user.answer({"x": "feature", "y": "feature"})
    assert list(layer.features["x"]) == [900, 950] and user.inputs.feature_list.ticked() == ["x", "y"]


def test_spots_are_opened_again_with_corrected_positions(user, path):
    pd.DataFrame({"x": [1, 2], "y": [3, 4], "depth": [5, 6]}).to_csv(path, index=False)
    user.viewer.open(path, plugin="scap-clustering")
    user.wait()
    assert user.widget.files.summary.isVisible()
    user.press(user.widget.files.correct_button)
    user.answer({"depth": "z"})
    assert [layer.data.tolist() for layer in user.viewer.layers] == [[[5, 3, 1], [6, 4, 2]]]


def test_an_image_beside_a_table_is_offered_and_a_mask_is_split(user, labels, stain):
    user.add(Image(stain(), name="dna"), labels)
    assert "No image is measured" in user.inputs.note.text()
    user.inputs.image_list.item(0).setCheckState(Qt.CheckState.Checked)
    user.wait()
    assert {"a", "intensity_mean"} <= set(user.inputs.feature_list.ticked())
    user.viewer.layers.remove(labels)
    user.add(Labels(labels.data > 0, name="mask"))
    user.run()
    user.press(user.inputs.split_button)
    user.run(clusters=3)
    assert len(user.viewer.layers["mask objects"].features) == 120
    assert "intensity_mean" in user.inputs.feature_list.ticked()


def test_the_views_stay_quiet_without_a_layer_features_or_classes(user):
    for layers in ([], [Labels(np.eye(9, dtype=int))], [Points([[1, 2]], name="bare")]):
        user.viewer.layers.clear()
        for layer in layers:
            user.add(layer)
        for view in (user.widget.gallery, user.widget.heat_map, user.widget.scatter):
            user.reach(view).grab()
    assert user.widget.notices.entries == {}
