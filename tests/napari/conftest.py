"""One real viewer for all the tests, and a stand-in for the person at it."""

import gc
import os
import sys
import threading

import numpy as np
import pandas as pd
import pytest

PATIENCE_MS = 300_000  # Only ends a hang. The first run in a fresh checkout compiles the core.


def pytest_itemcollected(item):
    """A test that opens a window takes about a second."""
    if "viewer" in item.fixturenames:
        item.add_marker(pytest.mark.integration)


@pytest.fixture
def blobs():
    """120 rows in three groups that nothing could mistake: rows 0-49, 50-89 and 90-119."""
    rng = np.random.default_rng(0)
    centres = np.repeat([[0, 0, 0], [20, 0, 20], [0, 20, 40]], [50, 40, 30], axis=0)
    return pd.DataFrame(centres + rng.normal(size=centres.shape), columns=["a", "b", "c"])


@pytest.fixture
def groups():
    return np.repeat([0, 1, 2], [50, 40, 30])


@pytest.fixture
def grid():
    """The middles of 120 cells, 10 pixels wide, in 10 rows of 12."""
    return np.array([(5.0 + 10 * (cell // 12), 5.0 + 10 * (cell % 12)) for cell in range(120)])


@pytest.fixture
def draw(grid, groups):
    """Draw a label image with a square in each cell of the grid. Each group has its own size."""

    def draw(ids=range(1, 121), dtype=np.int32, sizes=groups):
        image = np.zeros((100, 120), dtype=dtype)
        for label, (y, x), size in zip(ids, grid.astype(int), sizes, strict=True):
            image[y - size - 1 : y + size + 2, x - size - 1 : x + size + 2] = label
        return image

    return draw


@pytest.fixture
def stain(draw, groups):
    """Draw the image that goes with `draw`: larger squares are brighter, and noise makes every one different."""

    def stain(sizes=groups):
        return draw(100 * (sizes + 1), sizes=sizes) + np.random.default_rng(sizes[0]).normal(0, 5, (100, 120))

    return stain


@pytest.fixture
def points(blobs, grid):
    from napari.layers import Points

    return Points(grid, features=blobs, size=6, name="spots")


@pytest.fixture
def labels(blobs, draw):
    from napari.layers import Labels

    return Labels(draw(), features=blobs.assign(label=range(1, 121)), name="cells")


@pytest.fixture
def same_partition():
    def same_partition(found, expected):
        pairs = set(zip(list(found), list(expected), strict=True))
        return len(pairs) == len(set(found)) == len(set(expected))

    return same_partition


@pytest.fixture(scope="session")
def _window(request):
    if sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        pytest.fail("The napari tests need a display. Run them with: xvfb-run -a pytest tests/napari", pytrace=False)
    request.getfixturevalue("qapp")
    import napari
    from napari.settings import get_settings

    get_settings()._save_on_change = False  # Leave the developer's own napari settings alone.
    viewer = napari.Viewer()
    viewer.window.resize(1100, 800)
    gc.freeze()  # napari collects garbage whenever a layer is removed. This keeps that short.
    yield viewer
    gc.unfreeze()
    viewer.close()


@pytest.fixture
def viewer(_window):
    yield _window
    _window.dims.ndisplay = 2
    _window.canvas.grid.enabled = False
    _window.layers.clear()


@pytest.fixture
def user(viewer, qtbot, monkeypatch):
    from napari.utils.notifications import notification_manager

    notes = []
    monkeypatch.setattr(notification_manager, "dispatch", notes.append)
    _, widget = viewer.window.add_plugin_dock_widget("scap-clustering", "SCAP clustering")
    qtbot.waitUntil(widget.isVisible)
    person = User(viewer, widget, qtbot)
    yield person
    widget.jobs.cancel()
    person.wait()
    viewer.window.remove_dock_widget("all")
    widget.inputs.layer_list.blockSignals(True)  # A closed widget lingers, and would answer every later test's layers.
    assert person.errors() == [], "an error was shown that the test did not expect"
    assert notes == [], "a message went to a toast while the panel was open"


@pytest.fixture
def gate(monkeypatch):
    """Hold the worker at the core's door, still reporting progress, until `gate.set()`."""
    from scap_napari._gui import runner

    gate, scan = threading.Event(), runner.scan

    def held(*arguments, progress, **params):
        while not gate.wait(0.01):
            progress(0.5, "held")
        return scan(*arguments, progress=progress, **params)

    monkeypatch.setattr(runner, "scan", held)
    yield gate
    gate.set()


class User:
    """Works the widget and the canvas with mouse and keyboard events."""

    def __init__(self, viewer, widget, qtbot):
        from qtpy.QtCore import Qt

        self.viewer, self.widget, self.qtbot = viewer, widget, qtbot
        self.inputs, self.teaching = widget.inputs, widget.teaching
        self._left, self._keys = Qt.MouseButton.LeftButton, Qt.KeyboardModifier

    def add(self, *layers):
        for layer in layers:
            self.viewer.add_layer(layer)
        self.viewer.reset_view()
        self.wait()
        return layers[-1]

    def wait(self):
        self.qtbot.wait(1)
        self.qtbot.waitUntil(lambda: not self.widget.jobs.busy, timeout=PATIENCE_MS)

    def reach(self, control):
        """Open the tab that a control is on."""
        tabs = self.widget.tabs
        for page in map(tabs.widget, range(tabs.count())):
            if page.isAncestorOf(control) and page is not tabs.currentWidget():
                tabs.setCurrentWidget(page)
                self.wait()
        return control

    def press(self, control, wait=True):
        from qtpy.QtCore import QPoint

        self.reach(control)
        assert control.isVisible() and control.isEnabled()
        self.qtbot.mouseClick(control, self._left, pos=QPoint(8, control.height() // 2))
        if wait:
            self.wait()

    def run(self, clusters=None, wait=True):
        if clusters is not None:
            self.type(self.widget.settings.n_clusters.native, str(clusters))
        self.press(self.widget.run_button, wait)

    def type(self, control, text):
        field = control.lineEdit() if hasattr(control, "lineEdit") else control
        field.selectAll()
        field.del_()
        if text.isascii():
            self.qtbot.keyClicks(control, text)
        else:
            field.insert(text)

    def click_row(self, view, text, control=False):
        from qtpy.QtCore import Qt

        model = self.reach(view).model()
        (index,) = model.match(model.index(0, 0), Qt.ItemDataRole.DisplayRole, text, -1, Qt.MatchFlag.MatchExactly)
        view.scrollTo(index)
        modifier = self._keys.ControlModifier if control else self._keys.NoModifier
        self.qtbot.mouseClick(view.viewport(), self._left, modifier, view.visualRect(index).center())
        self.wait()
        return view.visualRect(index).center()

    def click_canvas(self, position, shift=False, drag=0):
        """Click on a place in the world, given along the displayed axes."""
        from qtpy.QtCore import QPoint
        from qtpy.QtWidgets import QApplication

        (canvas,) = [one for one in QApplication.allWidgets() if hasattr(one, "_vispy_canvas") and one.isVisible()]
        camera = self.viewer.scene.camera
        down, right = (np.array(position[-2:]) - camera.center[-2:]) * camera.zoom
        point = QPoint(round(canvas.width() / 2 + right), round(canvas.height() / 2 + down))
        modifier = self._keys.ShiftModifier if shift else self._keys.NoModifier
        self.qtbot.mousePress(canvas, self._left, modifier, point)
        if drag:
            point += QPoint(drag, 0)
            self.qtbot.mouseMove(canvas, point)
        self.qtbot.mouseRelease(canvas, self._left, modifier, point)
        self.wait()

    def assign(self, name):
        self.type(self.teaching.name, name)
        self.press(self.teaching.assign_button)

    def legend(self):
        """Return {name: (objects, named)} as the legend shows it."""
        tree = self.teaching.legend
        items = map(tree.topLevelItem, range(tree.topLevelItemCount()))
        return {item.text(0): (int(item.text(1).replace(",", "")), int(item.text(2) or 0)) for item in items}

    def answer(self, choices):
        """Choose in the open dialog, by {caption: choice}, and press OK."""
        from scap_napari._gui.controls import Question

        (dialog,) = [one for one in self.widget.findChildren(Question) if one.isVisible()]
        menus = {caption.text(): menu for caption, menu in dialog.menus.items()}
        for caption, choice in choices.items():
            menus[caption].setCurrentIndex(menus[caption].findText(choice))
        dialog.accept()
        self.wait()

    def errors(self):
        return self._take("Error")

    def warnings(self):
        return self._take("Warning")

    def _take(self, wanted):
        entries = self.widget.notices.entries
        taken = [message for message, (kind, _) in entries.items() if kind == wanted]
        for message in taken:
            del entries[message]
        return taken
