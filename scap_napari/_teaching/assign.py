"""Give objects and clusters a name, and take that back."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from napari.layers import Labels, Layer

from scap_napari._layers.colors import colors_of
from scap_napari._layers.columns import ASSIGNED, CLUSTER, CONFIDENCE, as_numbers, text_column
from scap_napari._layers.keys import NO_OBJECT, find_rows, ids_of
from scap_napari._layers.known import in_order, known_names, shown_names
from scap_napari._layers.memory import memory
from scap_napari._layers.objects import keys_of, positions_of
from scap_napari._layers.paint import paint
from scap_napari._layers.tables import set_clusters, table_with_rows, write_table


@dataclass(frozen=True)
class _Before:
    layer: Layer
    keys: pd.MultiIndex
    assigned: np.ndarray
    clusters: np.ndarray
    positions: np.ndarray | None
    results: int


class Checkpoint:
    """The names in some layers, as they are now, to go back to."""

    def __init__(self, layers: Sequence[Layer]) -> None:
        self.layers = list(layers)
        self._colors = colors_of(layers)
        self._order = _cluster_order(layers)
        self._before = [
            _Before(
                layer,
                keys_of(layer),
                text_column(layer.features, ASSIGNED),
                text_column(layer.features, CLUSTER),
                None if isinstance(layer, Labels) else positions_of(layer),
                memory(layer).results,
            )
            for layer in layers
        ]
        self._classes = [set(memory(layer).classes) for layer in layers]

    def restore(self) -> None:
        """Bring the assignments back, and the clusters' names too unless there has been a run since."""
        rows = [_former_rows(before) for before in self._before]
        same_run = all(memory(before.layer).results == before.results for before in self._before)
        for before, former, classes in zip(self._before, rows, self._classes, strict=True):
            table = before.layer.features.copy()
            if ASSIGNED in table:
                table[ASSIGNED] = np.append(before.assigned, "")[former]
            if same_run:
                memory(before.layer).classes = set(classes)
                if CLUSTER in table:
                    set_clusters(table, np.append(before.clusters, "")[former], self._order)
            write_table(before.layer, table)
        paint(self.layers, self._colors if same_run else None)


def assign(layers: Sequence[Layer], objects: Mapping[Layer, pd.MultiIndex], name: str) -> None:
    """Put a name on some objects of `layers`. The name "" takes theirs away."""
    tables = {}
    for layer, keys in objects.items():
        tables[layer], rows = table_with_rows(layer, keys_of(layer), keys)
        names = text_column(tables[layer], ASSIGNED)
        names[rows] = name
        tables[layer][ASSIGNED] = names
    for layer, table in tables.items():
        write_table(layer, table)
    paint(layers)


def name_cluster(
    layers: Sequence[Layer], cluster: str, name: str, labels: Hashable | None = None, unlabeled: Any = None
) -> None:
    """Rename a cluster, and assign enough of its objects that the name holds in the next run.

    Of a new cluster that is the surer half, so that its border can still move. Of a known class it is the
    objects that were named.
    """
    tables = [layer.features.copy() for layer in layers]
    members = [shown_names(table) == cluster for table in tables]
    known = [known_names(table, labels, unlabeled) for table in tables]
    taught = [names == cluster for names in known]
    if not any(rows.any() for rows in taught):
        sureness = [confidence_of(table) for table in tables]
        median = np.median(np.concatenate([values[rows] for values, rows in zip(sureness, members, strict=True)]))
        taught = [rows & (values >= median) for values, rows in zip(sureness, members, strict=True)]
    order = list(dict.fromkeys(name if old == cluster else old for old in _cluster_order(layers)))
    for layer, table, rows in zip(layers, tables, taught, strict=True):
        table[ASSIGNED] = np.where(rows, name, text_column(table, ASSIGNED))
        if CLUSTER in table:
            clusters = text_column(table, CLUSTER)
            set_clusters(table, np.where(clusters == cluster, name, clusters), order)
        write_table(layer, table)
    colors = colors_of(layers)
    if cluster in colors:
        colors.setdefault(name, colors.pop(cluster))
    paint(layers, colors)


def confidence_of(table: pd.DataFrame) -> np.ndarray:
    """Return each row's confidence, 0 where it has none."""
    values = as_numbers(table[CONFIDENCE]) if CONFIDENCE in table else None
    return np.zeros(len(table)) if values is None else np.nan_to_num(values)


def _cluster_order(layers: Sequence[Layer]) -> list[str]:
    tables = [layer.features for layer in layers]
    return in_order(np.concatenate([text_column(table, CLUSTER) for table in tables]), tables, CLUSTER)


def _former_rows(before: _Before) -> np.ndarray:
    """Return the row that each object had at the checkpoint, or -1 for one that is new."""
    layer = before.layer
    if before.positions is None:
        keys = keys_of(layer)
        return np.where(ids_of(keys) == NO_OBJECT, -1, find_rows(before.keys, keys))
    count, positions = len(before.positions), positions_of(layer)
    if not np.array_equal(positions[:count], before.positions, equal_nan=True):
        raise ValueError(
            f"Objects in the layer '{layer.name}' have been moved or deleted since, so this cannot be undone. "
            "Select the objects and press Unassign."
        )
    return np.append(np.arange(count), np.full(len(positions) - count, -1))
