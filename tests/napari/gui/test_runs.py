"""The worker, the plateau plot and the arrows, in a real viewer."""

import threading

import numpy as np
import pandas as pd
import pytest
from napari.layers import Image, Labels, Points
from qtpy.QtCore import QPoint, Qt, QTimer

from scap_napari._gui import runner


@pytest.fixture
def nested(grid):
    """Two far pairs of near groups."""
    centres = np.repeat([[0, 0], [0, 5], [60, 0], [60, 5]], 30, axis=0)
    values = centres + np.random.default_rng(0).normal(size=centres.shape)
    return Points(grid, features=pd.DataFrame(values, columns=["a", "b"]), size=6)


def click_plot(user, resolution):
    plot = user.reach(user.widget.plot)
    assert plot.isVisible()
    plot.draw()
    x = plot.axes.transData.transform((resolution, 2))[0]
    user.qtbot.mouseClick(plot, Qt.MouseButton.LeftButton, pos=QPoint(round(x), plot.height() // 2))


def other_plateau(user):
    return next(one for one in user.widget.plot.scan.plateaus if one.n_clusters not in (1, len(user.legend())))


def test_a_click_on_a_plateau_switches_without_another_scan(user, nested, monkeypatch):
    user.add(nested)
    user.press(user.inputs.standardize)
    user.run()
    plateau = other_plateau(user)
    monkeypatch.delattr(runner, "scan")
    click_plot(user, plateau.resolution)
    user.wait()
    assert list(nested.features["scap"].cat.codes) == list(plateau.result.labels)
    assert len(user.legend()) == int(user.widget.settings.n_clusters.value) == plateau.n_clusters


def test_a_run_after_naming_measures_nothing_and_works_out_no_other_level(user, draw, stain, grid, monkeypatch):
    layer = user.add(Image(stain()), Labels(draw()))
    user.run()
    user.click_canvas(grid[0])
    user.assign("x")
    monkeypatch.delattr("scap_napari._clustering.snapshot.measure")
    monkeypatch.delattr("scap_napari._layers.sight.take_census")
    monkeypatch.delattr("scap_core.Scan.result_at")
    user.run()
    assert user.legend()["x"] == (50, 1) and layer.features["scap"][49] == "x"


def test_a_click_at_the_fine_end_gives_more_clusters(user, nested):
    user.add(nested)
    user.run()
    before = len(user.legend())
    click_plot(user, user.widget.plot.scan.resolutions[-1])
    user.wait()
    assert len(user.legend()) > before


def test_after_teaching_a_click_runs_again_with_the_names(user, nested):
    user.add(nested)
    user.press(user.inputs.standardize)
    user.run()
    plateau = other_plateau(user)
    nested.selected_data = {0, 1, 2}
    user.assign("x")
    click_plot(user, plateau.resolution)
    user.wait()
    assert nested.features["scap"][0] == "x" and len(user.legend()) == plateau.n_clusters


def test_arrows_point_at_exemplars_in_world_units(user, labels, grid):
    labels.scale = (2, 3)
    user.add(labels)
    user.run()
    user.press(user.widget.arrows)
    user.run(clusters=4)
    arrows, result = user.viewer.layers["SCAP exemplars"], user.widget.runner.shown.result
    np.testing.assert_allclose(arrows.data[:, 0], grid * (2, 3))
    np.testing.assert_allclose(arrows.data.sum(axis=1), grid[result.exemplars] * (2, 3))
    np.testing.assert_allclose(arrows.edge_color[0], labels.get_color(1))
    assert user.inputs.layer_list.values == [labels]
    user.press(user.widget.arrows)
    assert list(user.viewer.layers) == [labels]


def test_cancel_stops_the_worker_and_changes_nothing(user, draw, gate):
    layer = user.add(Labels(draw()))
    user.run(wait=False)
    user.qtbot.waitUntil(lambda: user.widget.status.text() == "Held…", timeout=60_000)
    assert 0 < user.widget.jobs.bar.value() < 100 and not user.widget.run_button.isVisible()
    user.press(user.widget.jobs.cancel_button)
    assert layer.features.empty and "Cancelled" in user.widget.status.text()
    gate.set()
    user.run()
    assert layer.features["scap"].notna().sum() == 120


def test_a_layer_renamed_during_a_run_gets_its_result(user, points, gate):
    user.add(points)
    user.run(wait=False)
    points.name = "renamed"
    points.features = points.features.assign(note="added meanwhile")
    gate.set()
    user.wait()
    assert points.features["scap"].nunique() == 3 and "note" in points.features
    assert user.inputs.layer_list.item(0).text() == "renamed"


@pytest.mark.parametrize(
    ("kind", "edit"),
    [
        ("points", lambda layer: layer.add([1, 1])),
        ("points", lambda layer: (layer.remove([0]), layer.add([1, 1]))),
        ("points", lambda layer: layer.features.update(pd.DataFrame({"a": [99.0]}))),
        ("labels", lambda layer: layer.fill((5, 5), 0)),
        ("labels", lambda layer: setattr(layer, "features", layer.features[::-1])),
    ],
    ids=["added", "replaced", "value", "painted", "table"],
)
def test_a_layer_edited_during_a_run_is_left_alone(kind, edit, user, gate, request):
    layer = user.add(request.getfixturevalue(kind))
    user.run(wait=False)
    edit(layer)
    edited = layer.features.copy()
    gate.set()
    user.wait()
    assert "edited during the run" in user.errors()[0]
    pd.testing.assert_frame_equal(layer.features, edited)


def test_a_layer_deleted_during_a_run_spoils_no_other(user, points, labels, gate):
    user.add(points, labels)
    user.click_row(user.inputs.layer_list, "cells", control=True)
    user.run(wait=False)
    user.viewer.layers.remove(points)
    gate.set()
    user.wait()
    assert "'spots' was deleted" in user.errors()[0]
    assert "scap" not in points.features and "scap" not in labels.features


def test_closing_the_widget_stops_its_run(user, points, gate):
    user.add(points)
    user.run(wait=False)
    user.viewer.window.remove_dock_widget("all")
    user.wait()
    assert "scap" not in points.features
    assert "scap" not in [thread.name for thread in threading.enumerate()]


@pytest.mark.parametrize("make", [Points, lambda: Labels(np.zeros((9, 9), dtype=int))], ids=["points", "labels"])
def test_an_empty_layer_is_a_notification(make, user):
    user.add(make())
    user.run()
    assert "no objects" in user.errors()[0]


def test_a_single_cluster_is_put_in_words_and_the_next_level_is_offered(user, nested):
    user.add(nested)
    user.run(clusters=1)
    assert "120 objects in 1 cluster: nothing sets a group clearly apart" in user.widget.status.text()
    nested.selected_data = {0, 1, 2}
    user.assign("x")
    user.run()
    assert "all took the name 'x'" in user.widget.status.text()
    offer = user.widget.finer_button.text()
    user.press(user.widget.finer_button)
    assert len(user.legend()) > 1 and offer == f"Finer level: {len(user.legend())} clusters"


def test_finer_follows_the_levels_of_the_tree_and_says_when_they_are_weak(user, points):
    user.add(points)
    user.run()
    assert "weakly" not in user.widget.status.text()
    for _ in range(2):
        result = user.widget.runner.shown.result
        count = next(count for count in result.levels.max(axis=0) + 1 if count > result.n_clusters)
        assert count > result.n_clusters + 1 and user.widget.finer_button.text() == f"Finer level: {count} clusters"
        user.press(user.widget.finer_button)
        assert len(user.legend()) == count and "Only weakly set apart" in user.widget.status.text()


def test_no_finer_level_is_offered_where_the_settings_allow_none(user, points):
    user.add(points)
    points.selected_data = {0, 1, 2}
    user.assign("x")
    user.press(user.widget.settings.only_mine)
    user.run()
    assert user.widget.runner.shown.result.levels.max() > 0
    assert not user.widget.finer_button.isVisible() and not user.widget.plot.isVisible()


def test_a_lone_name_that_spreads_to_most_objects_is_put_in_words(user, blobs, grid):
    layer = user.add(Points(grid[:90], features=blobs[:90]))
    layer.selected_data = {0, 1, 2}
    user.assign("x")
    user.run()
    assert "The only name, 'x', spread to 50." in user.widget.status.text()


def test_one_object_is_one_cluster(user):
    user.add(Points([[1, 2]]))
    user.run()
    user.press(user.widget.arrows)
    user.press(user.teaching.uncertain_button)
    assert user.legend() == {"0": (1, 0)}


def test_an_unforeseen_error_is_a_notification_too(user, points, monkeypatch):
    monkeypatch.setattr(runner, "scan", lambda *_, **__: 1 / 0)
    user.add(points)
    user.run()
    assert "unexpected error" in user.errors()[0] and user.widget.run_button.isEnabled()


def test_the_window_answers_while_100_000_points_are_clustered(user):
    rng = np.random.default_rng(0)
    side = np.arange(100_000) % 3
    layer = Points(rng.normal(size=(100_000, 2)) + 30 * side[:, None], visible=False)  # Drawing needs no test.
    user.add(layer)
    seen = set()
    timer = QTimer(interval=10, timeout=lambda: seen.add(user.widget.jobs.bar.value()))
    timer.start()
    user.run(clusters=3)
    timer.stop()
    assert len(seen) > 3
    assert sorted(count for count, _ in user.legend().values()) == [33_333, 33_333, 33_334]
