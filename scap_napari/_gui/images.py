"""The list of images in which the chosen label images are measured."""

from __future__ import annotations

from typing import Any
from weakref import WeakKeyDictionary

import napari
from napari.layers import Image, Layer
from qtpy.QtCore import Signal

from scap_napari._gui.lists import ShortList
from scap_napari._layers.memory import our_measurements
from scap_napari._layers.objects import measurements_of
from scap_napari._measure.pairing import images_for, own_images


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
