"""The controls that choose among the viewer's layers: to cluster, to measure in, and to look at."""

from typing import Any
from weakref import WeakKeyDictionary

import napari
import numpy as np
from napari.layers import Image, Layer
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QAbstractItemView, QLabel, QWidget
from vispy.gloo import get_current_canvas

from scap_napari._clustering.request import LAST_REQUESTS
from scap_napari._gui.controls import Menu, ShortList, button, column, row
from scap_napari._layers.keeping import watch
from scap_napari._layers.objects import HELPER, has_table, measurements_of, our_measurements
from scap_napari._measure.channels import images_for, own_images
from scap_napari._teaching.fields import Fields

LOOK = ("visible", "contrast_limits", "colormap", "gamma")  # The events of an image that change its thumbnails.
CONTENT = ("features", "properties", "data", "visible", "scale", "translate", "affine")


class LayerList(ShortList):
    chosen_changed = Signal()
    content_changed = Signal()  # Of a chosen layer, or of the viewer's list of layers.
    look_changed = Signal()  # Of an image.

    def __init__(self, viewer: napari.Viewer) -> None:
        super().__init__(max_rows=3)
        self._viewer = viewer
        self.chosen: list[Layer] = []
        self.setSelectionMode(QAbstractItemView.SelectionMode.ExtendedSelection)
        self.setToolTip("The layer to cluster. Ctrl-click or Shift-click to cluster several together.")
        self.itemSelectionChanged.connect(self._on_selection)
        events = viewer.layers.events
        for event in (events.inserted, events.removed, events.reordered):
            event.connect(self._refill)
        self._refill()

    def _refill(self, event: Any = None) -> None:
        if event is not None and event.type in ("inserted", "removed") and HELPER in event.value.metadata:
            return
        for layer in self._viewer.layers:
            layer.events.name.connect(self._refill)
            for name in LOOK if isinstance(layer, Image) else CONTENT:
                if name in layer.events:
                    layer.events[name].connect(self._on_change)
        layers = [layer for layer in reversed(self._viewer.layers) if has_table(layer)]
        for layer in layers:
            watch(layer)
        chosen = [layer for layer in layers if layer in self.chosen]
        if not chosen:  # Take napari's choice, with the layers that it was clustered with.
            chosen = [layer for layer in layers if layer in self._viewer.layers.selection] or layers[:1]
            company = [name for one in chosen if one in LAST_REQUESTS for name in LAST_REQUESTS[one].company]
            chosen += [layer for layer in layers if layer.name in company]
        self.fill(layers, [layer.name for layer in layers])
        self.select(chosen)
        self.fit()
        self._on_selection()
        self.content_changed.emit()

    def choose(self, layer: Layer) -> None:
        self.select([layer])
        self._on_selection()

    def _on_selection(self) -> None:
        if set(self.selected()) != set(self.chosen):
            self.chosen = self.selected()[::-1]
            self.chosen_changed.emit()

    def _on_change(self, event: Any) -> None:
        if event.source in self.chosen:
            self.content_changed.emit()
        elif isinstance(event.source, Image):
            self.look_changed.emit()


class ImageList(ShortList):
    chosen_changed = Signal()

    def __init__(self, viewer: napari.Viewer) -> None:
        super().__init__(max_rows=4)
        self._viewer = viewer
        self._chosen: WeakKeyDictionary[Layer, list[Image]] = WeakKeyDictionary()  # Where the user has ticked.
        self.setSelectionMode(ShortList.SelectionMode.NoSelection)
        self.setToolTip("The images to measure in. Each is a channel, and is known by its name.")
        self.itemChanged.connect(self._on_tick)

    def images(self, layer: Layer) -> list[Any] | None:
        """Return what to measure a layer in, or None if its intensities were loaded and no image is at hand."""
        if layer in self._chosen:
            return self._chosen[layer]
        measured = our_measurements(layer)
        if measured and measured.images is not None:
            return list(measured.images)
        if measured is None and measurements_of(layer):
            return []  # Beside a person's own measurements, an image is measured once it is ticked.
        return own_images(layer, list(self._viewer.layers)) or (None if measured else [])

    def show_layers(self, layers: list[Layer]) -> None:
        pairs = [(layer, image) for layer in layers for image in images_for(layer, list(self._viewer.layers))]
        self.fill(pairs, [image.name if len(layers) == 1 else f"{image.name}, for {one.name}" for one, image in pairs])
        chosen = {layer: set(map(id, self.images(layer) or ())) for layer in layers}
        self.tick([(layer, image) for layer, image in pairs if id(image) in chosen[layer]])
        self.fit()
        self.setVisible(bool(pairs))

    def _on_tick(self, item: Any) -> None:
        layer = self.values[self.row(item)][0]
        self._chosen[layer] = [image for owner, image in self.ticked() if owner is layer]
        self.chosen_changed.emit()


class Stepper(QWidget):
    stepped = Signal()

    def __init__(self, viewer: napari.Viewer) -> None:
        super().__init__()
        self._viewer, self.fields = viewer, Fields(viewer)
        self._layers: list[Layer] = []
        self.menu = Menu()
        self.back_button = button("◀", "Show the previous image.", lambda: self._step(-1))
        self.next_button = button("▶", "Show the next image.", lambda: self._step(1))
        column(row(QLabel("Image"), self.menu, self.back_button, self.next_button, stretch=self.menu), into=self)
        self.menu.currentIndexChanged.connect(lambda: self._step(0))

    def refresh(self, layers: list[Layer]) -> None:
        """Follow napari's own eye icons too."""
        self._layers, seen = layers, self.fields.in_view(layers)
        named = self.menu.value if self.menu.value in seen else [None, *seen][-1]
        self.menu.fill(layers, [one.name for one in layers], named)
        self.setVisible(len(layers) > 1)

    def show_image(self, layer: Layer | None = None) -> None:
        """Show a layer's field, or by default the one that is named."""
        if (layer := layer or self.menu.value) in self._viewer.layers:
            self.fields.show(layer, self._layers)
            self.menu.fill(self._layers, [one.name for one in self._layers], layer)

    def _step(self, by: int) -> None:
        self.show_image(self._layers[(self.menu.currentIndex() + by) % len(self._layers)])
        camera, (low, high) = self._viewer.scene.camera, self.menu.value.extent.world[:, -2:]
        if np.any((low > camera.center[-2:]) | (high < camera.center[-2:])):
            camera.center = (camera.center[0], *(low + high) / 2)
        self.stepped.emit()


def guard_layer_removal(viewer: napari.Viewer) -> None:
    """On removing a layer, napari 0.9 sends pending OpenGL commands without making the canvas's context current.

    If Qt has just drawn a panel they go to another context, and the next frame ends in a segmentation fault.
    """
    # A plugin's callbacks run after napari's. So `removing` is in time for one layer, and `removed` for a batch.
    viewer.layers.events.removing.connect(_make_current)
    viewer.layers.events.removed.connect(_make_current)


def _make_current(event: Any) -> None:
    if (canvas := get_current_canvas()) is not None:
        canvas.set_current()
