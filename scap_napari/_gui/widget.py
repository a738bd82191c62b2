"""The dock widget: lays the parts out, and wires them together."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import napari
from napari.layers import Labels, Layer
from qtpy.QtCore import QEvent, QSize
from qtpy.QtWidgets import QLabel, QScrollArea, QTabWidget, QWidget

from scap_core import Result
from scap_napari._clustering.run import Run
from scap_napari._files.roles import LOADED
from scap_napari._gui.controls import Question, button, checkbox, column, deferred, fold, plain_label, row, scrolling
from scap_napari._gui.files import Files
from scap_napari._gui.gallery import Gallery
from scap_napari._gui.inputs import Inputs
from scap_napari._gui.jobs import CompilingNote, JobBar
from scap_napari._gui.layer_list import guard_layer_removal
from scap_napari._gui.messages import Notices, errors_shown, notify
from scap_napari._gui.plate import Plate
from scap_napari._gui.plots import HeatMap, Histograms, PlateauPlot, Scatter
from scap_napari._gui.runner import Runner
from scap_napari._gui.settings import Settings
from scap_napari._gui.teaching import Teaching
from scap_napari._layers.columns import CLUSTER
from scap_napari._layers.keeping import outdated, unsaved_names
from scap_napari._layers.known import count_classes
from scap_napari._layers.objects import can_locate, has_table, memory, unwrapped
from scap_napari._layers.wording import counted
from scap_napari._measure.channel_names import pair_channels, shown_channels
from scap_napari._teaching.accuracy import estimate_accuracy
from scap_napari._teaching.point_out import ARROWS, DOTS, RINGS, remove_helper, show_arrows, show_filled

WIDTH = 390


class ScapWidget(QScrollArea):
    """Cluster a layer's objects, name a few, and see the rest named."""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__()
        self._viewer = viewer = unwrapped(napari_viewer)
        guard_layer_removal(viewer)
        self._removed: list[Layer] = []  # With names that no file has.
        self._update_due = False
        self.settings = Settings()
        self.inputs = Inputs(viewer, self.settings)
        self.jobs = JobBar()
        self.runner = Runner(viewer, self.jobs)
        self.teaching = Teaching(viewer, self.inputs, self.runner)
        self.files = files = Files(viewer, self.inputs, self.teaching, self.runner, self._run)
        self.export_button, self.load_button = files.export_button, files.load_button
        self.save_button, self.apply_button = files.save_button, files.apply_button
        self.plate, self.stepper = Plate(self.inputs, files, self.jobs), self.teaching.stepper
        self._chosen: list[Layer] = []
        self._in_view: list[Layer] = []
        self.plot, self.histograms, self.gallery = PlateauPlot(), Histograms(), Gallery(viewer)
        self.heat_map, self.scatter = HeatMap(self.teaching.overview), Scatter(self.teaching.overview)
        self.status, self.accuracy = plain_label(), plain_label()
        self.notices = Notices()
        self.compiling = CompilingNote()
        self.advanced = fold("Advanced", self.settings.advanced)
        self.run_button = button("Run", "Cluster the objects, and spread the names given so far.", self._run)
        self.finer_button = button("", "Show the next level, which has more clusters.", self._go_finer)
        self.check_button = button("Estimate accuracy", "Leave out each of your names in turn.", self._check)
        self.restore_button = button("Restore the removed layer", "Bring it back with its names.", self._restore)
        self.live = checkbox("Auto-update", "Run again after each name that you give or take back.")
        self.arrows = checkbox("Arrows to exemplars", "Draw an arrow from each object to the one that it chose.")
        self.dots = checkbox("Dots on named", "Mark the objects that you have named. The rest are predictions.", True)
        self.fill = checkbox("Fill objects", "Fill each object with the colour of its class, instead of outlining it.")
        self._lay_out()

        # One change to a layer sends several events, and the dots are a layer, which must not come or go during those.
        self._soon, self._draw_soon = deferred(self, self._refresh), deferred(self, self._draw)
        viewer.canvas.grid.events.enabled.connect(self._on_view)
        viewer.layers.events.removed.connect(self._on_removed)
        self.inputs.layer_list.content_changed.connect(self._soon.start)
        self.inputs.layer_list.look_changed.connect(self._on_view)
        self.inputs.layer_list.chosen_changed.connect(self._on_layers_chosen)
        self.inputs.layer_list.itemSelectionChanged.connect(self.stepper.show_image)
        self.inputs.known.currentIndexChanged.connect(self._refresh)
        self.inputs.measure_asked.connect(self._measure)
        self.files.columns_changed.connect(self._on_columns)
        self.jobs.busy_changed.connect(self._on_busy)
        self.jobs.said.connect(self.status.setText)
        self.runner.changed.connect(self._on_result)
        self.stepper.stepped.connect(self._soon.start)
        QWidget.installEventFilter(self, self.teaching)  # type: ignore[arg-type]
        self.teaching.named.connect(self._on_named)
        self.teaching.selection.changed.connect(self._mark_selection)
        self.gallery.menu.currentTextChanged.connect(self.teaching.legend.choose)
        self.gallery.picked.connect(self.teaching.pick)
        self.scatter.picked.connect(self.teaching.pick)
        self.plot.picked.connect(lambda resolution: self._switch_level(resolution, self.runner.count_at(resolution)))
        self.tabs.currentChanged.connect(self._refresh)
        self.dots.toggled.connect(self._draw)
        self.arrows.toggled.connect(self._draw_arrows)
        self.fill.clicked.connect(lambda filled: show_filled(self.inputs.layers, filled))
        self._on_layers_chosen()

    def _lay_out(self) -> None:
        self.run_button.setStyleSheet("font-weight: bold")
        self.restore_button.hide()
        below = self.finer_button, self.check_button, self.accuracy, row(self.fill, self.dots), self.arrows, self.plot
        classes = column(self.teaching.classes, self.histograms, *below)
        pages = {"Input": column(self.inputs, self.advanced, self.settings.advanced), "Classes": classes}
        pages |= {"Gallery": self.gallery, "Heat map": self.heat_map, "Scatter": self.scatter}
        pages |= {"Plate": self.plate, "Files": self.files}
        self.tabs = QTabWidget()
        self.tabs.setStyleSheet("QTabBar::tab { padding: 3px 4px; min-width: 0 }")
        for title, page in pages.items():
            page.setContentsMargins(0, 4, 0, 0)
            self.tabs.addTab(scrolling(page), title)
        start = column(self.run_button, self.jobs)
        top = row(QLabel("Layer"), self.inputs.layer_list, stretch=self.inputs.layer_list)
        running = row(start, self.settings.only_mine, self.live, stretch=start), self.status, self.compiling
        body = column(top, *running, self.teaching, self.tabs, self.notices, self.restore_button, stretch=self.tabs)
        body.setContentsMargins(6, 4, 6, 4)
        scrolling(body, into=self).setMinimumWidth(WIDTH)

    def sizeHint(self) -> QSize:
        return QSize(WIDTH, 2000)  # As tall as the window allows.

    def event(self, event: Any) -> bool:
        if event.type() in (QEvent.Type.Show, QEvent.Type.Hide):
            self.teaching.selection.listening = event.type() == QEvent.Type.Show
            self._soon.start()
        elif event.type() == QEvent.Type.ParentChange and self.parent() is None:  # napari has closed the dock.
            self.jobs.cancel()
            self.inputs.remember()
            self._viewer.layers.events.removed.disconnect(self._on_removed)
            remove_helper(self._viewer, RINGS)
            remove_helper(self._viewer, DOTS)
        return super().event(event)

    def _on_layers_chosen(self) -> None:
        self.status.clear()
        self.accuracy.clear()
        if self.inputs.lesson:  # A count for one well would force clusters on the next.
            self.settings.n_clusters.value = ""
        elif not set(self._chosen) & set(self.inputs.layers):
            self.inputs.recall()
        self._chosen = self.inputs.layers
        self.teaching.follow_layers()
        self.runner.forget()
        self._refresh()
        if any(one.metadata.get(LOADED) and CLUSTER not in one.features for one in self.inputs.layers):
            self._on_columns()

    def _on_columns(self) -> None:
        self.inputs.follow_roles()
        self.tabs.setCurrentIndex(self.tabs.count() - 1)  # Where the summary is.
        self._refresh()

    def _on_removed(self, event: Any) -> None:
        if has_table(layer := event.value) and (count := unsaved_names(layer)):
            self._removed.append(layer)
            self.restore_button.show()
            self.status.setText(f"'{layer.name}' was removed with {counted(count, 'unsaved name')}.")
            notify(f"{self.status.text()} Restore the removed layer in SCAP's panel, and export its table.")

    def _restore(self) -> None:
        if (layer := self._removed.pop()) not in self._viewer.layers:
            self._viewer.add_layer(layer)
        self.restore_button.setVisible(bool(self._removed))

    def _on_named(self) -> None:
        """With Auto-update, a new name replaces the update that is under way."""
        self.accuracy.clear()
        self._update_due = self.live.isChecked()
        if self._update_due and self.runner.updating:
            self.jobs.cancel()
        self._soon.start()

    def _on_busy(self) -> None:
        """The tables are read again when a job ends, which is also how its result comes to be shown."""
        if self.jobs.busy:
            self._enable()
            return
        if self.jobs.stopped and self.gallery.isVisible() and not all(map(can_locate, self.inputs.layers)):
            self.tabs.setCurrentIndex(1)  # Or the gallery would start its search for the objects again.
        self._refresh()

    def _on_result(self) -> None:
        shown, self.plate.shows_folder = self.runner.shown, False
        if shown and shown.layers != self.inputs.layers:  # It was taken out and put back during the run.
            self.runner.forget()
            return
        self.plot.show_scan(self.runner.scan, self.runner.resolution, self.runner.whole.n_clusters if shown else 0)
        self.histograms.show_run(shown)
        if shown:
            self.stepper.show_image()
            self._draw_arrows()
            if self.tabs.currentIndex() in (0, self.tabs.count() - 1) and not self.teaching.overview.clustered.any():
                self.tabs.setCurrentIndex(1)  # The first clusters are shown. Later runs leave the tab alone.

    def _on_view(self, event: Any = None) -> None:
        self._draw_soon.start()

    def _refresh(self) -> None:
        if self.isVisible() and not self.jobs.busy:  # A closed widget lingers, and must not speak for an open one.
            with suppress(ValueError):  # A table that cannot be matched to objects is reported when it is used.
                self.teaching.settle(thorough=False)
        self._soon.stop()
        self._draw_soon.start()
        for part in (self.inputs, self.teaching, self.files):
            part.refresh()
        if not self.teaching.selection.objects():
            self.teaching.selection.select_many({})
        self._enable()
        if self._update_due and not self.jobs.busy:
            self._update_due = False
            with errors_shown():
                self._run(updating=True)

    def _enable(self) -> None:
        busy, layers = self.jobs.busy, self.inputs.layers
        ready, can_name = bool(layers) and not busy, bool(layers) and (not busy or self.runner.updating)
        if busy and not can_name and (focus := self.focusWidget()) and focus.hasFocus():
            self.setFocus()  # Qt would pass the focus on from a disabled control, and scroll after it.
        part: QWidget
        for part in (self.inputs, self.inputs.layer_list, self.plate):
            part.setEnabled(not busy)
        for part in (self.run_button, self.check_button, self.plot, self.files, self.save_button):
            part.setEnabled(ready)
        for part in (self.teaching, self.teaching.classes, self.gallery, self.scatter):
            part.setEnabled(can_name)
        self.run_button.setVisible(not busy)
        finer = self.runner.finer()
        self.finer_button.setVisible(ready and finer is not None)
        self.finer_button.setText(f"Finer level: {finer} clusters")
        self.arrows.setEnabled(ready and (self.runner.shown is not None or self.arrows.isChecked()))
        self.fill.setChecked(any(isinstance(one, Labels) and not one.contour for one in layers))

    def _new_run(self, again: Callable[[], None]) -> Run | None:
        """Return a run of the chosen layers, or ask which channel is which and then call `again`."""
        self.teaching.settle()
        notify(*outdated(self.inputs.layers))
        run = Run(self.inputs.snapshots(), self.inputs.request())
        if (unclear := run.unclear_channels()) is None:
            return run
        wanted, found = run.channels, unclear.channels or ()

        def answer(order: list[int]) -> None:
            if len(set(order)) < len(order):
                raise ValueError("One channel is chosen twice. Choose another for each.")
            memory(unclear.layer).answers[wanted, found] = order
            again()

        guesses = zip(shown_channels(wanted), pair_channels(wanted, found, {})[0], strict=True)
        text = f"The channels of {unclear.owner} have other names. Which of them is each of these?"
        Question(self, text, guesses, shown_channels(found), answer)
        return None

    def _run(self, save_to: Path | None = None, updating: bool = False) -> None:
        if run := self._new_run(lambda: self._run(save_to)):
            self.accuracy.clear()
            self.runner.run(run, save_to, updating)

    def _check(self) -> None:
        if run := self._new_run(self._check):
            self.jobs.start(lambda report: estimate_accuracy(run, report), self.accuracy.setText)

    def _measure(self) -> None:
        with errors_shown():
            self.teaching.settle()
            self.runner.measure([one for one in self.inputs.snapshots() if one.layer in self.inputs.to_measure()])

    def _go_finer(self) -> None:
        if (count := self.runner.finer()) is not None:
            self._switch_level(self.runner.resolution_for(count), count)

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

    def _draw(self) -> None:
        """Draw the dots, and whichever view is on show."""
        if not self.isVisible():
            return
        self.teaching.draw_dots(self.dots.isChecked())
        with errors_shown():
            if (in_view := self.stepper.fields.in_view(self.inputs.layers)) != self._in_view and self.runner.shown:
                self._draw_arrows()
            self._in_view = in_view
            if self.plate.isVisible() and self.teaching.overview.classes and not self.plate.shows_folder:
                self.plate.show_counts(count_classes(self.inputs.layers), "Objects in the chosen layers")
            for view in (self.heat_map, self.scatter):
                if view.isVisible():
                    view.show_overview(self.teaching.overview)
            if self.gallery.isVisible():
                show = partial(self.gallery.show_overview, self.teaching.overview, self.teaching.legend.current)
                self.runner.when_located(self.inputs.layers, show)
        self._mark_selection()

    def _mark_selection(self) -> None:
        if self.scatter.isVisible() and not self._draw_soon.isActive():
            with errors_shown():
                self.scatter.mark(self.teaching.overview.rows_of(self.teaching.selection.objects()))

    def _draw_arrows(self) -> None:
        shown = self.runner.shown
        with errors_shown():
            if self.arrows.isChecked() and shown:
                in_view = self.stepper.fields.in_view(shown.layers)
                self.runner.when_located(shown.layers, lambda: show_arrows(self._viewer, shown, in_view))
            else:
                remove_helper(self._viewer, ARROWS)
                if self.arrows.isChecked():
                    self.status.setText("The layer has changed. Run again to see the arrows.")
