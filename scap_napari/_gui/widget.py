"""The dock widget: lays the parts out, and wires them together."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import Any

import napari
from qtpy.QtCore import QEvent, QSize, Qt, QTimer
from qtpy.QtWidgets import QCheckBox, QFileDialog, QFrame, QScrollArea, QVBoxLayout, QWidget

from scap_core import Result
from scap_napari._clustering.snapshot import Snapshot, Table
from scap_napari._files.exporting import require_rows, write_tables
from scap_napari._files.lessons import read_lesson
from scap_napari._files.loading import read_tables, write_loaded
from scap_napari._gui.buttons import button, fold, row
from scap_napari._gui.compiling import CompilingNote
from scap_napari._gui.gl_guard import guard_layer_removal
from scap_napari._gui.inputs import Inputs
from scap_napari._gui.jobs import JobBar
from scap_napari._gui.messages import errors_shown, plain_label, warn
from scap_napari._gui.plateaus import PlateauPlot
from scap_napari._gui.runner import Runner
from scap_napari._gui.settings import Settings
from scap_napari._gui.teaching import Teaching
from scap_napari._layers.census import Report
from scap_napari._layers.columns import counted
from scap_napari._layers.keeping import outdated
from scap_napari._layers.objects import unwrapped
from scap_napari._teaching.point_out import ARROWS, DOTS, RINGS, remove_helper, show_arrows

WIDTH = 360
FILE_TYPES = "Tables (*.csv *.tsv *.txt *.xlsx *.xls);;All files (*)"
TEACHINGS = "SCAP teachings (*.json)"


class ScapWidget(QScrollArea):
    """Cluster a layer's objects, name a few, and see the rest named."""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__()
        self._viewer = viewer = unwrapped(napari_viewer)
        guard_layer_removal(viewer)
        self._folder = Path()
        self.settings = Settings()
        self.inputs = Inputs(viewer, self.settings)
        self.jobs = JobBar()
        self.runner = Runner(viewer, self.jobs)
        self.teaching = Teaching(viewer, self.inputs, self.runner)
        self.plot = PlateauPlot()
        self.status = plain_label()
        self.compiling = CompilingNote()
        self.advanced = fold("Advanced", self.settings.advanced)
        self.run_button = button("Run", "Cluster the objects, and spread the names given so far.", self._run)
        self.finer_button = button("", "Show the next level, which has more clusters.", self._go_finer)
        self.arrows = QCheckBox("Arrows to exemplars")
        self.arrows.setToolTip("Draw an arrow from each object to the one that it chose as most like itself.")
        self.dots = QCheckBox("Dots on named")
        self.dots.setToolTip("Put a dot on each object that you have named. The others' names are predictions.")
        self.dots.setChecked(True)
        self.export_button = button("Export table…", "Save the table as CSV, with your assignments.", self._export)
        self.load_button = button("Load table…", "Load a CSV or xlsx table, ours or another tool's.", self._load)
        self.save_button = button("Save teaching…", "Run, and save the classes for other images.", self._save)
        self.apply_button = button("Apply teaching…", "Name these objects from a saved teaching.", self._apply)
        self._lay_out()

        self._soon = QTimer(self)  # One change to a layer sends several events. Answer them once.
        self._soon.setSingleShot(True)
        self._soon.timeout.connect(self._refresh)
        self._dots_soon = QTimer(self)  # The dots are a layer, which must not come or go while napari changes its list.
        self._dots_soon.setSingleShot(True)
        self._dots_soon.timeout.connect(self._draw_dots)
        self.dots.toggled.connect(self._draw_dots)
        viewer.canvas.grid.events.enabled.connect(self._on_grid)
        self.inputs.layer_list.content_changed.connect(self._soon.start)
        self.inputs.layer_list.chosen_changed.connect(self._on_layers_chosen)
        self.inputs.known.currentIndexChanged.connect(self._refresh)
        self.inputs.measure_asked.connect(self._measure)
        self.jobs.busy_changed.connect(self._on_busy)
        self.jobs.said.connect(self.status.setText)
        self.runner.said.connect(self.status.setText)
        self.runner.changed.connect(self._on_result)
        self.plot.picked.connect(self._on_plot)
        self.arrows.toggled.connect(self._draw_arrows)
        self._on_layers_chosen()

    def _lay_out(self) -> None:
        self.run_button.setStyleSheet("font-weight: bold; padding: 6px")
        rule = QFrame()
        rule.setFixedHeight(1)
        rule.setStyleSheet("background: rgba(128, 128, 128, 90)")
        body = QWidget()
        layout = QVBoxLayout(body)
        layout.setSpacing(5)
        for part in (self.inputs, self.advanced, self.settings.advanced):
            layout.addWidget(part)
        for part in (self.run_button, self.jobs, self.compiling, self.status, self.finer_button, rule, self.teaching):
            layout.addWidget(part)
        layout.addWidget(self.plot)
        layout.addLayout(row(self.dots, self.arrows))
        layout.addLayout(row(self.save_button, self.apply_button))
        layout.addLayout(row(self.export_button, self.load_button))
        layout.addStretch(1)
        self.setWidget(body)
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setMinimumWidth(WIDTH)

    def sizeHint(self) -> QSize:
        return QSize(WIDTH, 2000)  # As tall as the window allows.

    def event(self, event: Any) -> bool:
        if event.type() in (QEvent.Type.Show, QEvent.Type.Hide):
            self.teaching.selection.listening = event.type() == QEvent.Type.Show
            self._soon.start()
        elif event.type() == QEvent.Type.ParentChange and self.parent() is None:  # napari has closed the dock.
            self.jobs.cancel()
            remove_helper(self._viewer, RINGS)
            remove_helper(self._viewer, DOTS)
        return super().event(event)

    def _on_layers_chosen(self) -> None:
        self.status.clear()
        if self.inputs.lesson:  # A count for one well would force clusters on the next.
            self.settings.n_clusters.value = ""
        self.teaching.follow_layers()
        self.runner.forget()
        self._refresh()

    def _on_busy(self) -> None:
        """The tables are read again when a job ends, which is also how its result comes to be shown."""
        if self.jobs.busy:
            self._enable()
        else:
            self._refresh()

    def _on_result(self) -> None:
        shown = self.runner.shown
        if shown and shown.run.layers != self.inputs.layers:  # It was taken out and put back during the run.
            self.runner.forget()
            return
        self.plot.show_scan(self.runner.scan, self.runner.resolution, self.runner.count if shown else 0)
        if shown:
            self._draw_arrows()

    def _refresh(self) -> None:
        if self.isVisible() and not self.jobs.busy:  # A closed widget lingers, and must not speak for an open one.
            with suppress(ValueError):  # A table that cannot be matched to objects is reported when it is used.
                self.teaching.settle(thorough=False)
        self._soon.stop()
        self._dots_soon.start()
        self.inputs.refresh()
        self.teaching.refresh()
        if not self.teaching.selection.objects():
            self.teaching.selection.clear()
        self._enable()

    def _enable(self) -> None:
        ready = bool(self.inputs.layers) and not self.jobs.busy
        self.inputs.setEnabled(not self.jobs.busy)
        self.run_button.setVisible(not self.jobs.busy)
        files = self.save_button, self.apply_button, self.export_button, self.load_button
        for part in (self.run_button, self.teaching, self.plot, *files):
            part.setEnabled(ready)
        finer = self.runner.finer()
        self.finer_button.setVisible(ready and finer is not None)
        if finer is not None:
            self.finer_button.setText(f"Finer level: {finer} clusters")
        self.arrows.setEnabled(ready and (self.runner.scan is not None or self.arrows.isChecked()))

    def _run(self, save_to: Path | None = None) -> None:
        self.teaching.settle()
        for layer in self.inputs.layers:
            for message in outdated(layer):
                warn(message)
        self.runner.run(self.inputs.snapshots(), self.inputs.request(), save_to)

    def _measure(self) -> None:
        with errors_shown():
            self.teaching.settle()
            self.runner.measure([one for one in self.inputs.snapshots() if one.layer in self.inputs.to_measure()])

    def _go_finer(self) -> None:
        if (count := self.runner.finer()) is not None:
            self._switch_level(self.runner.resolution_for(count), count)

    def _on_plot(self, resolution: float) -> None:
        self._switch_level(resolution, self.runner.count_at(resolution))

    def _switch_level(self, resolution: float | None, count: int) -> None:
        """Show another level, and keep its number of clusters for the next run."""

        def keep(result: Result) -> None:
            self.settings.n_clusters.value = str(result.n_clusters)

        with errors_shown():
            if resolution is not None and self.runner.can_switch():
                self.runner.switch(resolution, keep)
            else:
                self.settings.n_clusters.value = str(count)
                self._run()

    def _on_grid(self, event: Any) -> None:
        self._soon.start()

    def _draw_dots(self) -> None:
        if self.isVisible():
            self.teaching.draw_dots(self.dots.isChecked())

    def _draw_arrows(self) -> None:
        shown = self.runner.shown
        with errors_shown():
            if self.arrows.isChecked() and shown:
                self.runner.when_located(shown.run.layers, lambda: show_arrows(self._viewer, shown))
            else:
                remove_helper(self._viewer, ARROWS)
                if self.arrows.isChecked():
                    self.status.setText("The layer has changed. Run again to see the arrows.")

    def _ask_where(self, title: str, suffix: str, types: str) -> Path | None:
        stem = "".join(letter if letter.isalnum() or letter in " -_" else "_" for letter in self.inputs.layers[0].name)
        chosen, _ = QFileDialog.getSaveFileName(self, title, str(self._folder / f"{stem}{suffix}"), types)
        if not chosen:
            return None
        path = Path(chosen)
        if not path.suffix and not path.with_suffix(suffix).exists():  # The dialog only asked about the bare name.
            path = path.with_suffix(suffix)
        self._folder = path.parent
        return path

    def _save(self) -> None:
        if path := self._ask_where("Save teaching", ".scap.json", TEACHINGS):
            self._run(path)

    def _apply(self) -> None:
        chosen, _ = QFileDialog.getOpenFileName(self, "Apply teaching", str(self._folder), TEACHINGS)
        if chosen:
            self._folder = Path(chosen).parent
            self.inputs.use(read_lesson(chosen), Path(chosen).name)
            self._run()

    def _export(self) -> None:
        self.teaching.settle()
        require_rows(self.inputs.layers)
        if (path := self._ask_where("Export table", ".csv", "CSV (*.csv)")) is None:
            return
        snapshots = [Snapshot(layer) for layer in self.inputs.layers]
        self.jobs.start(
            lambda report: write_tables(snapshots, path, report),
            lambda count: self.status.setText(f"Saved {counted(count, 'row')} to {path.name}."),
        )

    def _load(self) -> None:
        chosen, _ = QFileDialog.getOpenFileName(self, "Load table", str(self._folder), FILE_TYPES)
        if not chosen:
            return
        path, layers = Path(chosen), self.inputs.layers
        self._folder = path.parent
        self.teaching.settle()
        snapshots = [Snapshot(layer, time_lapse=self.inputs.is_time_lapse(layer)) for layer in layers]

        def work(report: Report) -> list[Table]:
            report(0.5, "reading the table")
            return read_tables(snapshots, path)

        def finish(tables: list[Table]) -> None:
            self.runner.require_present(layers)
            with self.teaching.history.step(layers, whole_table=True):
                write_loaded(snapshots, tables)
            self.runner.forget()
            self.status.setText(f"Loaded {path.name}.")

        self.jobs.start(work, finish)
