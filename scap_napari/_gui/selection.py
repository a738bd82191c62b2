"""The objects that Assign would name. Points and Shapes have a selection of their own; for the rest we keep one."""

import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import napari
import numpy as np
import pandas as pd
from napari.layers import Labels, Layer, Points, Shapes
from qtpy.QtCore import QObject, Signal

from scap_napari._gui.messages import errors_shown
from scap_napari._layers.keys import Key, make_keys
from scap_napari._layers.objects import can_locate, locate
from scap_napari._teaching.fields import label_key, layers_in_view, object_at
from scap_napari._teaching.point_out import show_rings

CLICK_SLACK = 4  # Screen pixels that the mouse may move during a click.
MAX_RINGS = 500  # More would hide the objects.


class Selection(QObject):
    changed = Signal()

    def __init__(self, viewer: napari.Viewer, is_time_lapse: Callable[[Layer], bool], in_view: Callable) -> None:
        super().__init__()
        self.listening = False  # To clicks: only while the widget can be seen.
        self._viewer = viewer
        self._is_time_lapse, self._in_view = is_time_lapse, in_view
        self._layers: list[Layer] = []
        self._picked: dict[Layer, dict[Key, np.ndarray | None]] = {}  # With the place of the click.
        self._labels: dict[Layer, int] = {}  # napari's selected label, which is 1 before anyone has chosen.
        self._changing = False
        on_mouse = weakref.WeakMethod(self._on_mouse)

        def callback(viewer: napari.Viewer, event: Any) -> Iterator[None]:
            if method := on_mouse():
                yield from method(event)

        viewer.mouse_drag_callbacks.append(callback)

    def follow(self, layers: Sequence[Layer]) -> None:
        for layer in self._layers:
            for event, slot in self._connections(layer):
                event.disconnect(slot)
        self._layers, self._picked = list(layers), {}
        self._labels = {layer: layer.selected_label for layer in layers if isinstance(layer, Labels)}
        for layer in self._layers:
            for event, slot in self._connections(layer):
                event.connect(slot)
        self.changed.emit()

    def objects(self) -> dict[Layer, pd.MultiIndex]:
        found = {}
        for layer in self._layers:
            if isinstance(layer, Points | Shapes):
                found[layer] = make_keys(np.sort(np.fromiter(layer.selected_data, dtype=int)) + 1)
            elif picked := self._picked.get(layer):
                frames, ids = zip(*picked, strict=True)
                found[layer] = make_keys(ids, frames)
        return {layer: keys for layer, keys in found.items() if len(keys)}

    def clicks(self, layer: Layer) -> dict[Key, np.ndarray]:
        """Return where in the world the selected objects of a layer were clicked."""
        return {key: place for key, place in self._picked.get(layer, {}).items() if place is not None}

    def select(self, layer: Layer, key: Key | None, *, add: bool = False, place: Any = None) -> None:
        self.select_many({layer: [key] if key else []}, add=add, place=place)

    def select_many(self, objects: Mapping[Layer, Iterable[Key]], *, add: bool = False, place: Any = None) -> None:
        """Select these objects. With `add`, put each into the selection, or take it out."""
        self._changing = True
        try:
            for layer in self._layers:
                keys = list(objects.get(layer, ()))
                if isinstance(layer, Points | Shapes):
                    layer.selected_data = set(layer.selected_data if add else ()) ^ {int(key[1]) - 1 for key in keys}
                else:
                    old = self._picked.get(layer, {}) if add else {}
                    self._picked[layer] = {key: old.get(key, place) for key in sorted(old.keys() ^ keys)}
            self._draw_rings()
        finally:
            self._changing = False
        self.changed.emit()

    def _draw_rings(self) -> None:
        centres: list[np.ndarray] = []
        widths: list[float] = []
        objects = self.objects()
        for layer in self._in_view(self._layers) if objects else ():
            if (keys := objects.get(layer)) is None:
                continue
            if can_locate(layer) and len(keys) <= MAX_RINGS:
                places, sizes = locate(layer, keys)
                found = np.isfinite(sizes)
                centres, widths = centres + list(places[found]), widths + list(sizes[found])
            else:
                clicks = list(self.clicks(layer).values())
                centres, widths = centres + clicks, widths + [0.0] * len(clicks)
        show_rings(self._viewer, centres, widths)

    def _connections(self, layer: Layer) -> list[tuple[Any, Callable[..., None]]]:
        if isinstance(layer, Points | Shapes):
            return [(layer.selected_data.events.items_changed, self._on_own_selection)]
        if isinstance(layer, Labels):
            return [(layer.events.selected_label, self._on_label), (layer.events.data, self._on_data)]
        return [(layer.events.data, self._on_data)]

    def _on_own_selection(self) -> None:
        if not self._changing:
            self._picked = {}
            show_rings(self._viewer, [], [])
            self.changed.emit()

    def _on_data(self, event: Any) -> None:
        if self._picked.pop(event.source, None):
            show_rings(self._viewer, [], [])
            self.changed.emit()

    def _on_label(self, event: Any) -> None:
        layer = event.source
        label, before = layer.selected_label, self._labels[layer]
        self._labels[layer] = label
        if label != before and self.listening and layer.mode == "pan_zoom":  # Typed into napari's label box.
            with errors_shown():
                key = label_key(layer, int(label), self._viewer.dims.point, self._is_time_lapse(layer))
                self.select(layer, key if label else None)

    def _on_mouse(self, event: Any) -> Iterator[None]:
        active = self._viewer.layers.selection.active
        if not (self.listening and event.button == 1 and (active is None or active.mode in ("pan_zoom", "pick"))):
            return
        start, position, direction = np.array(event.pos), event.position, event.view_direction
        add = "Shift" in event.modifiers
        layers = layers_in_view(self._viewer, self._in_view(self._layers), event.viewbox)
        yield
        while event.type == "mouse_move":
            if np.abs(event.pos - start).max() > CLICK_SLACK:
                return
            yield
        with errors_shown():
            for layer in layers:
                if key := object_at(self._viewer, layer, position, direction, self._is_time_lapse(layer)):
                    self.select(layer, key, add=add, place=np.array(position) if direction is None else None)
                    return
            if not add:
                self.select_many({})
