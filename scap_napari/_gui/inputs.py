"""The controls that say what to cluster by."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import napari
from napari.layers import Image, Labels, Layer, Tracks
from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QCheckBox, QFormLayout, QHBoxLayout, QLabel, QPushButton, QVBoxLayout, QWidget

from scap_napari._clustering.lesson import Lesson
from scap_napari._clustering.run import Request
from scap_napari._clustering.snapshot import Snapshot
from scap_napari._gui.buttons import button, row
from scap_napari._gui.images import ImageList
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
from scap_napari._layers.memory import our_measurements
from scap_napari._layers.objects import looks_like_time_lapse
from scap_napari._measure.pairing import looks_like_labels


class Inputs(QWidget):
    measure_asked = Signal()

    def __init__(self, viewer: napari.Viewer, settings: Settings) -> None:
        super().__init__()
        self._viewer = viewer
        self._settings = settings
        self._ticks: dict[Hashable, bool] = {}  # Where the user has overruled the preselection.
        self._box_clicked: set[QCheckBox] = set()

        self.layer_list = LayerList(viewer)
        self.feature_list = ShortList(max_rows=7, min_rows=5)
        self.feature_list.setToolTip("The columns to cluster by. Ids and positions are not ticked at first.")
        self.feature_list.setSelectionMode(ShortList.SelectionMode.NoSelection)
        self.all_button, self.none_button = QPushButton("All"), QPushButton("None")
        self.all_button.setToolTip("Tick every measurement.")
        self.note = plain_label()
        self.image_list = ImageList(viewer)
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
        self.batches = QCheckBox("Layers are batches")
        self.batches.setToolTip(
            "Remove the shifts between the layers, and from the teaching, as after uneven staining.\n"
            "That also removes a real effect on a whole layer."
        )
        self.lesson: Lesson | None = None
        self.lesson_name = plain_label()
        self.drop_button = button("Stop using", "Run without this teaching. Its file stays.", lambda: self.use(None))
        self._lay_out()

        self.feature_list.itemChanged.connect(self._on_tick)
        self.all_button.clicked.connect(lambda: self._tick_all(True))
        self.none_button.clicked.connect(lambda: self._tick_all(False))
        self.measure_button.clicked.connect(self.measure_asked)
        self.image_list.chosen_changed.connect(self._measure_again)
        self.known.currentIndexChanged.connect(self.refresh)
        for box in (self.coordinates, self.time_lapse):
            box.clicked.connect(lambda _, box=box: self._box_clicked.add(box))
        self.time_lapse.clicked.connect(self._measure_again)
        self.layer_list.chosen_changed.connect(self._box_clicked.clear)

    def _lay_out(self) -> None:
        self._form = form = QFormLayout(self)
        form.setContentsMargins(0, 0, 0, 0)
        form.setVerticalSpacing(4)
        form.setLabelAlignment(Qt.AlignmentFlag.AlignLeft)
        form.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        self._image_box = QWidget()
        image_rows = QVBoxLayout(self._image_box)
        image_rows.setContentsMargins(0, 0, 0, 0)
        image_rows.setSpacing(4)
        image_rows.addWidget(self.image_list)
        image_rows.addWidget(self.measure_button)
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
        self._lesson_row = row(self.lesson_name, self.drop_button, stretch=self.lesson_name)
        form.addRow("Teaching", self._lesson_row)
        form.addRow("", self.batches)
        form.addRow("Known labels", self.known)
        form.addRow("Clusters", self._settings.n_clusters.native)

    @property
    def layers(self) -> list[Layer]:
        return self.layer_list.chosen

    def use(self, lesson: Lesson | None, name: str = "") -> None:
        """Apply a teaching in every run from now on, with the settings that it was made with."""
        self.lesson = lesson
        self.lesson_name.setText(name)
        self._settings.n_clusters.value = ""  # A count for one image would force clusters on another.
        if lesson:
            self.standardize.setChecked(lesson.standardize)
            self._settings.controls["metric"].value = lesson.metric
        self.refresh()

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
        measured = self.to_measure()
        return [
            Snapshot(
                one,
                intensity=self.image_list.images(one) if one in measured else (),
                time_lapse=self.is_time_lapse(one),
            )
            for one in self.layers
        ]

    def request(self) -> Request:
        self.refresh()
        ticked = self.feature_list.ticked()
        # Measuring may change the columns. Unless some were ticked against our advice, say only what to leave out.
        tables = [layer.features for layer in self.layers if len(layer.features)]
        open_ended = self.to_measure() and (
            set(ticked) <= set(measurement_columns(tables)) if ticked else self._unmeasured()
        )
        return Request(
            self._settings.params(),
            features=None if open_ended or self.lesson else ticked,
            coordinates=self.coordinates.isChecked(),
            standardize=self.standardize.isChecked(),
            labels=self.known.value,
            unlabeled=self.no_label_values(),
            unticked=[name for name in (*text_columns(tables), *self.feature_list.values) if name not in ticked],
            lesson=self.lesson,
            batches=self.batches.isChecked() and self._has_batches(),
        )

    def _has_batches(self) -> bool:
        return len(self.layers) + bool(self.lesson) > 1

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
        if self.lesson:
            self.feature_list.tick([name for name in names if str(name) in self.lesson.values])
        self.feature_list.fit()
        self._form.setRowVisible(self.feature_list, bool(names) and (not self._unmeasured() or len(self.layers) == 1))

        for control in (self.feature_list, self.all_button, self.none_button, self.coordinates):
            control.setEnabled(not self.lesson)
        self._form.setRowVisible(self._lesson_row, bool(self.lesson))
        self._form.setRowVisible(self.batches, self._has_batches())
        if self.lesson:
            self.coordinates.setChecked(False)
        elif self.coordinates not in self._box_clicked:
            self.coordinates.setChecked(bool(self.layers) and not self._unmeasured() and not set(names) & set(usual))
        if self.time_lapse not in self._box_clicked:
            self.time_lapse.setChecked(any(map(self.is_time_lapse, self.layers)))
        self._form.setRowVisible(
            self.time_lapse, any(one.ndim > 2 and not isinstance(one, Tracks) for one in self.layers)
        )
        self.image_list.show_layers(self.to_measure())
        self._form.setRowVisible(self._image_box, bool(self.to_measure()))
        self._explain([name for name in others if name in text and describes_objects(name)])

    def _unmeasured(self) -> bool:
        return any(not measurement_columns([layer.features]) for layer in self.to_measure())

    def _explain(self, text: list[Hashable]) -> None:
        images = [layer for layer in self._viewer.layers if isinstance(layer, Image)]
        has_labels = any(isinstance(layer, Labels) for layer in self._viewer.layers)
        if not has_labels and (mask := next(filter(looks_like_labels, images), None)) is not None:
            note = (
                f"'{mask.name}' looks like a segmentation that was opened as an image. "
                "Right-click it in napari's layer list, and choose Convert to Labels."
            )
        elif not self.layers:
            note = "Add a Labels or Points layer, or try File > Open Sample > SCAP."
        elif self._unmeasured():
            note = "No measurements yet. Run measures the objects first."
        else:
            note = f"Left out, as text: {listed(text)}" if text else ""
        self.note.setText(note)
        self._form.setRowVisible(self.note, bool(note))

    def _measure_again(self) -> None:
        if any(map(our_measurements, self.layers)):  # The list of features depends on the images and the axes.
            self.measure_asked.emit()

    def _on_tick(self, item: Any) -> None:
        name = self.feature_list.values[self.feature_list.row(item)]
        self._ticks[name] = item.checkState() == Qt.CheckState.Checked

    def _tick_all(self, ticked: bool) -> None:
        self._ticks = {} if ticked else dict.fromkeys(self.feature_list.values, False)
        self.refresh()
