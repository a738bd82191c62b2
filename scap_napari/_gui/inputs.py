"""The controls that say what to cluster by."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any
from weakref import WeakKeyDictionary

import napari
from napari.layers import Image, Labels, Layer, Tracks
from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QCheckBox, QFormLayout, QHBoxLayout, QLabel, QPushButton, QVBoxLayout, QWidget

from scap_napari._clustering.run import Request
from scap_napari._clustering.snapshot import Snapshot, our_measurements
from scap_napari._gui.layer_list import LayerList
from scap_napari._gui.lists import Menu, ShortList
from scap_napari._gui.messages import plain_label
from scap_napari._gui.settings import Settings
from scap_napari._layers.columns import (
    OURS,
    describes_objects,
    listed,
    measurement_columns,
    shared_columns,
    text_columns,
)
from scap_napari._layers.objects import looks_like_time_lapse, pixels_of
from scap_napari._measure.regions import fits


class Inputs(QWidget):
    measure_asked = Signal()

    def __init__(self, viewer: napari.Viewer, settings: Settings) -> None:
        super().__init__()
        self._viewer = viewer
        self._settings = settings
        self._ticks: dict[Hashable, bool] = {}  # Where the user has overruled the preselection.
        self._images: WeakKeyDictionary[Layer, Image | None] = WeakKeyDictionary()  # As the user chose them.
        self._box_clicked: set[QCheckBox] = set()

        self.layer_list = LayerList(viewer)
        self.feature_list = ShortList(max_rows=7, min_rows=5)
        self.feature_list.setToolTip("The columns to cluster by. Ids and positions are not ticked at first.")
        self.feature_list.setSelectionMode(ShortList.SelectionMode.NoSelection)
        self.all_button, self.none_button = QPushButton("All"), QPushButton("None")
        self.all_button.setToolTip("Tick every measurement.")
        self.note = plain_label()
        self.image_menus: list[Menu] = []
        self.measure_button = QPushButton("Measure")
        self.measure_button.setToolTip("Measure shapes and intensities now, to choose among them. Run does it too.")
        self.coordinates = QCheckBox("Coordinates")
        self.coordinates.setToolTip("Also cluster by position, in world units.")
        self.standardize = QCheckBox("Standardise")
        self.standardize.setChecked(True)
        self.standardize.setToolTip("Give every feature the same weight, whatever its unit.")
        self.time_lapse = QCheckBox("First axis is time")
        self.time_lapse.setToolTip("Measure each frame on its own, and do not take time for a coordinate.")
        self.known = Menu("none")
        self.known.setToolTip("A partly filled column of class names. What you assign below always counts too.")
        self._lay_out()

        self.feature_list.itemChanged.connect(self._on_tick)
        self.all_button.clicked.connect(lambda: self._tick_all(True))
        self.none_button.clicked.connect(lambda: self._tick_all(False))
        self.measure_button.clicked.connect(self.measure_asked)
        self.known.currentIndexChanged.connect(self.refresh)
        for box in (self.coordinates, self.time_lapse):
            box.clicked.connect(lambda _, box=box: self._box_clicked.add(box))
        self.layer_list.chosen_changed.connect(self._box_clicked.clear)

    def _lay_out(self) -> None:
        self._form = form = QFormLayout(self)
        form.setContentsMargins(0, 0, 0, 0)
        form.setVerticalSpacing(4)
        form.setLabelAlignment(Qt.AlignmentFlag.AlignLeft)
        form.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        self._image_box = QWidget()
        self._image_rows = QVBoxLayout(self._image_box)
        self._image_rows.setContentsMargins(0, 0, 0, 0)
        self._image_rows.addWidget(self.measure_button)
        caption = QWidget()
        buttons = QVBoxLayout(caption)
        buttons.setContentsMargins(0, 0, 0, 0)
        buttons.setSpacing(4)
        for part in (QLabel("Features"), self.all_button, self.none_button):
            buttons.addWidget(part)
        buttons.addStretch()
        boxes = QHBoxLayout()
        boxes.addWidget(self.coordinates)
        boxes.addWidget(self.standardize)
        form.addRow("Layer", self.layer_list)
        form.addRow("Intensities", self._image_box)
        form.addRow(caption, self.feature_list)
        form.addRow("", self.note)
        form.addRow("", boxes)
        form.addRow("", self.time_lapse)
        form.addRow("Known labels", self.known)
        form.addRow("Clusters", self._settings.n_clusters.native)

    @property
    def layers(self) -> list[Layer]:
        return self.layer_list.chosen

    def to_measure(self) -> list[Layer]:
        """List the chosen layers whose measurements are, or will be, ours."""
        labels = [layer for layer in self.layers if isinstance(layer, Labels)]
        return [layer for layer in labels if our_measurements(layer) or not measurement_columns([layer.features])]

    def is_time_lapse(self, layer: Layer) -> bool:
        if self.time_lapse in self._box_clicked and not isinstance(layer, Tracks):
            return layer.ndim > 2 and self.time_lapse.isChecked()
        measured = our_measurements(layer)
        return measured.framed if measured else looks_like_time_lapse(layer)

    def snapshots(self) -> list[Snapshot]:
        self.refresh()
        return [
            Snapshot(one, intensity=self._intensity(one), time_lapse=self.is_time_lapse(one)) for one in self.layers
        ]

    def request(self) -> Request:
        self.refresh()
        ticked = self.feature_list.ticked()
        return Request(
            self._settings.params(),
            features=None if self._unmeasured() and not ticked else ticked,
            coordinates=self.coordinates.isChecked(),
            standardize=self.standardize.isChecked(),
            labels=self.known.value,
            unlabeled=self.no_label_values(),
        )

    def no_label_values(self) -> list[str]:
        return self._settings.no_label_values()

    def refresh(self) -> None:
        """Show what the chosen layers hold now."""
        tables = [layer.features for layer in self.layers if len(layer.features)]
        labels = list(dict.fromkeys(name for table in tables for name in table if name not in OURS))
        self.known.fill(labels, list(map(str, labels)), self.known.value)
        others = [name for name in shared_columns(tables) if name not in OURS and name != self.known.value]
        text, usual = text_columns(tables), measurement_columns(tables)
        names = sorted((name for name in others if name not in text), key=lambda name: name not in usual)
        self.feature_list.fill(names, list(map(str, names)))
        self.feature_list.tick([name for name in names if self._ticks.get(name, name in usual)])
        self.feature_list.fit()
        self._form.setRowVisible(self.feature_list, bool(names) and (not self._unmeasured() or len(self.layers) == 1))

        if self.coordinates not in self._box_clicked:
            self.coordinates.setChecked(bool(self.layers) and not self._unmeasured() and not set(names) & set(usual))
        if self.time_lapse not in self._box_clicked:
            self.time_lapse.setChecked(any(map(self.is_time_lapse, self.layers)))
        self._form.setRowVisible(
            self.time_lapse, any(one.ndim > 2 and not isinstance(one, Tracks) for one in self.layers)
        )
        self._show_image_menus()
        self._explain([name for name in others if name in text and describes_objects(name)])

    def _unmeasured(self) -> bool:
        return any(not measurement_columns([layer.features]) for layer in self.to_measure())

    def _explain(self, text: list[Hashable]) -> None:
        if not self.layers:
            note = "Add a Labels or Points layer, or try File > Open Sample > SCAP."
        elif self._unmeasured():
            note = "No measurements yet. Run measures the objects first."
        else:
            note = f"Left out, as text: {listed(text)}" if text else ""
        self.note.setText(note)
        self._form.setRowVisible(self.note, bool(note))

    def _show_image_menus(self) -> None:
        layers = self.to_measure()
        while len(self.image_menus) < len(layers):
            menu = Menu("no image: shapes only")
            menu.setToolTip("The image to measure intensities in. There is one menu per layer, bottom layer first.")
            menu.currentIndexChanged.connect(lambda _, menu=menu: self._on_image(menu))
            self._image_rows.insertWidget(len(self.image_menus), menu)
            self.image_menus.append(menu)
        for row, menu in enumerate(self.image_menus):
            menu.setVisible(row < len(layers))
            images = self._fitting_images(layers[row]) if row < len(layers) else []
            names = [image.name if len(layers) == 1 else f"{image.name}, for {layers[row].name}" for image in images]
            menu.fill(images, names, self._image(layers[row]) if images else None)
        self._form.setRowVisible(self._image_box, bool(layers))

    def _fitting_images(self, layer: Layer) -> list[Image]:
        """List the images of the layer's shape, the nearest one below it first."""
        layers = list(self._viewer.layers)
        place = layers.index(layer)
        nearest_first = layers[:place][::-1] + layers[place:]
        return [one for one in nearest_first if isinstance(one, Image) and fits(pixels_of(one), pixels_of(layer))]

    def _image(self, layer: Layer) -> Image | None:
        images = self._fitting_images(layer)
        if layer in self._images:
            return self._images[layer] if self._images[layer] in images else None
        if measured := our_measurements(layer):
            return next((image for image in images if pixels_of(image) is measured.intensity), None)
        return images[0] if images else None

    def _intensity(self, layer: Layer) -> Any:
        if layer not in self.to_measure():
            return None
        measured = our_measurements(layer)
        return measured.intensity if measured and layer not in self._images else self._image(layer)

    def _on_image(self, menu: Menu) -> None:
        layer = self.to_measure()[self.image_menus.index(menu)]
        self._images[layer] = menu.value
        if our_measurements(layer):  # The list of features depends on the image.
            self.measure_asked.emit()

    def _on_tick(self, item: Any) -> None:
        name = self.feature_list.values[self.feature_list.row(item)]
        self._ticks[name] = item.checkState() == Qt.CheckState.Checked

    def _tick_all(self, ticked: bool) -> None:
        self._ticks = {} if ticked else dict.fromkeys(self.feature_list.values, False)
        self.refresh()
