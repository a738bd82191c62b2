"""Take back namings and loads."""

from collections import deque
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import pandas as pd
from napari.layers import Layer

from scap_napari._files.roles import LOADED
from scap_napari._layers.columns import ASSIGNED, CLUSTER, OURS, text_column
from scap_napari._layers.keeping import names_in
from scap_napari._layers.keys import find_rows, is_framed
from scap_napari._layers.objects import ROLES, called, keys_of, memory
from scap_napari._layers.paint import colors_of, paint
from scap_napari._layers.sight import Sight
from scap_napari._layers.tables import set_clusters, with_names, write_table
from scap_napari._layers.wording import counted
from scap_napari._teaching.assign import cluster_order

UNDO_STEPS = 50


class _Before:
    """One layer at a checkpoint."""

    def __init__(self, layer: Layer, whole_table: bool) -> None:
        table, remembered = layer.features, memory(layer)
        self.layer, self.sight, self.keys = layer, Sight(layer), keys_of(layer)
        self.table = table[[name for name in table if whole_table or name in (ASSIGNED, CLUSTER)]].copy()
        self.results, self.classes = remembered.results, set(remembered.classes)
        self.measured, self.by_frame = remembered.measured, dict(remembered.by_frame)
        self.metadata = {key: layer.metadata.get(key, {}) for key in (ROLES, LOADED)}
        self.loaded: list[Hashable] | None = None  # After a load, the columns that the layer then had.

    def table_now(self, order: list[str] | None) -> pd.DataFrame:
        """Return the layer's table with the names of then. With an `order` of clusters, with theirs too."""
        layer, keys = self.layer, keys_of(self.layer)
        followed = self.sight.follow(self.keys, layer)
        same_rows = followed.equals(self.keys) and (self.sight.pixels is not None or len(keys) == len(followed))
        if self.loaded is not None and same_rows:
            since = layer.features[[name for name in layer.features if name not in (*self.loaded, *self.table, *OURS)]]
            return self.table.join(since.reindex(find_rows(keys, followed)).set_axis(self.table.index))
        names = names_in(self.table, followed)
        if len(names) and len(keys) and is_framed(keys) != is_framed(followed):
            raise ValueError(f"The first axis of {called(layer)} was read differently then, so this cannot be undone.")
        table = layer.features.assign(**{ASSIGNED: ""})
        if order is not None and CLUSTER in table:
            set_clusters(table, np.append(text_column(self.table, CLUSTER), "")[find_rows(followed, keys)], order)
        return with_names(layer, table, keys, names) if len(names) else table


class _Checkpoint:
    """The names in some layers, or their whole tables, to go back to."""

    def __init__(self, layers: Sequence[Layer], whole_table: bool = False) -> None:
        self.layers, self.whole_table = list(layers), whole_table
        self.also: Callable[[], None] | None = None  # Takes back what the step did outside the layers.
        self.befores = [_Before(layer, whole_table) for layer in layers]
        self._colors = colors_of(layers)
        self._order = cluster_order(layers) if layers else []

    def close(self) -> None:
        """Note what the step has done."""
        for before in self.befores if self.whole_table else ():
            before.loaded = list(before.layer.features)

    def restore(self) -> None:
        """Bring the assignments back, and the clusters' names too unless there has been a run since."""
        same_run = all(memory(before.layer).results == before.results for before in self.befores)
        tables = [before.table_now(self._order if same_run else None) for before in self.befores]
        for before, table in zip(self.befores, tables, strict=True):
            remembered = memory(before.layer)
            remembered.by_frame = before.by_frame
            if same_run:
                remembered.classes = before.classes
            if before.loaded is not None:
                remembered.measured = before.measured
                before.layer.metadata.update(before.metadata)
            write_table(before.layer, table)
        if self.also:
            self.also()
        paint(self.layers, self._colors if same_run else None)


class History:
    """The steps that Undo can take back and Redo repeat. `definitions` is that of `Inputs`."""

    def __init__(self, definitions: Callable[[], Callable[[], None]]) -> None:
        self._definitions = definitions
        self._layers: list[Layer] = []
        self.done: deque[_Checkpoint] = deque(maxlen=UNDO_STEPS)
        self.undone: deque[_Checkpoint] = deque()
        self._last: _Checkpoint | None = None

    def follow(self, layers: Sequence[Layer]) -> None:
        self._layers, self._last = list(layers), None

    @contextmanager
    def _recorded(self, into: deque, layers: Sequence[Layer], whole_table: bool, renames: bool) -> Iterator[None]:
        checkpoint = _Checkpoint(layers, whole_table)
        checkpoint.also = self._definitions() if renames else None
        yield
        checkpoint.close()
        into.append(checkpoint)
        self._last = None

    @contextmanager
    def step(self, layers: list[Layer] | None = None, whole_table: bool = False, renames: bool = False) -> Iterator:
        """Let Undo take back what is done inside, if it succeeds."""
        with self._recorded(self.done, self._layers if layers is None else layers, whole_table, renames):
            yield
        self.undone.clear()

    def last_was_load(self, layers: list[Layer]) -> bool:
        return bool(self.done) and self.done[-1].whole_table and self.done[-1].layers == layers

    def undo(self, *, redo: bool = False) -> list[Layer]:
        """Take back the last step, or the last undoing. Returns the layers that it was about."""
        step = (self.undone if redo else self.done).pop()
        with self._recorded(self.done if redo else self.undone, step.layers, step.whole_table, bool(step.also)):
            step.restore()
        return step.layers

    def notice_losses(self) -> list[str]:
        """Let Undo take back a table from outside that has our column, but not all the names that were in it."""
        last, messages = self._last, []
        for before in last.befores if last else ():
            keys = keys_of(before.layer) if before.sight.is_current(before.layer) else None
            if keys is not None and is_framed(keys) == is_framed(before.keys):
                old = names_in(before.table, before.keys)
                if lost := int((names_in(before.layer.features, keys).reindex(old.index) != old).sum()):
                    what = f"{counted(lost, 'name')} in {called(before.layer)}"
                    messages.append(f"Another tool has changed or removed {what}. Undo brings them back.")
        if last and messages:
            self.done.append(last)
        named = any(ASSIGNED in layer.features for layer in self._layers)
        self._last = _Checkpoint(self._layers) if named else None
        return messages
