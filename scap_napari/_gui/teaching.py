"""The controls for naming objects and clusters, and for finding those worth naming."""

from collections.abc import Hashable, Sequence
from typing import Any

import napari
import numpy as np
import pandas as pd
from napari.layers import Labels, Layer
from qtpy.QtCore import QEvent, QSignalBlocker, Qt, Signal
from qtpy.QtGui import QKeySequence
from qtpy.QtWidgets import QComboBox, QLineEdit, QWidget

from scap_napari._gui.controls import button, column, plain_label, row
from scap_napari._gui.inputs import Inputs
from scap_napari._gui.layer_list import Stepper
from scap_napari._gui.legend import Legend
from scap_napari._gui.messages import errors_shown, notify
from scap_napari._gui.runner import Runner
from scap_napari._gui.selection import Selection
from scap_napari._layers.keeping import settle
from scap_napari._layers.keys import ANY_FRAME
from scap_napari._layers.known import in_order
from scap_napari._layers.objects import locate
from scap_napari._layers.wording import counted, listed
from scap_napari._teaching.assign import assign, name_cluster, note_frames
from scap_napari._teaching.overview import what_sets_apart
from scap_napari._teaching.point_out import move_to, show_dots
from scap_napari._teaching.undo import History

HINT = "Click an object to name it. Shift-click adds more."


class Teaching(QWidget):
    """Holds the controls for naming. `classes` has the legend, which is shown elsewhere."""

    named = Signal()

    def __init__(self, viewer: napari.Viewer, inputs: Inputs, runner: Runner) -> None:
        super().__init__()
        self._viewer = viewer
        self._inputs = inputs
        self._runner = runner
        self.history = History(inputs.definitions)
        self.stepper = Stepper(viewer)
        self._dotted = False
        self._seen: set[int] = set()
        self.overview = inputs.overview(None)
        self.selection = Selection(viewer, inputs.is_time_lapse, self.stepper.fields.in_view)

        self.about = plain_label(HINT)
        self.name = QComboBox()
        self.name.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
        self.name.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        line = self._line = QLineEdit()
        self.name.setLineEdit(line)
        self.name.setCompleter(None)  # It would turn "mito" into "mitotic", and "b cell" into "B cell".
        line.setPlaceholderText("class name")
        self.legend = Legend()
        self.traits = plain_label()
        self.traits.setToolTip("The features that differ most from the other objects', with both means.")
        self.assign_button = button("Assign", "Name the selected objects.", lambda: self._give(self._typed_name()))
        self.unassign_button = button("Unassign", "Take the name off the selected objects.", lambda: self._give(""))
        self.undo_button = button("Undo", "Take back the last naming or loading (Ctrl+Z).", self._undo)
        self.redo_button = button("Redo", "Repeat what was undone (Ctrl+Shift+Z).", lambda: self._undo(redo=True))
        self.uncertain_button = button("Next uncertain", "Go to the object most worth naming.", self._next_uncertain)
        self.representative_button = button("Show representative", "Go to the most typical object.", self._show_typical)
        self.name_button = button("Name cluster", "Give the chosen cluster the name typed above.", self._name_chosen)

        naming = row(self.name, self.assign_button, stretch=self.name)
        buttons = row(self.uncertain_button, self.unassign_button, self.undo_button, self.redo_button)
        column(self.stepper, self.about, naming, buttons, into=self)
        self.classes = column(self.legend, self.traits, row(self.representative_button, self.name_button))

        line.returnPressed.connect(self.assign_button.click)
        self.selection.changed.connect(self._describe_selection)
        self.legend.itemSelectionChanged.connect(self._describe_cluster)
        # Queued, because naming rebuilds the legend, whose editor is still open.
        self.legend.renamed.connect(self._name_cluster, Qt.ConnectionType.QueuedConnection)  # type: ignore[call-arg]
        runner.changed.connect(self._seen.clear)
        self.stepper.stepped.connect(lambda: self.selection.select_many({}))
        self.name.installEventFilter(self)  # type: ignore[arg-type]

    def eventFilter(self, watched: Any, event: Any) -> bool:
        """Take the keys of Undo and Redo, from the name's box too unless there is typing to take back."""
        is_key = event.type() in (QEvent.Type.KeyPress, QEvent.Type.ShortcutOverride)
        for key, control in (("Undo", self.undo_button), ("Redo", self.redo_button)) if is_key else ():
            if event.matches(QKeySequence.StandardKey[key]) and not (watched is self.name and self._line.isModified()):
                event.accept()
                if event.type() == QEvent.Type.KeyPress:
                    control.click()
                return True
        return False

    @property
    def _known(self) -> tuple[Hashable | None, Any]:
        return self._inputs.known.value, self._inputs.no_label_values()

    def follow_layers(self) -> None:
        self.history.follow(self._inputs.layers)
        self.selection.follow(self._inputs.layers)
        self.stepper.refresh(self._inputs.layers)

    def settle(self, *, thorough: bool = True) -> None:
        """Catch up with what others have done to the layers, and say what that did to the names."""
        notify(*settle(self._inputs.layers, thorough=thorough), *self.history.notice_losses())

    def refresh(self) -> None:
        self.overview = self._inputs.overview(self._runner.shown)
        self.legend.show_overview(self.overview)
        self.stepper.refresh(self._inputs.layers)
        typed, classes_in_order = self.name.currentText(), in_order(self.overview.known, [], None)
        if classes_in_order != [self.name.itemText(index) for index in range(self.name.count())]:
            with QSignalBlocker(self.name):
                self.name.clear()
                self.name.addItems(classes_in_order)
                self.name.setEditText(typed)
        self._describe_selection()
        self._describe_cluster()

    def draw_dots(self, wanted: bool) -> None:
        self._dotted = wanted and not self._viewer.canvas.grid.enabled
        with errors_shown():
            show_dots(self._viewer, self.stepper.fields.in_view(self._inputs.layers) if wanted else [], *self._known)

    def _describe_cluster(self) -> None:
        cluster = self.legend.current
        self.traits.setText("" if cluster is None else what_sets_apart(self.overview, cluster))
        self.traits.setVisible(bool(self.traits.text()))
        self._enable_buttons()

    def _enable_buttons(self) -> None:
        for control in (self.assign_button, self.unassign_button):
            control.setEnabled(bool(self.selection.objects()))
        for control in (self.representative_button, self.name_button):
            control.setEnabled(self.legend.current is not None)
        self.undo_button.setEnabled(bool(self.history.done))
        self.redo_button.setEnabled(bool(self.history.undone))
        self.uncertain_button.setEnabled(bool(self.overview.clustered.any()))

    def _describe_selection(self) -> None:
        objects = self.selection.objects()
        count = sum(map(len, objects.values()))
        text = f"{counted(count, 'object')} selected." if count else HINT
        if count == 1:
            with errors_shown():
                text = self._describe(objects)
        self.about.setText(text)
        self._enable_buttons()

    def _describe(self, objects: dict[Layer, pd.MultiIndex]) -> str:
        ((layer, ((frame, number),)),) = objects.items()
        text = f"Object {number if isinstance(layer, Labels) else number - 1}"
        text += "" if frame == ANY_FRAME else f" in frame {frame}"
        text += f" of '{layer.name}'" if len(self._inputs.layers) > 1 else ""
        overview = self.overview
        for where in overview.rows_of(objects):
            if overview.known[where]:
                return f"{text}: named '{overview.known[where]}'."
            if (cluster := overview.names[where]) and overview.shown and where == overview.representative(cluster):
                return f"{text}: the representative of '{cluster}'."
            if cluster:
                return f"{text}: cluster '{cluster}', confidence {overview.confidence[where]:.2f}."
        return f"{text} selected."

    def _typed_name(self) -> str:
        if not (name := self.name.currentText().strip()):
            raise ValueError("There is no class name. Type one into the box beside Assign.")
        return name

    def _give(self, name: str) -> None:
        objects = self.selection.objects()
        self.settle(thorough=False)
        with self.history.step():
            assign(self._inputs.layers, objects, name, dotted=self._dotted)
            for layer in objects:
                note_frames(layer, self.selection.clicks(layer), name)
        self.selection.select_many({})
        count = counted(sum(map(len, objects.values())), "object")
        self._announce(f"Named {count} '{name}'. Run to spread the name." if name else f"Unassigned {count}.")

    def _announce(self, message: str) -> None:
        self._line.setModified(False)
        self.refresh()
        self._runner.said.emit(message)
        self.named.emit()

    def _name_chosen(self) -> None:
        assert self.legend.current is not None
        self._name_cluster(self.legend.current, self._typed_name())

    def _name_cluster(self, cluster: str, name: str) -> None:
        with errors_shown():
            self.settle(thorough=False)
            with self.history.step(renames=True):
                is_defined = self._inputs.rename(cluster, name)
                name_cluster(self._inputs.layers, cluster, name, *self._known, is_defined)
            self._announce(f"Cluster '{cluster}' is now '{name}'.")
            self.legend.choose(name)

    def _undo(self, redo: bool = False) -> None:
        self.settle(thorough=False)
        others = [one.name for one in self.history.undo(redo=redo) if one not in self._inputs.layers]
        self._announce(f"{'Redone' if redo else 'Undone'}{f' in {listed(others)}' if others else ''}.")

    def _next_uncertain(self) -> None:
        self.refresh()  # Painting sends no event that we answer.
        if self.overview.next_uncertain(self._seen) is None:  # Start over with those that were skipped.
            self._seen.clear()
        if (found := self.overview.next_uncertain(self._seen)) is None:
            self._runner.said.emit("Every object has a name.")
        else:
            self._seen.add(found)
            self.pick([found])

    def _show_typical(self) -> None:
        assert self.legend.current is not None
        self.pick([self.overview.representative(self.legend.current)])

    def pick(self, rows: Sequence[int]) -> None:
        """Select these rows of the overview. If it is one, go to it."""

        def go() -> None:
            for layer, key in objects.items() if len(rows) == 1 else ():
                centres, widths = locate(layer, key)
                if not np.isfinite(centres).all():
                    raise ValueError(
                        f"Object {key[0][1]} is in the table of '{layer.name}', but no longer in its image."
                    )
                self.stepper.show_image(layer)
                move_to(self._viewer, centres[0], widths[0])
            self.selection.select_many(objects)

        with errors_shown():
            objects = self.overview.objects_at(rows)
            self._runner.when_located(list(objects), go)
