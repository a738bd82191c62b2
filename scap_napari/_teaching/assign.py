"""Give objects and clusters a name."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from napari.layers import Labels, Layer

from scap_napari._layers.columns import ASSIGNED, CLUSTER, CONFIDENCE, as_numbers, text_column
from scap_napari._layers.keys import ANY_FRAME, Key
from scap_napari._layers.known import in_order, known_names, shown_names
from scap_napari._layers.objects import keys_of, memory
from scap_napari._layers.paint import colors_of, frame_at, paint
from scap_napari._layers.tables import set_clusters, with_names, write_table


def assign(layers: Sequence[Layer], objects: Mapping[Layer, pd.MultiIndex], name: str, *, dotted: bool = False) -> None:
    """Put a name on some objects of `layers`. The name "" takes theirs away."""
    tables = {one: with_names(one, one.features, keys_of(one), pd.Series(name, keys)) for one, keys in objects.items()}
    for layer, table in tables.items():
        write_table(layer, table)
    paint(layers, dotted=dotted and bool(name))


def note_frames(layer: Layer, clicks: Mapping[Key, np.ndarray], name: str) -> None:
    """Remember in which plane of a volume a name was given, in case its first axis turns out to be time."""
    if isinstance(layer, Labels) and layer.ndim > 2:
        planes = {key[1]: frame_at(layer, place.tolist()) for key, place in clicks.items() if key[0] == ANY_FRAME}
        by_frame = {key: old for key, old in memory(layer).by_frame.items() if key[1] not in planes or old == name}
        memory(layer).by_frame = by_frame | {(frame, label): name for label, frame in planes.items() if name}


def name_cluster(layers: list[Layer], cluster: str, name: str, labels: Any, unlabeled: Any, is_defined: bool) -> None:
    """Rename a cluster, and assign enough of its objects that the name holds in the next run.

    Of a new cluster that is the surer half, so that its border can still move. Of a known class it is the
    objects that were named, and none if the class `is_defined` by a teaching.
    """
    tables = [layer.features.copy() for layer in layers]
    members = [shown_names(table) == cluster for table in tables]
    known = [known_names(table, labels, unlabeled) for table in tables]
    taught = [names == cluster for names in known]
    if not is_defined and not any(rows.any() for rows in taught):
        sureness = [confidence_of(table) for table in tables]
        median = np.median(np.concatenate([values[rows] for values, rows in zip(sureness, members, strict=True)]))
        taught = [rows & (values >= median) for values, rows in zip(sureness, members, strict=True)]
    order = list(dict.fromkeys(name if old == cluster else old for old in cluster_order(layers)))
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


def cluster_order(layers: Sequence[Layer]) -> list[str]:
    tables = [layer.features for layer in layers]
    return in_order(np.concatenate([text_column(table, CLUSTER) for table in tables]), tables, CLUSTER)
