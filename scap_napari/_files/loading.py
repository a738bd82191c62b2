"""Load a table, ours or another tool's, into layers."""

from __future__ import annotations

import os
import warnings
from collections.abc import Hashable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from napari.layers import Layer

from scap_napari._clustering.snapshot import Snapshot, Table
from scap_napari._files.dialects import AXIS, LAYER, MEASURED, PIXELS, ROW, SAVED, is_bookkeeping
from scap_napari._files.matching import is_our_export, match_rows
from scap_napari._files.numbers import non_numbers, typed
from scap_napari._files.spreadsheet import read_cells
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
from scap_napari._layers.keeping import settle
from scap_napari._layers.keys import FRAME, NO_OBJECT, ids_of, is_framed, key_columns
from scap_napari._layers.known import in_order
from scap_napari._layers.memory import Measured, memory
from scap_napari._layers.objects import as_layers
from scap_napari._layers.paint import paint
from scap_napari._layers.tables import set_clusters, with_ids, with_rows, write_table
from scap_napari._measure.regions import columns_like_ours


def load_table(layer: Layer | Sequence[Layer], path: str | os.PathLike[str]) -> None:
    """Load a CSV or xlsx file into the feature table of a layer, or of several, and colour the clusters in it.

    The file may come from `export_table`, a spreadsheet, Fiji, CellProfiler, QuPath or ilastik. Rows are matched
    by id or centroid, and checked against the objects. The file's columns replace those of the same name, and
    other columns stay. An assignment is replaced only by one that was typed into the file. On an error nothing
    is loaded.
    """
    layers = as_layers(layer)
    for message in settle(layers):
        warnings.warn(message, UserWarning, stacklevel=2)
    snapshots = [Snapshot(one) for one in layers]
    write_loaded(snapshots, read_tables(snapshots, Path(path)))


def read_tables(snapshots: Sequence[Snapshot], path: Path) -> list[Table]:
    """Return the table that each layer will have. May run on any thread."""
    landmarks = [LAYER, ROW, "index", "label", "ObjectNumber", FRAME, SAVED, PIXELS, MEASURED, *OURS]
    landmarks += [f"{AXIS}{axis}" for axis in range(max(one.ndim for one in snapshots))]
    cells, delimiter = read_cells(path, [*landmarks, *(str(name) for one in snapshots for name in one.features)])
    if not len(cells):
        raise ValueError(f"'{path.name}' has a header but no rows. Choose a table that was exported from the layer.")
    tables = []
    for snapshot, part in zip(snapshots, _cells_by_layer(cells, snapshots, path.name), strict=True):
        old = snapshot.features
        if (
            "label" in part
            and "index" not in part
            and ROW not in part
            and 2 * len(non_numbers(part["label"])) > len(part)
        ):
            part = part.rename(columns={"label": "Label"})  # Fiji's holds the image's name.
        part = _without_notes(part, path.name)
        _check_numbers(part, old, path.name)
        loaded = typed(part, [CLUSTER, ASSIGNED, SAVED, *map(str, text_columns([old]))], delimiter, path.name)
        loaded = loaded.rename(columns={str(name): name for name in old}).reset_index(drop=True)
        tables.append(_merged(*match_rows(loaded, snapshot, path.name), snapshot, path.name))
    values = [table.values for table in tables]
    order = _as_numbered(in_order(np.concatenate([text_column(one, CLUSTER) for one in values]), [], None), values)
    for table in values:
        if CLUSTER in table:
            set_clusters(table, text_column(table, CLUSTER), order)
    return tables


def write_loaded(snapshots: Sequence[Snapshot], tables: Sequence[Table]) -> None:
    for snapshot in snapshots:
        if not snapshot.is_current():
            raise ValueError(f"The layer '{snapshot.layer.name}' was edited while the file was read. Load it again.")
    layers = [snapshot.layer for snapshot in snapshots]
    for layer, table in zip(layers, tables, strict=True):
        memory(layer).measured = table.measured
        write_table(layer, table.values)
    paint(layers)
    settle(layers)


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
        chosen.append(part[[column for column in part if column in (*OURS, SAVED) or (part[column] != "").any()]])
    return chosen


def _without_notes(cells: pd.DataFrame, name: str) -> pd.DataFrame:
    """Drop rows that belong to no object, such as units, totals and remarks."""
    column = next((column for column in (ROW, "index", "label", "ObjectNumber") if column in cells), None)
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


def _merged(loaded: pd.DataFrame, keys: pd.MultiIndex, snapshot: Snapshot, name: str) -> Table:
    """Put matched rows into the layer's table."""
    old = snapshot.table()
    columns = loaded.drop(columns=[column for column in loaded if is_bookkeeping(column)])
    if snapshot.pixels is None:
        table, rows = old.values.copy(), ids_of(keys) - 1
    elif not len(old.values):
        table, rows = pd.DataFrame(index=loaded.index), np.arange(len(loaded))
        for column in _stated_ids(columns, keys):
            columns[column] = ids_of(keys)
    else:
        if is_framed(old.keys) != is_framed(keys):
            raise ValueError(
                f"Only one of '{name}' and the table of {snapshot.owner} has a '{FRAME}' column, so their rows cannot "
                "be matched. Load the file into a layer without a table."
            )
        real = ids_of(keys) != NO_OBJECT
        table, rows = with_rows(old.values, old.keys, keys[real], snapshot.ndim)
        ids = [*_stated_ids(columns, keys), *key_columns(table, snapshot.ndim)]
        loaded, columns = loaded[real], columns[real].drop(columns=ids, errors="ignore")
    if ASSIGNED in columns:
        columns[ASSIGNED] = _merged_names(text_column(table, ASSIGNED)[rows], loaded, name)
    _fill(table, rows, columns)
    if snapshot.pixels is None:
        return Table(table, old.keys)
    if not len(old.values):
        table = with_ids(table, keys, snapshot.ndim)
    return Table(table, keys, _as_measured(loaded, keys, snapshot))


def _stated_ids(table: pd.DataFrame, keys: pd.MultiIndex) -> list[Hashable]:
    """List the columns that a layer takes for ids. If rows were matched by place, they are out of date."""
    named = key_columns(table, 2)
    agreeing = [column for column in named if (table[column].to_numpy() == ids_of(keys)).mean() > 0.5]
    return agreeing or named


def _merged_names(mine: np.ndarray, loaded: pd.DataFrame, name: str) -> np.ndarray:
    """A file may be older than the layer's names. So it overrules them only where a person has typed into it."""
    theirs = text_column(loaded, ASSIGNED)
    typed_in = theirs != text_column(loaded, SAVED) if SAVED in loaded else (theirs != "") & (CLUSTER not in loaded)
    names = np.where(typed_in | (mine == ""), theirs, mine)
    clash = (mine != "") & (mine != theirs)
    if replaced := int((clash & typed_in).sum()):
        was = listed(dict.fromkeys(mine[clash & typed_in]))
        warnings.warn(
            f"'{name}' changed the name of {counted(replaced, 'object')}, from {was}.", UserWarning, stacklevel=2
        )
    if kept := int((clash & ~typed_in & (theirs != "")).sum()):
        warnings.warn(
            f"'{name}' has another name for {counted(kept, 'object')}, and the layer's names were kept. "
            "To take the file's, unassign those objects and load it again.",
            UserWarning,
            stacklevel=2,
        )
    return names


def _as_measured(loaded: pd.DataFrame, keys: pd.MultiIndex, snapshot: Snapshot) -> Measured | None:
    """Our own measurements stay ours when they come back from a file. Any other column is the person's."""
    first_release = is_our_export(loaded) and PIXELS not in loaded  # Its exports do not say who measured.
    ours = columns_like_ours(loaded) if MEASURED in loaded or first_release else []
    before = snapshot.measured
    if before is None:
        return Measured(tuple(ours), is_framed(keys)) if ours else None
    theirs = set(loaded) - set(key_columns(loaded, snapshot.ndim))
    columns = (*(column for column in before.columns if column not in theirs), *ours)
    if not ours:
        return (
            replace(before, columns=columns)
            if set(columns) - set(key_columns(snapshot.features, snapshot.ndim))
            else None
        )
    return Measured(columns, before.framed, before.images or None)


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
