"""Save layers' tables as CSV, and load them back."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from napari.layers import Labels, Layer

from scap_napari._clustering.snapshot import Snapshot
from scap_napari._files.numbers import non_numbers, typed
from scap_napari._files.spreadsheet import read_cells, write_csv
from scap_napari._layers.columns import (
    ASSIGNED,
    CLUSTER,
    CONFIDENCE,
    NUMBER,
    OURS,
    PLOTTER_CLUSTERS,
    as_numbers,
    counted,
    listed,
    text_column,
    text_columns,
)
from scap_napari._layers.keys import FRAME, NO_OBJECT, find_rows, ids_of, is_framed, key_columns, label_keys
from scap_napari._layers.known import in_order
from scap_napari._layers.objects import as_layers, keys_of
from scap_napari._layers.paint import paint
from scap_napari._layers.tables import set_clusters, with_ids, with_rows, write_table

LAYER = "scap_layer"  # In a file of several layers: the name of each row's layer.
ROW = "scap_row"  # For layers without ids: the row's number, which survives sorting in a spreadsheet.
MAX_CHECKED_PIXELS = 2**26  # A larger label image is not read just to check a file's ids.


def export_table(layer: Layer | Sequence[Layer], path: str | os.PathLike[str]) -> None:
    """Save the feature table of a layer, or of several, as one CSV file, with clusters and assignments.

    Text that a spreadsheet would run as a formula gets an apostrophe in front, which `load_table` takes off.
    """
    write_csv(table_to_export(as_layers(layer)), Path(path))


def load_table(layer: Layer | Sequence[Layer], path: str | os.PathLike[str]) -> None:
    """Load a CSV file into the feature table of a layer, or of several, and colour the clusters in it.

    The file's columns replace those of the same name; other columns stay. A Labels layer's rows are matched by
    the `index` or `label` column. The file may have been saved by a spreadsheet. On an error nothing is changed.
    """
    snapshots = [Snapshot(one) for one in as_layers(layer)]
    write_loaded(snapshots, read_tables(snapshots, Path(path)))


def table_to_export(layers: Sequence[Layer]) -> pd.DataFrame:
    tables = []
    for layer in layers:
        if isinstance(layer, Labels):
            table = with_ids(layer.features, keys_of(layer), layer.ndim)
        else:
            table = layer.features.drop(columns=ROW, errors="ignore")
            table.insert(0, ROW, np.arange(len(table)))
        if len(layers) > 1:
            table = table.drop(columns=LAYER, errors="ignore").astype(object)  # Or gaps would turn ids into floats.
            table.insert(0, LAYER, layer.name)
        tables += [table] if len(table) else []
    if not tables:
        raise ValueError(f"There is no table to export in {listed(layer.name for layer in layers)}. Press Run first.")
    return pd.concat(tables, ignore_index=True)


def read_tables(snapshots: Sequence[Snapshot], path: Path) -> list[pd.DataFrame]:
    """Return the table that each layer will have. May run on any thread."""
    landmarks = [LAYER, ROW, "index", "label", FRAME, *OURS, *(str(name) for one in snapshots for name in one.features)]
    cells, delimiter = read_cells(path, landmarks)
    if not len(cells):
        raise ValueError(f"'{path.name}' has a header but no rows. Choose a table that was exported from the layer.")
    tables = []
    for snapshot, part in zip(snapshots, _cells_by_layer(cells, snapshots, path.name), strict=True):
        old = snapshot.features
        part = _without_notes(part, path.name)
        _check_numbers(part, old, path.name)
        loaded = typed(part, [CLUSTER, ASSIGNED, *map(str, text_columns([old]))], delimiter, path.name)
        loaded = loaded.rename(columns={str(name): name for name in old}).reset_index(drop=True)
        if snapshot.pixels is None:
            table, rows = old.copy(), _match_rows(loaded, snapshot, path.name)
            _fill(table, rows, loaded.drop(columns=ROW, errors="ignore"))
        else:
            table = _merge_labels(loaded, snapshot, path.name)
        tables.append(table)
    order = in_order(np.concatenate([text_column(table, CLUSTER) for table in tables]), [], None)
    order = _as_numbered(order, tables)
    for table in tables:
        if CLUSTER in table:
            set_clusters(table, text_column(table, CLUSTER), order)
    return tables


def write_loaded(snapshots: Sequence[Snapshot], tables: Sequence[pd.DataFrame]) -> None:
    for snapshot in snapshots:
        if not snapshot.is_current():
            raise ValueError(f"The layer '{snapshot.layer.name}' was edited while the file was read. Load it again.")
    layers = [snapshot.layer for snapshot in snapshots]
    for layer, table in zip(layers, tables, strict=True):
        write_table(layer, table)
    paint(layers)


def _as_numbered(order: list[str], tables: Sequence[pd.DataFrame]) -> list[str]:
    """Order the clusters by the numbers that they were saved with."""
    numbers: dict[str, float] = {}
    for table in tables:
        if NUMBER in table and (saved := as_numbers(table[NUMBER])) is not None:
            numbers |= pd.Series(saved).groupby(text_column(table, CLUSTER)).median().dropna().to_dict()
    return sorted(order, key=lambda name: numbers.get(name, np.inf))


def _cells_by_layer(cells: pd.DataFrame, snapshots: Sequence[Snapshot], name: str) -> list[pd.DataFrame]:
    parts = {}
    if LAYER in cells:
        parts = {layer: part.drop(columns=LAYER) for layer, part in cells.groupby(LAYER, sort=False) if layer}
    if len(snapshots) == 1 and len(parts) <= 1:
        return [cells.drop(columns=LAYER, errors="ignore")]
    if not parts:
        raise ValueError(f"'{name}' is the table of one layer, but {len(snapshots)} are chosen. Choose just one.")
    chosen = []
    for snapshot in snapshots:
        if snapshot.name.strip() not in parts:
            raise ValueError(
                f"'{name}' has no rows for {snapshot.owner}, only for {listed(parts)}. Rename the layer to match."
            )
        part = parts[snapshot.name.strip()]
        chosen.append(part[[column for column in part if column in OURS or (part[column] != "").any()]])
    return chosen


def _without_notes(cells: pd.DataFrame, name: str) -> pd.DataFrame:
    """Drop rows that belong to no object, such as units, totals and remarks."""
    column = next((column for column in (ROW, "index", "label") if column in cells), None)
    if column is None:
        return cells
    numbered = cells[column].str.fullmatch(r"[+-]?\d[\d.,'\seE+]*")
    if numbered.all() or numbered.mean() < 0.5:
        return cells
    warnings.warn(
        f"Skipped {counted(int((~numbered).sum()), 'row')} of '{name}' with no number under '{column}', "
        f"starting at line {numbered.idxmin()}.",
        UserWarning,
        stacklevel=2,
    )
    return cells[numbered]


def _check_numbers(cells: pd.DataFrame, old: pd.DataFrame, name: str) -> None:
    """Keep one stray cell from turning a measurement into text."""
    numeric = [str(column) for column in old if old[column].dtype.kind in "iuf" and old[column].notna().any()]
    for column in cells:
        if column in (CONFIDENCE, *numeric) and len(strays := non_numbers(cells[column])):
            raise ValueError(
                f"Line {strays.index[0]} of '{name}' has '{strays.iloc[0]}' under '{column}', which holds numbers. "
                "Correct that cell, or empty it."
            )


def _match_rows(loaded: pd.DataFrame, snapshot: Snapshot, name: str) -> np.ndarray:
    count = len(snapshot.features)
    if len(loaded) != count:
        raise ValueError(
            f"'{name}' has {counted(len(loaded), 'row')}, but {snapshot.owner} has {counted(count, 'object')}. "
            "Load the table into the layer that it was exported from, with all of its rows."
        )
    rows = as_numbers(loaded[ROW]) if ROW in loaded else np.arange(count)
    if rows is None or not np.array_equal(np.sort(rows), np.arange(count)):
        raise ValueError(f"The column '{ROW}' of '{name}' must hold each of 0 to {count - 1} once. Export it again.")
    return rows.astype(int)


def _merge_labels(loaded: pd.DataFrame, snapshot: Snapshot, name: str) -> pd.DataFrame:
    columns = key_columns(loaded, snapshot.ndim)
    if columns[1] is None:
        raise ValueError(
            f"'{name}' has no 'index' or 'label' column of whole numbers, so its rows cannot be matched to objects. "
            f"Its columns are: {listed(loaded)}. Add the objects' ids."
        )
    keys = label_keys(loaded, snapshot.ndim, lambda: np.array([]), f"'{name}'")
    loaded[columns[1]] = ids_of(keys)  # Whole numbers, even if the file has "12.0".
    real = ids_of(keys) != NO_OBJECT
    old = snapshot.table()
    if len(old.keys) and is_framed(old.keys) != is_framed(keys):
        raise ValueError(
            f"Only one of '{name}' and the table of {snapshot.owner} has a '{FRAME}' column, so their rows cannot "
            "be matched. Load the file into a layer without a table."
        )
    _check_ids(keys[real], old.keys, snapshot, name)
    if not len(old.values):
        table = pd.DataFrame(index=loaded.index)
        _fill(table, np.arange(len(loaded)), loaded)
        return with_ids(table, keys, snapshot.ndim)
    table, rows = with_rows(old.values, old.keys, keys[real], snapshot.ndim)
    theirs = [column for column in (*columns, *key_columns(table, snapshot.ndim)) if column in loaded]
    _fill(table, rows, loaded[real].drop(columns=theirs))
    return table


def _check_ids(keys: pd.MultiIndex, in_table: pd.MultiIndex, snapshot: Snapshot, name: str) -> None:
    """Notice a table that was made for another image."""
    strangers = keys[find_rows(in_table, keys) < 0]
    if not len(strangers) or math.prod(snapshot.pixels.shape) > MAX_CHECKED_PIXELS:
        return
    strangers = strangers[find_rows(snapshot.census(is_framed(keys)).keys, strangers) < 0]
    if len(strangers):
        found = f"'{name}' has {counted(len(strangers), 'id')} that {snapshot.owner} lacks, such as {strangers[0][1]}."
        if len(strangers) == len(keys):
            raise ValueError(f"{found} None matches: choose the layer that the table was made for.")
        warnings.warn(f"{found} Check that the table belongs to this layer.", UserWarning, stacklevel=2)


def _fill(table: pd.DataFrame, rows: np.ndarray, loaded: pd.DataFrame) -> None:
    """Put the loaded columns into these rows. A column keeps its type where the new values allow that."""
    for name in loaded:
        column = loaded[name].set_axis(rows)
        if name in table:
            old = table[name]
            if len(rows) < len(table):
                column = pd.concat([column.astype(object), old.drop(rows).astype(object)]).infer_objects()
            if isinstance(old.dtype, pd.CategoricalDtype):
                column = column.mask(column == "")
                added = [value for value in column.dropna().unique() if value not in old.cat.categories]
                column = column.astype(old.cat.add_categories(added).dtype)
        elif PLOTTER_CLUSTERS.fullmatch(str(name)):
            column = column.astype("category")
        table[name] = column
