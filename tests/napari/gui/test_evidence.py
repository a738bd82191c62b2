"""The gallery, the heat map, the scatter plot and the estimate of accuracy, in a real viewer."""

import numpy as np
import pytest
from napari.layers import Image, Labels, Points
from qtpy.QtCore import QPoint, Qt

from scap_napari._teaching import accuracy
from scap_napari._teaching.thumbnails import Thumbnailer

LEFT = Qt.MouseButton.LeftButton


@pytest.fixture
def stained(user, draw, groups):
    """Objects of one size, in two colour channels: the first group is red, and the others are green."""
    noise = np.random.default_rng(0).normal(0, 3, (2, 100, 120))
    same = np.ones(120, int)
    red, green = (draw(200 * bright, sizes=same) for bright in (groups == 0, groups > 0))
    place = {"scale": (2, 2), "translate": (30, -70)}
    look = {"contrast_limits": (0, 200), "blending": "additive", **place}
    user.add(Image(red + noise[0], name="B02 insulin", colormap="red", **look))
    user.add(Image(green + noise[1], name="B02 glucagon", colormap="green", **look))
    names = {"label": [1, 2, 119, 120], "scap_label": ["beta", "beta", "alpha", "alpha"]}
    layer = user.add(Labels(draw(sizes=same), features=names, **place))
    user.run()
    return layer


def middle_of(view, row):
    icon = view.model().index(row, 0).data(Qt.ItemDataRole.DecorationRole)
    return np.round(icon.pixmap(64).toImage().pixelColor(32, 32).getRgbF()[:3]).tolist()


def test_classes_are_explained_by_channel_and_filled_over_colours(user, stained):
    assert stained.contour == 0 and user.widget.fill.isChecked()
    user.click_row(user.teaching.legend, "beta")
    traits = {line.split(":")[0].strip() for line in user.teaching.traits.text().splitlines()[1:]}
    assert traits == {"higher insulin", "lower glucagon"}
    user.press(user.widget.fill)
    assert stained.contour == 1

    table = user.reach(user.widget.heat_map).table
    assert [table.verticalHeaderItem(row).text() for row in range(table.rowCount())] == ["insulin", "glucagon"]
    assert table.horizontalHeaderItem(1).text() == "beta" and table.item(0, 1).text() == "200"
    high, low = (table.item(row, 1).background().color() for row in (0, 1))
    assert high.red() > high.blue() and low.blue() > low.red()
    user.press(user.widget.heat_map.all_features)
    assert table.rowCount() == len(user.inputs.feature_list.ticked())


def test_the_gallery_shows_exemplars_and_doubtful_objects_and_names_them(user, stained, grid):
    user.click_row(user.teaching.legend, "beta")
    views = user.reach(user.widget.gallery)
    rows, result = views.objects.model().rows, user.widget.runner.shown.result
    assert sorted(rows) == list(range(50)) and (np.diff(result.confidence[rows]) >= 0).all()
    chosen = result.exemplars[2:50]
    assert views.exemplars.model().index(0, 0).data() == str(np.bincount(chosen).max())
    assert set(views.exemplars.model().rows) == set(chosen) and middle_of(views.objects, 0) == [1, 0, 0]

    place = views.objects.visualRect(views.objects.model().index(1, 0)).center()
    user.qtbot.mouseClick(views.objects.viewport(), LEFT, pos=place)
    np.testing.assert_allclose(user.viewer.scene.camera.center[-2:], 2 * grid[rows[1]] + (30, -70))
    user.assign("odd")
    assert stained.features["scap_label"][rows[1]] == "odd"
    user.qtbot.waitUntil(lambda: rows[1] not in views.objects.model().rows)
    views.menu.setCurrentText("alpha")
    assert middle_of(views.objects, 0) == [0, 1, 0]


def test_the_gallery_draws_only_what_is_in_view(user, monkeypatch):
    drawn, picture = [], Thumbnailer.picture
    monkeypatch.setattr(Thumbnailer, "picture", lambda self, row: drawn.append(row) or picture(self, row))
    user.add(Points(np.zeros((5000, 2)), features={"scap_label": "x"}, visible=False))
    user.reach(user.widget.gallery).grab()
    assert 0 < len(drawn) < 60 and "2,000 of 5,000 objects" in user.widget.gallery.heading.text()


def test_the_scatter_plot_and_the_canvas_share_their_selection(user, labels, blobs, grid):
    labels.features = labels.features.rename(columns={"b": r"$\b$"})  # It would be a broken formula.
    user.add(labels)
    scatter = user.reach(user.widget.scatter)
    plot = scatter.plot

    def on_screen(place):
        plot.draw()
        x, y = plot.axes.transData.transform(place)
        return QPoint(round(x), round(plot.height() - y))

    user.click_canvas(grid[100])
    np.testing.assert_array_equal(scatter.rings.get_xydata(), blobs.loc[[100], ["a", "b"]])
    outermost = blobs["a"].idxmax()
    user.qtbot.mouseClick(plot, LEFT, pos=on_screen(blobs.loc[outermost, ["a", "b"]]))
    np.testing.assert_allclose(user.viewer.scene.camera.center[-2:], grid[outermost])

    left, top = plot.axes.get_xlim()[0], plot.axes.get_ylim()[1]
    corners = [on_screen(place) for place in [(left + 0.2, 10), (10, 10), (10, top - 0.2), (left + 0.2, top - 0.2)]]
    user.qtbot.mousePress(plot, LEFT, pos=corners[0])
    for corner in corners[1:]:
        user.qtbot.mouseMove(plot, corner)
    user.qtbot.mouseRelease(plot, LEFT, pos=corners[-1])
    user.assign("upper")
    assert list(np.flatnonzero(labels.features["scap_label"])) == list(range(90, 120))


@pytest.mark.parametrize("most_runs", [50, 3])
def test_a_wrong_name_does_not_come_back_when_it_is_left_out(most_runs, user, points, blobs, monkeypatch):
    monkeypatch.setattr(accuracy, "MOST_RUNS", most_runs)
    user.add(points)
    user.press(user.widget.check_button)
    assert "too few names" in user.errors()[0]
    names = dict.fromkeys(range(5), "x") | dict.fromkeys([20, 50, 51, 52], "y") | {100: "alone"}
    points.features = blobs.assign(scap_label=[names.get(row, "") for row in range(120)])
    user.press(user.widget.settings.only_mine)
    user.press(user.widget.check_button)
    assert "8 of 9 names came back: 89% (95% interval 57% to 98%)" in user.widget.accuracy.text()
    assert "'y': 3 of 4, 1 to 'x'" in user.widget.accuracy.text() and "scap" not in points.features


def test_auto_update_spreads_each_name_even_one_that_is_given_during_an_update(user, points, gate):
    user.add(points)
    user.press(user.widget.live)
    for name, rows in (("x", {0, 1, 2}), ("y", {50, 51, 52})):
        points.selected_data = rows
        user.type(user.teaching.name, name)
        user.press(user.teaching.assign_button, wait=False)
        user.qtbot.waitUntil(lambda: user.widget.jobs.busy)
    gate.set()
    user.wait()
    assert user.legend() == {"x": (50, 3), "y": (40, 3), "new_0": (30, 0)}
    user.press(user.teaching.undo_button)
    assert "y" not in user.legend() and user.legend()["x"] == (50, 3)
