"""The controls that say what to cluster by."""

from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import napari
import pandas as pd
from napari.layers import Image, Labels, Layer, Tracks
from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QCheckBox, QLineEdit, QPlainTextEdit, QWidget

from scap_core import Params
from scap_napari._clustering.gates import renamed_gates
from scap_napari._clustering.lesson import Lesson
from scap_napari._clustering.request import LAST_REQUESTS, Request
from scap_napari._clustering.run import Run
from scap_napari._clustering.snapshot import Snapshot
from scap_napari._gui.controls import Menu, ShortList, button, checkbox, column, form, plain_label, row
from scap_napari._gui.layer_list import ImageList, LayerList
from scap_napari._gui.settings import Settings
from scap_napari._layers.columns import OURS, describes_objects, measurement_columns, shared_columns, text_columns
from scap_napari._layers.known import as_list
from scap_napari._layers.objects import looks_like_time_lapse, measurements_of, our_measurements, pixels_of, roles_of
from scap_napari._layers.wording import listed
from scap_napari._measure.channel_names import Names, aligned_tables, feature_titles
from scap_napari._measure.channels import looks_like_labels
from scap_napari._measure.regions import is_from_image, split_mask
from scap_napari._teaching.overview import Overview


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
        self.search = QLineEdit(placeholderText="search", clearButtonEnabled=True)  # type: ignore[call-overload]
        self.all_button = button("All", "Tick every measurement that is listed.", lambda: self._tick_all(True))
        self.none_button = button("None", "Untick every feature that is listed.", lambda: self._tick_all(False))
        self.note = plain_label()
        self.image_list = ImageList(viewer)
        self.measure_button = button("Measure", "Measure now, to choose features.", self.measure_asked.emit)
        self.split_button = button("Split into objects", "Add a layer with an id per separate region.", self._split)
        self.coordinates = checkbox("Coordinates", "Also cluster by position, in world units.")
        self.standardize = checkbox("Standardise", "Give every feature the same weight, whatever its unit.", True)
        self.time_lapse = checkbox("First axis is time", "Measure each frame on its own. Time is no coordinate.")
        self.known = Menu()
        self.known.setToolTip("A partly filled column of class names. What you assign always counts too.")
        self.batches = checkbox("Layers are batches", "Remove shifts between layers: uneven stains, or a real effect.")
        self.gates = QPlainTextEdit(placeholderText="a class per line, such as\nT cell: CD3+ CD20-")  # type: ignore[call-overload]
        self.gates.setStyleSheet("QPlainTextEdit { border: 1px solid gray; max-height: 4em }")
        self.lesson: Lesson | None = None
        self.lesson_name = plain_label()
        self.drop_button = button("Stop using", "Run without this teaching. Its file stays.", lambda: self.use(None))
        self._lay_out()

        self.feature_list.itemChanged.connect(self._on_tick)
        self.search.textChanged.connect(self.refresh)
        self.image_list.chosen_changed.connect(self._measure_again)
        self.known.currentIndexChanged.connect(self.refresh)
        for box in (self.coordinates, self.time_lapse):
            box.clicked.connect(lambda _, box=box: self._box_clicked.add(box))
        self.time_lapse.clicked.connect(self._measure_again)
        self.layer_list.chosen_changed.connect(self._box_clicked.clear)

    def _lay_out(self) -> None:
        self._image_box = column(self.image_list, row(self.measure_button, self.split_button))
        searching = row(self.search, self.all_button, self.none_button, stretch=self.search)
        self._feature_box = column(searching, self.feature_list)
        self._lesson_row = row(self.lesson_name, self.drop_button, stretch=self.lesson_name)
        rows = [("Intensities", self._image_box), ("Features", self._feature_box), ("", self.note)]
        rows += [("", row(self.coordinates, self.standardize)), ("", self.time_lapse), ("", self.batches)]
        rows += [("Teaching", self._lesson_row), ("Gates", self.gates)]
        rows += [("Known labels", self.known), ("Clusters", self._settings.n_clusters.native)]
        self._form = form(rows, self)

    @property
    def layers(self) -> list[Layer]:
        return self.layer_list.chosen

    def use(self, lesson: Lesson | None) -> None:
        """Apply a teaching in every run from now on, with the settings that it was made with."""
        self.lesson = lesson
        self._settings.n_clusters.value = ""  # A count for one image would force clusters on another.
        self._settings.controls["n_runs"].value = Params.n_runs  # One run is enough only with a teaching.
        if lesson:
            self._show_settings(lesson)
        self.refresh()

    def _show_settings(self, source: Lesson | Request) -> None:
        self.standardize.setChecked(source.standardize)
        self.batches.setChecked(source.batches)
        self._settings.show(source.params)
        self._show_gates(source.markers)

    def _show_gates(self, markers: Mapping[str, str]) -> None:
        self.gates.setPlainText("\n".join(f"{name}: {gate}" for name, gate in markers.items()))

    def _markers(self) -> dict[str, str]:
        lines = [line.partition(":") for line in self.gates.toPlainText().splitlines() if line.strip()]
        markers = {name.strip(): gate.strip() for name, _, gate in lines}
        if len(markers) < len(lines) or not all([*markers, *markers.values()]):
            raise ValueError("Under 'Gates', give each class one line with a colon, such as 'T cell: CD3+ CD20-'.")
        return markers

    def recall(self) -> None:
        """Set the controls as they were when the chosen layers were last clustered."""
        if request := next((LAST_REQUESTS[one] for one in self.layers if one in LAST_REQUESTS), None):
            self.lesson, self._ticks = request.lesson, dict.fromkeys(request.unticked, False)
            self._show_settings(request)
            self._settings.unlabeled.value = ", ".join(map(str, as_list(request.unlabeled)))
            self.refresh()
            self.known.choose(request.labels)
            if request.features is not None:
                self._ticks |= {name: name in request.features for name in self.feature_list.values}
            if request.coordinates is not None and request.coordinates != self.coordinates.isChecked():
                self.coordinates.click()
            self.refresh()

    def remember(self) -> None:
        """Leave the controls' state with the chosen layers, unless one has a value that cannot be read."""
        with suppress(ValueError, TypeError):
            LAST_REQUESTS.update(dict.fromkeys(self.layers, self.request()))

    def rename(self, old: str, new: str) -> bool:
        """Rename a class where it is defined, beside the layers. Say whether it was."""
        markers, before = self._markers(), self.lesson
        self._show_gates(renamed_gates(markers, old, new))
        self.lesson = before and before.renamed(old, new)
        self.remember()
        return old in markers or self.lesson is not before

    def definitions(self) -> Callable[[], None]:
        """Return a function that takes back a `rename`."""
        lesson, gates = self.lesson, self.gates.toPlainText()

        def restore() -> None:
            self.lesson = lesson if lesson and self.lesson and lesson.path == self.lesson.path else self.lesson
            self.gates.setPlainText(gates)
            self.remember()

        return restore

    def follow_roles(self) -> None:
        """Start from what the loaded columns are taken for."""
        roles = roles_of(self.layers)
        self._ticks = {name: ticked for name, ticked in self._ticks.items() if name not in roles}
        self.refresh()
        if (label := next((name for name in roles if roles[name] == "label"), None)) or self.known.value in roles:
            self.known.choose(label)

    def to_measure(self) -> list[Layer]:
        """List the chosen layers that have, or will have, measurements of ours."""
        labels = [layer for layer in self.layers if isinstance(layer, Labels)]
        images = self.image_list.images
        return [one for one in labels if our_measurements(one) or not measurements_of(one) or images(one)]

    def _tables(self) -> tuple[list[pd.DataFrame], Names]:
        taught = self.lesson.channels if self.lesson else None
        return aligned_tables([one for one in self.layers if len(one.features)], taught)

    def overview(self, shown: Run | None) -> Overview:
        known = Request(Params(), labels=self.known.value, unlabeled=self.no_label_values(), lesson=self.lesson)
        return Overview(self.layers, self.feature_list.ticked(), known, shown)

    def is_time_lapse(self, layer: Layer) -> bool:
        if self.time_lapse in self._box_clicked and not isinstance(layer, Tracks):
            return layer.ndim > 2 and self.time_lapse.isChecked()
        measured = our_measurements(layer)
        return measured.framed if measured else looks_like_time_lapse(layer)

    def snapshots(self) -> list[Snapshot]:
        self.refresh()
        images = {one: self.image_list.images(one) for one in self.to_measure()}
        return [Snapshot(one, intensity=images.get(one, ()), time_lapse=self.is_time_lapse(one)) for one in self.layers]

    def request(self) -> Request:
        self.refresh()
        ticked = self.feature_list.ticked()
        # Measuring may change the columns. Unless some were ticked against our advice, say only what to leave out.
        tables = self._tables()[0]
        usual = measurement_columns(tables, roles_of(self.layers))
        open_ended = self.to_measure() and (set(ticked) <= set(usual) if ticked else self._unmeasured())
        return Request(
            self._settings.params(),
            features=None if open_ended or self.lesson else ticked,
            coordinates=self.coordinates.isChecked(),
            standardize=self.standardize.isChecked(),
            labels=self.known.value,
            unlabeled=self.no_label_values(),
            unticked=[name for name in (*text_columns(tables), *self.feature_list.values) if name not in ticked],
            lesson=self.lesson,
            batches=self.batches.isChecked() and not self.batches.isHidden(),
            markers=self._markers(),
            company=[layer.name for layer in self.layers],
        )

    def no_label_values(self) -> list[str]:
        return [value.strip() for value in self._settings.unlabeled.value.split(",") if value.strip()]

    def refresh(self) -> None:
        """Show what the chosen layers hold now."""
        tables, channels = self._tables()
        labels = list(dict.fromkeys(name for table in tables for name in table if name not in OURS))
        self.known.fill([None, *labels], ["none", *map(str, labels)], self.known.value)
        others = [name for name in shared_columns(tables) if name not in OURS and name != self.known.value]
        text, usual = text_columns(tables), measurement_columns(tables, roles_of(self.layers))
        names = sorted((name for name in others if name not in text), key=lambda name: name not in usual)
        titles = feature_titles(channels)
        self.feature_list.fill(names, [titles.get(name, str(name)) for name in names])
        for name, item in zip(names, self.feature_list.entries(), strict=True):
            item.setHidden(self.search.text().casefold() not in f"{item.text()} {name}".casefold())
        self.feature_list.tick([name for name in names if self._ticks.get(name, name in usual)])
        if self.lesson:
            self.feature_list.tick([name for name in names if str(name) in self.lesson.values])
        self.feature_list.fit()
        self._form.setRowVisible(self._feature_box, bool(names) and (not self._unmeasured() or len(self.layers) == 1))

        for control in (self.feature_list, self.all_button, self.none_button, self.coordinates):
            control.setEnabled(not self.lesson)
        self.lesson_name.setText(Path(self.lesson.path).name if self.lesson else "")
        self._form.setRowVisible(self._lesson_row, bool(self.lesson))
        self._form.setRowVisible(self.batches, len(self.layers) + bool(self.lesson) > 1)
        if self.lesson:
            self.coordinates.setChecked(False)
        elif self.coordinates not in self._box_clicked:
            self.coordinates.setChecked(bool(self.layers) and not self._unmeasured() and not set(names) & set(usual))
        if self.time_lapse not in self._box_clicked:
            self.time_lapse.setChecked(any(map(self.is_time_lapse, self.layers)))
        self._form.setRowVisible(self.time_lapse, any(x.ndim > 2 and not isinstance(x, Tracks) for x in self.layers))
        self.image_list.show_layers([layer for layer in self.layers if isinstance(layer, Labels)])
        self._form.setRowVisible(self._image_box, bool(self.to_measure() or self.image_list.values))
        self.measure_button.setVisible(bool(self.to_measure()))
        self.split_button.setVisible(bool(self._masks()))
        self._explain([name for name in others if name in text and describes_objects(name)])

    def _unmeasured(self) -> bool:
        return not all(map(measurements_of, self.to_measure()))

    def _masks(self) -> list[Layer]:
        return [layer for layer in self.layers if (measured := our_measurements(layer)) and measured.is_mask]

    def _split(self) -> None:
        for layer in self._masks():
            pixels = split_mask(pixels_of(layer), self.is_time_lapse(layer))
            state = layer.as_layer_data_tuple()[1]
            place = {key: state[key] for key in ("scale", "translate", "rotate", "shear", "affine", "axis_labels")}
            self.layer_list.choose(self._viewer.add_labels(pixels, name=f"{layer.name} objects", **place))

    def _explain(self, text: list[Hashable]) -> None:
        images = [layer for layer in self._viewer.layers if isinstance(layer, Image)]
        has_labels = any(isinstance(layer, Labels) for layer in self._viewer.layers)
        has_intensities = self.image_list.ticked() or any(map(is_from_image, self.feature_list.values))
        if not has_labels and (mask := next(filter(looks_like_labels, images), None)) is not None:
            note = f"'{mask.name}' looks like a segmentation that was opened as an image. "
            note += "Right-click it in napari's layer list, and choose Convert to Labels."
        elif not self.layers:
            note = "Add a Labels or Points layer, or try File > Open Sample > SCAP."
        elif self._unmeasured():
            note = "No measurements yet. Run measures the objects first."
        elif self.image_list.values and not has_intensities:
            note = "No image is measured. Tick one to add its intensities."
        else:
            note = f"Left out, as text: {listed(text)}" if text else ""
        self.note.setText(note)
        self._form.setRowVisible(self.note, bool(note))

    def _measure_again(self) -> None:
        if any(map(measurements_of, self.to_measure())):  # The list of features depends on the images and the axes.
            self.measure_asked.emit()

    def _on_tick(self, item: Any) -> None:
        name = self.feature_list.values[self.feature_list.row(item)]
        self._ticks[name] = item.checkState() == Qt.CheckState.Checked

    def _tick_all(self, ticked: bool) -> None:
        for name, item in zip(self.feature_list.values, self.feature_list.entries(), strict=True):
            if not item.isHidden():
                self._ticks[name] = ticked
                if ticked and not self.search.text():
                    del self._ticks[name]  # Back to the preselection, which leaves out ids and positions.
        self.refresh()
