"""The buttons that save and load, and the summary of a loaded table's columns."""

from collections.abc import Hashable
from functools import partial
from pathlib import Path
from typing import Any

import napari
from napari.layers import Layer
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QFileDialog, QWidget

from scap_napari._clustering.snapshot import Snapshot
from scap_napari._files.class_image import class_image_writers, file_stem
from scap_napari._files.exporting import require_rows, write_tables
from scap_napari._files.lessons import read_lesson
from scap_napari._files.loading import Load
from scap_napari._files.roles import LOADED, ROLE_CHOICES, summary
from scap_napari._files.spots import read_spots
from scap_napari._gui.controls import Question, button, column, plain_label, row
from scap_napari._gui.inputs import Inputs
from scap_napari._gui.runner import Runner
from scap_napari._gui.teaching import Teaching
from scap_napari._layers.census import Report
from scap_napari._layers.columns import FEATURE, IGNORE
from scap_napari._layers.keeping import note_saved
from scap_napari._layers.objects import ROLES, roles_of
from scap_napari._layers.wording import counted, listed

TABLES = "Tables (*.csv *.tsv *.txt *.xlsx *.xls *.h5ad);;All files (*)"
PLAIN = "CSV with the channels' names as headings (*.csv)"
EXPORTS = f"CSV (*.csv);;{PLAIN};;Excel workbook (*.xlsx);;AnnData, for scanpy and squidpy (*.h5ad)"
TEACHINGS = "SCAP teachings (*.json)"


class Files(QWidget):
    columns_changed = Signal()

    def __init__(self, viewer: napari.Viewer, inputs: Inputs, teaching: Teaching, runner: Runner, run: Any) -> None:
        super().__init__()
        self._viewer, self._inputs, self._teaching, self._runner, self._run = viewer, inputs, teaching, runner, run
        self._folder = Path()
        self._refused: dict[Layer, dict[str, Any]] = {}  # The last load, if it failed: its roles may be the cause.
        self.export_button = button("Export table…", "Save the table and your names: CSV, xlsx or h5ad.", self._export)
        self.load_button = button("Load table…", "Load a CSV or xlsx table, ours or another tool's.", self._choose)
        self.save_button = button("Save teaching…", "Run, and save the classes for other images.", self._save)
        self.apply_button = button("Apply teaching…", "Name these objects from a saved teaching.", self._apply)
        self.image_button = button("Export classes as an image…", "Save a TIFF with each object's class.", self._image)
        self.summary = plain_label()
        self.correct_button = button("Correct the columns…", "Say what each column holds.", self._ask_roles)
        buttons = row(self.export_button, self.load_button), self.image_button
        column(*buttons, self.summary, self.correct_button, into=self)
        runner.saved.connect(lambda path: inputs.use(read_lesson(path)) if inputs.lesson else None)  # It extends that.

    def refresh(self) -> None:
        loaded = self._loaded()
        self.summary.setText(summary(loaded["path"], loaded["roles"], self._teaching.overview.titles) if loaded else "")
        self.correct_button.setVisible(bool(loaded))

    def _loaded(self) -> dict[str, Any]:
        found = (self._refused.get(layer) or layer.metadata.get(LOADED) for layer in self._inputs.layers)
        return next(filter(None, found), {})

    def _ask_where(self, title: str, suffix: str, types: str) -> Path | None:
        stem = file_stem(self._inputs.layers[0]) if len(self._inputs.layers) == 1 else "scap"
        chosen, self._kind = QFileDialog.getSaveFileName(self, title, str(self._folder / f"{stem}{suffix}"), types)
        if not chosen:
            return None
        path = Path(chosen)
        suffix = next((one for one in (".xlsx", ".h5ad") if one in self._kind), suffix)
        if not path.suffix and not path.with_suffix(suffix).exists():  # The dialog only asked about the bare name.
            path = path.with_suffix(suffix)
        self._folder = path.parent
        return path

    def _ask_which(self, title: str, types: str) -> Path | None:
        chosen, _ = QFileDialog.getOpenFileName(self, title, str(self._folder), types)
        self._folder = Path(chosen).parent if chosen else self._folder
        return Path(chosen) if chosen else None

    def _save(self) -> None:
        if path := self._ask_where("Save teaching", ".scap.json", TEACHINGS):
            self._run(path)

    def choose_teaching(self) -> bool:
        if path := self._ask_which("Apply teaching", TEACHINGS):
            self._inputs.use(read_lesson(path))
        return bool(path)

    def _apply(self) -> None:
        if self.choose_teaching() and self._inputs.layers:
            self._run()

    def _image(self) -> None:
        self._teaching.settle()
        require_rows(self._inputs.layers)
        if path := self._ask_where("Export classes", ".classes.tif", "TIFF (*.tif *.tiff)"):
            writers = class_image_writers(self._inputs.layers, path)
            say = partial(self._runner.said.emit, f"Saved {listed(one.name for one in writers)}.")
            self._runner.jobs.start(lambda _: [write() for write in writers.values()], lambda _: say())

    def _export(self) -> None:
        self._teaching.settle()
        require_rows(self._inputs.layers)
        if (path := self._ask_where("Export table", ".csv", EXPORTS)) is None:
            return
        self._inputs.remember()
        snapshots = [Snapshot(layer) for layer in self._inputs.layers]

        def finish(count: int) -> None:
            for snapshot in snapshots:
                note_saved(snapshot.layer, snapshot.features)
            self._runner.said.emit(f"Saved {counted(count, 'row')} to {path.name}.")

        self._runner.jobs.start(lambda report: write_tables(snapshots, path, report, plain=self._kind == PLAIN), finish)

    def _choose(self) -> None:
        if path := self._ask_which("Load table", TABLES):
            self._load(path, {})

    def _load(self, path: Path, stated: dict[Hashable, str]) -> None:
        layers = self._inputs.layers
        self._teaching.settle()
        load = Load([Snapshot(layer, time_lapse=self._inputs.is_time_lapse(layer)) for layer in layers], path, stated)

        def work(report: Report) -> None:
            report(0.5, "reading the table")
            try:
                load.read()
            except ValueError:
                if roles := load.roles or stated:
                    self._refused = dict.fromkeys(layers, {"path": str(path), "roles": roles})  # noqa: RUF024
                raise

        def finish(_: None) -> None:
            self._runner.require_present(layers)
            with self._teaching.history.step(layers, whole_table=True):
                load.write()
            self._refused = {}
            self._runner.forget()
            self._runner.said.emit(f"Loaded {path.name}.")
            self.columns_changed.emit()
            if any(load.requests):
                self._inputs.recall()

        self._runner.jobs.start(work, finish)

    def _ask_roles(self) -> None:
        roles = self._loaded()["roles"]
        guesses = [(name, ROLE_CHOICES.index(role)) for name, role in roles.items()]

        def correct(answers: list[int]) -> None:
            pairs = zip(roles, (ROLE_CHOICES[answer] for answer in answers), strict=True)
            self._correct({name: role for name, role in pairs if role != roles[name]})

        Question(self, "What does each column hold?", guesses, ROLE_CHOICES, correct)

    def _correct(self, changes: dict[Hashable, str]) -> None:
        """Only another id or position means that the file is read again."""
        loaded, layers = self._loaded(), self._inputs.layers
        taken = set(changes.values()) - {FEATURE, IGNORE}  # One column has each of these.
        changes = {name: IGNORE for name, role in loaded["roles"].items() if role in taken} | changes
        path, roles = Path(loaded["path"]), loaded["roles"] | changes
        refused = any(layer in self._refused for layer in layers)
        if not refused and {*changes.values(), *map(loaded["roles"].get, changes)} <= {FEATURE, IGNORE, "label"}:
            for layer in layers:
                layer.metadata.update({ROLES: roles_of([layer]) | changes, LOADED: loaded | {"roles": roles}})
            self.columns_changed.emit()
        elif loaded.get("opened"):  # The points themselves came from the file.
            self._viewer.add_layer(Layer.create(*read_spots(path, roles)))
            self._viewer.layers.remove(layers[0])
        else:
            if self._teaching.history.last_was_load(layers) and not refused:
                self._teaching.history.undo()
            self._load(path, roles)
