"""The list of images in which the chosen label images are measured."""

from __future__ import annotations

from typing import Any
from weakref import WeakKeyDictionary

import napari
from napari.layers import Image, Layer
from qtpy.QtCore import Signal

from scap_napari._gui.lists import ShortList
from scap_napari._layers.memory import our_measurements
from scap_napari._measure.channels import channels_under
from scap_napari._measure.pairing import images_for, own_images


class ImageList(ShortList):
    chosen_changed = Signal()

    def __init__(self, viewer: napari.Viewer) -> None:
        super().__init__(max_rows=4)
        self._viewer = viewer
        self._chosen: WeakKeyDictionary[Layer, list[Image]] = WeakKeyDictionary()  # Where the user has ticked.
        self.setSelectionMode(ShortList.SelectionMode.NoSelection)
        self.setToolTip("The images to measure in. The number before an image is the one in its features' names.")
        self.itemChanged.connect(self._on_tick)

    def images(self, layer: Layer) -> list[Any] | None:
        """Return what to measure a layer in, or None if its intensities were loaded and no image is at hand."""
        if layer in self._chosen:
            return self._chosen[layer]
        measured = our_measurements(layer)
        if measured and measured.images is not None:
            return list(measured.images)
        return own_images(layer, list(self._viewer.layers)) or (None if measured else [])

    def show_layers(self, layers: list[Layer]) -> None:
        pairs, texts, ticked = [], [], []
        for layer in layers:
            chosen = self.images(layer) or []
            numbers = _channel_numbers(layer, chosen)
            for image in images_for(layer, list(self._viewer.layers)):
                pairs.append((layer, image))
                text = f"{numbers[id(image)]}: {image.name}" if id(image) in numbers else image.name
                texts.append(text if len(layers) == 1 else f"{text}, for {layer.name}")
                ticked += [pairs[-1]] if any(image is one for one in chosen) else []
        self.fill(pairs, texts)
        self.tick(ticked)
        self.fit()
        self.setVisible(bool(pairs))

    def _on_tick(self, item: Any) -> None:
        layer = self.values[self.row(item)][0]
        self._chosen[layer] = [image for owner, image in self.ticked() if owner is layer]
        self.chosen_changed.emit()


def _channel_numbers(layer: Layer, images: list[Any]) -> dict[int, str]:
    numbers, total = {}, 0
    for image in images:
        count = channels.count if (channels := channels_under(layer, image)) else 0
        numbers[id(image)] = str(total) if count == 1 else f"{total}-{total + count - 1}"
        total += count
    return numbers if total > 1 else {}
