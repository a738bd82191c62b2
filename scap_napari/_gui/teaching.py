"""The controls for naming objects and clusters, and for finding those worth naming."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import napari
import numpy as np
from napari.layers import Labels
from qtpy.QtCore import QSignalBlocker, Qt
from qtpy.QtWidgets import QComboBox, QVBoxLayout, QWidget

from scap_napari._gui.buttons import button, row
from scap_napari._gui.inputs import Inputs
from scap_napari._gui.legend import Legend
from scap_napari._gui.messages import errors_shown, plain_label, warn
from scap_napari._gui.runner import Runner
from scap_napari._gui.selection import Selection
from scap_napari._layers.columns import CLUSTER, counted, text_column
from scap_napari._layers.keeping import settle
from scap_napari._layers.keys import ANY_FRAME, make_keys
from scap_napari._layers.known import in_order, known_names
from scap_napari._layers.objects import locate
from scap_napari._teaching.assign import assign, confidence_of, name_cluster, note_frames
from scap_napari._teaching.explain import what_sets_apart
from scap_napari._teaching.point_out import move_to, show_dots
from scap_napari._teaching.suggest import Object, next_uncertain, representative, row_of
from scap_napari._teaching.undo import History

HINT = "Click an object to name it. Shift-click adds more."


class Teaching(QWidget):
    def __init__(self, viewer: napari.Viewer, inputs: Inputs, runner: Runner) -> None:
        super().__init__()
        self._viewer = viewer
        self._inputs = inputs
        self._runner = runner
        self.history = History()
        self._dotted = False
        self._seen: set[Object] = set()
        self.selection = Selection(viewer, inputs.is_time_lapse)

        self.about = plain_label(HINT)
        self.name = QComboBox()
        self.name.setEditable(True)
        self.name.setCompleter(None)  # It would turn "mito" into "mitotic", and "b cell" into "B cell".
        self.name.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
        self.name.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        line = self.name.lineEdit()
        assert line is not None
        line.setPlaceholderText("class name")
        self.legend = Legend()
        self.traits = plain_label()
        self.traits.setToolTip("The features that differ most from the other objects', with both means.")
        self.assign_button = button("Assign", "Give the selected objects this name. Run spreads it.", self._assign)
        self.unassign_button = button("Unassign", "Take the name off the selected objects.", self._unassign)
        self.undo_button = button("Undo", "Take back the last naming or loading.", self._undo)
        self.uncertain_button = button("Next uncertain", "Go to the object most worth naming.", self._next_uncertain)
        self.representative_button = button(
            "Show representative", "Go to the most typical object of the chosen cluster.", self._show_representative
        )
        self.name_button = button("Name cluster", "Give the chosen cluster the name typed above.", self._name_chosen)

        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(4)
        layout.addWidget(self.about)
        layout.addLayout(row(self.name, self.assign_button, stretch=self.name))
        layout.addLayout(row(self.uncertain_button, self.unassign_button, self.undo_button))
        layout.addWidget(self.legend)
        layout.addWidget(self.traits)
        layout.addLayout(row(self.representative_button, self.name_button))

        line.returnPressed.connect(self.assign_button.click)
        self.selection.changed.connect(self._describe_selection)
        self.legend.itemSelectionChanged.connect(self._describe_cluster)
        # Queued, because naming rebuilds the legend, whose editor is still open.
        self.legend.renamed.connect(self._name_cluster, Qt.ConnectionType.QueuedConnection)  # type: ignore[call-arg]
        runner.changed.connect(self._seen.clear)

    @property
    def _known(self) -> tuple[Hashable | None, Any]:
        return self._inputs.known.value, self._inputs.no_label_values()

    def follow_layers(self) -> None:
        self.history.follow(self._inputs.layers)
        self.selection.follow(self._inputs.layers)

    def settle(self, *, thorough: bool = True) -> None:
        """Catch up with what others have done to the layers, and say what that did to the names."""
        layers = self._inputs.layers
        for message in settle(layers, thorough=thorough) + self.history.notice_losses():
            warn(message)

    def refresh(self) -> None:
        tables = [layer.features for layer in self._inputs.layers]
        self.legend.show_layers(self._inputs.layers, *self._known)
        classes = set().union(*(known_names(table, *self._known) for table in tables))
        typed, classes_in_order = self.name.currentText(), in_order(classes, tables, CLUSTER)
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
            show_dots(self._viewer, self._inputs.layers if wanted else [], *self._known)

    def _describe_cluster(self) -> None:
        cluster, features = self.legend.current, self._inputs.feature_list.ticked()
        self.traits.setText("" if cluster is None else what_sets_apart(self._inputs.layers, cluster, features))
        self.traits.setVisible(bool(self.traits.text()))
        self._enable_buttons()

    def _enable_buttons(self) -> None:
        for control in (self.assign_button, self.unassign_button):
            control.setEnabled(bool(self.selection.objects()))
        for control in (self.representative_button, self.name_button):
            control.setEnabled(self.legend.current is not None)
        self.undo_button.setEnabled(bool(self.history))
        self.uncertain_button.setEnabled(any(CLUSTER in layer.features for layer in self._inputs.layers))

    def _describe_selection(self) -> None:
        objects = self.selection.objects()
        count = sum(map(len, objects.values()))
        text = f"{counted(count, 'object')} selected." if count else HINT
        if count == 1:
            ((layer, keys),) = objects.items()
            with errors_shown():
                text = self._describe((layer, keys[0]))
        self.about.setText(text)
        self._enable_buttons()

    def _describe(self, one: Object) -> str:
        layer, (frame, number) = one
        text = f"Object {number if isinstance(layer, Labels) else number - 1}"
        text += "" if frame == ANY_FRAME else f" in frame {frame}"
        where = row_of(*one)
        table = layer.features.iloc[[where] if where >= 0 else []]
        if any(known := known_names(table, *self._known)):
            return f"{text}: named '{known[0]}'."
        if any(cluster := text_column(table, CLUSTER)):
            shown = self._runner.shown
            if shown and one in map(shown.run.object_at, shown.result.representatives):
                return f"{text}: the representative of '{cluster[0]}'."
            return f"{text}: cluster '{cluster[0]}', confidence {confidence_of(table)[0]:.2f}."
        return f"{text} selected."

    def _typed_name(self) -> str:
        if not (name := self.name.currentText().strip()):
            raise ValueError("There is no class name. Type one into the box beside Assign.")
        return name

    def _assign(self) -> None:
        self._give(self._typed_name())

    def _unassign(self) -> None:
        self._give("")

    def _give(self, name: str) -> None:
        objects = self.selection.objects()
        self.settle(thorough=False)
        with self.history.step():
            assign(self._inputs.layers, objects, name, dotted=self._dotted)
            for layer in objects:
                note_frames(layer, self.selection.clicks(layer), name)
        self.selection.clear()
        self.refresh()
        count = counted(sum(map(len, objects.values())), "object")
        self._runner.said.emit(f"Named {count} '{name}'. Run to spread the name." if name else f"Unassigned {count}.")

    def _name_chosen(self) -> None:
        assert self.legend.current is not None
        self._name_cluster(self.legend.current, self._typed_name())

    def _name_cluster(self, cluster: str, name: str) -> None:
        with errors_shown():
            self.settle(thorough=False)
            with self.history.step():
                name_cluster(self._inputs.layers, cluster, name, *self._known)
            self.refresh()
            self.legend.choose(name)
            self._runner.said.emit(f"Cluster '{cluster}' is now '{name}'.")

    def _undo(self) -> None:
        try:
            self.settle(thorough=False)
            self.history.undo()
        finally:
            self.refresh()
        self._runner.said.emit("Undone.")

    def _next_uncertain(self) -> None:
        layers, shown = self._inputs.layers, self._runner.shown
        found = next_uncertain(layers, shown, self._seen, *self._known)
        if found is None and self._seen:  # Start over with those that were skipped.
            self._seen.clear()
            found = next_uncertain(layers, shown, self._seen, *self._known)
        if found is None:
            self._runner.said.emit("Every object has a name.")
            return
        self._seen.add(found)
        self._go_to(found)

    def _show_representative(self) -> None:
        assert self.legend.current is not None
        if found := representative(self._inputs.layers, self._runner.shown, self.legend.current):
            self._go_to(found)

    def _go_to(self, one: Object) -> None:
        layer, key = one

        def go() -> None:
            centres, widths = locate(layer, make_keys([key[1]], key[0]))
            if not np.isfinite(centres).all():
                raise ValueError(f"Object {key[1]} is in the table of '{layer.name}', but no longer in its image.")
            move_to(self._viewer, centres[0], widths[0])
            self.selection.select(layer, key)

        self._runner.when_located([layer], go)
