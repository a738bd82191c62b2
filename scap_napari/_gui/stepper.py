"""The row that names the image on view, and steps through the chosen ones."""

import napari
import numpy as np
from napari.layers import Layer
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QLabel, QWidget

from scap_napari._gui.controls import Menu, button, column, row
from scap_napari._teaching.fields import Fields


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
