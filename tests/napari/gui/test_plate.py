"""Save a teaching in the widget, and apply it from well to well."""

import numpy as np
import pytest
from napari.layers import Points
from qtpy.QtWidgets import QFileDialog


@pytest.fixture
def path(tmp_path, monkeypatch):
    path = tmp_path / "kinds.scap.json"
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "kinds"), ""))
    monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (str(path), ""))
    return path


def test_a_teaching_is_saved_and_holds_from_well_to_well_until_it_is_dropped(user, points, blobs, grid, path):
    user.add(points)
    for name, rows in (("x", {0, 1, 2}), ("y", {50, 51, 52})):
        points.selected_data = rows
        user.assign(name)
    assert not user.inputs.batches.isVisible()
    user.press(user.widget.save_button)
    assert user.widget.status.text() == "Saved 'x', 'y' to kinds.scap.json."

    user.add(Points(grid[50:], features=blobs[50:].assign(d=np.arange(70.0) ** 2) + 0.1, name="B"))
    user.click_row(user.inputs.layer_list, "B")
    user.type(user.widget.settings.n_clusters.native, "9")
    user.press(user.widget.apply_button)
    assert user.legend() == {"y": (40, 0), "new_0": (30, 0)}
    assert "not found here: 'x'" in user.widget.status.text()
    assert user.inputs.feature_list.ticked() == ["a", "b", "c"]
    user.press(user.widget.arrows)
    user.press(user.teaching.uncertain_button)
    assert "representative of 'new_0'" in user.teaching.about.text()

    user.add(Points(grid, features=blobs + np.array([0, 0, 90]), name="C"))
    user.click_row(user.inputs.layer_list, "C")
    user.warnings()
    user.run()
    assert "fit no taught class" in user.warnings()[-1]
    user.press(user.inputs.batches)
    user.run()
    assert user.legend() == {"x": (50, 0), "y": (40, 0), "new_0": (30, 0)}
    user.press(user.inputs.drop_button)
    user.run()
    assert list(user.legend()) == ["0", "1", "2"]


def test_nothing_to_save_and_nothing_to_apply_are_notifications(user, points, path):
    user.add(points)
    path.write_text("{}")
    path.with_name("kinds").write_text("earlier")
    user.press(user.widget.save_button)
    assert "Nothing has been taught" in user.errors()[0] and path.with_name("kinds").read_text() == "earlier"
    user.press(user.widget.apply_button)
    assert "not a teaching file" in user.errors()[0] and user.inputs.lesson is None and "scap" not in points.features
