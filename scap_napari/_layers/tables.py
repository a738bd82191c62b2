"""Write a layer's feature table, around the ways in which napari's own setters lose data."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from napari.layers import Labels, Layer, Points, Shapes, Tracks, Vectors

from scap_napari._layers import keys as keying
from scap_napari._layers.columns import ASSIGNED, CLUSTER, CONFIDENCE, NUMBER, text_column
from scap_napari._layers.keys import FRAME, find_rows, frame_column, frames_of, id_columns, ids_of, is_framed
from scap_napari._layers.objects import memory

Keys: TypeAlias = pd.MultiIndex
_BLANK = {CLUSTER: np.nan, CONFIDENCE: np.nan, NUMBER: 0, ASSIGNED: ""}


def with_ids(table: pd.DataFrame, keys: pd.MultiIndex, ndim: int) -> pd.DataFrame:
    """Return a copy of a Labels table that states its ids, so that napari's status bar finds the right row too."""
    table = table.copy()
    ids, stated = ids_of(keys), id_columns(table, keys)
    if is_framed(keys) and FRAME not in table and frame_column(table, ndim) is None:
        table.insert(0, FRAME, frames_of(keys))
    napari_agrees = is_framed(keys) or np.array_equal(ids, np.arange(len(ids)))
    if "index" not in table and not (stated and napari_agrees):
        table.insert(0, "index", ids)
    return table


def with_rows(table: pd.DataFrame, keys: Keys, wanted: Keys, ndim: int) -> tuple[pd.DataFrame, np.ndarray]:
    """Return a copy of a Labels table that has a row for each wanted object, and those rows."""
    if not len(table):
        table = table.drop(columns=keying.key_columns(table, ndim))
        return with_ids(table.reindex(range(len(wanted))), wanted, ndim), np.arange(len(wanted))
    table = with_ids(table, keys, ndim)
    rows = find_rows(keys, wanted)
    new = wanted[rows < 0]
    if len(new):
        rows[rows < 0] = len(table) + np.arange(len(new))
        frame, stated = frame_column(table, ndim), id_columns(table, keys)
        table = table.reindex(range(len(table) + len(new)))
        for column in stated:
            table[column] = np.append(ids_of(keys), ids_of(new))
        if frame is not None:
            table[frame] = np.append(frames_of(keys), frames_of(new))
    return table, rows


def set_clusters(table: pd.DataFrame, names: np.ndarray, order: list[str]) -> None:
    """Fill in the cluster columns from a name per row, which is "" for a row in no cluster."""
    codes = pd.Index(order, dtype=object).get_indexer(names)
    table[CLUSTER] = pd.Categorical.from_codes(codes, pd.Index(order, dtype=object))
    table[NUMBER] = pd.Categorical.from_codes(codes + 1, range(len(order) + 1))


def clear_clusters(table: pd.DataFrame, rows: np.ndarray) -> None:
    """Take these rows out of their clusters."""
    for name in (CLUSTER, CONFIDENCE, NUMBER):
        if name in table and rows.any():
            table[name] = table[name].mask(rows)


def write_table(layer: Layer, table: pd.DataFrame) -> None:
    """Make `table` the layer's features."""
    memory(layer).writing = True
    try:
        _set_features(layer, table)
    finally:
        memory(layer).writing = False


def _set_features(layer: Layer, table: pd.DataFrame) -> None:
    if ASSIGNED in table:
        table[ASSIGNED] = text_column(table, ASSIGNED)
    if NUMBER in table and isinstance(table[NUMBER].dtype, pd.CategoricalDtype) and table[NUMBER].hasnans:
        table[NUMBER] = table[NUMBER].fillna(0)
    if isinstance(layer, Tracks):
        # Its setter sorts the rows as it once sorted the data, which would shuffle rows that are sorted already.
        layer.features.drop(columns=[name for name in layer.features if name not in table], inplace=True)
        for name in table:
            layer.features[name] = table[name]
        layer.events.properties()
    elif isinstance(layer, Points | Shapes | Vectors):
        defaults = layer.feature_defaults
        layer.features = table
        for name in defaults:  # The setter has replaced the user's defaults with the last row.
            if name in table and defaults[name].dtype == table[name].dtype:
                layer.feature_defaults[name] = defaults[name]
        _blank_defaults(layer)
        if not isinstance(layer, Vectors):
            layer.events.feature_defaults.connect(_on_defaults_changed)
    else:
        layer.features = table


def table_with_rows(layer: Layer, table: pd.DataFrame, keys: Keys, wanted: Keys) -> tuple[pd.DataFrame, np.ndarray]:
    """Return a copy of any layer's table, ready to be filled in, and the wanted objects' rows."""
    if isinstance(layer, Labels):
        return with_rows(table, keys, wanted, layer.ndim)
    return table.copy(), ids_of(wanted) - 1


def with_names(layer: Layer, table: pd.DataFrame, keys: pd.MultiIndex, names: pd.Series) -> pd.DataFrame:
    """Return a copy of a table of the layer's, with these assignments by key. An object without a row gets one."""
    table, rows = table_with_rows(layer, table, keys, names.index)
    assigned = text_column(table, ASSIGNED)
    assigned[rows] = names.to_numpy()
    table[ASSIGNED] = assigned
    return table


def _blank_defaults(layer: Layer) -> None:
    """Keep a newly drawn object from inheriting the class of the one that was selected last."""
    for name, blank in _BLANK.items():
        if name in layer.features and name in layer.feature_defaults:
            dtype = layer.features[name].dtype
            layer.feature_defaults[name] = pd.Series([blank], dtype=dtype if dtype.kind in "Of" else None)


def _on_defaults_changed(event: Any) -> None:
    _blank_defaults(event.source)
