"""Load a table, ours or another tool's, into layers."""

import os
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from napari.layers import Layer

from scap_napari._clustering.request import LAST_REQUESTS, Request
from scap_napari._clustering.snapshot import Snapshot, Table
from scap_napari._files import bookkeeping
from scap_napari._files.bookkeeping import ABOUT, AXIS, LAYER, MEASURED, PIXELS, ROW, SAVED, is_bookkeeping
from scap_napari._files.matching import Matcher
from scap_napari._files.numbers import non_numbers, typed
from scap_napari._files.roles import LOADED, SET_ASIDE, Columns
from scap_napari._files.spreadsheet import read_cells
from scap_napari._layers import columns as kinds
from scap_napari._layers.columns import ASSIGNED, CLUSTER, CONFIDENCE, NUMBER, OURS, as_numbers, text_column
from scap_napari._layers.keeping import note_saved, settle, unsaved_names
from scap_napari._layers.keys import FRAME, NO_OBJECT, ids_of, is_framed, key_columns
from scap_napari._layers.known import in_order
from scap_napari._layers.objects import ROLES, Measured, as_layers, memory, roles_of
from scap_napari._layers.paint import as_hex, colors_of, paint
from scap_napari._layers.tables import set_clusters, with_ids, with_rows, write_table
from scap_napari._layers.wording import counted, listed, warn
from scap_napari._measure.channel_names import plain_headings
from scap_napari._measure.intensities import MEAN
from scap_napari._measure.regions import columns_like_ours

LANDMARKS = (LAYER, ROW, "index", "label", "ObjectNumber", FRAME, SAVED, PIXELS, MEASURED, ABOUT, *OURS)
TEXT = (CLUSTER, ASSIGNED, SAVED, ABOUT)


def load_table(
    layer: Layer | Sequence[Layer], path: str | os.PathLike[str], *, roles: Mapping[Hashable, str] | None = None
) -> dict[Hashable, str]:
    """Load a CSV, xlsx or exported h5ad file into the table of a layer, or of several, and colour its clusters.

    The file may come from `export_table`, a spreadsheet or another tool. Rows are matched by id or centroid, and
    checked against the objects. The file's columns replace those of the same name, and other columns stay. An
    assignment is replaced only by one that was typed into the file. On an error nothing is loaded.

    Parameters
    ----------
    layer : layer or list of layers
        The objects that the rows describe.
    path : str or path
        The file to read.
    roles : dict, optional
        Corrects what columns are taken for: "id", "x", "y", "z", "frame", "image", "label", "feature" or "ignore".

    Returns
    -------
    dict
        The role of each of the file's columns. Those with the role "feature" are clustered by default.
    """
    layers = as_layers(layer)
    if not isinstance(roles, Mapping | None):
        raise TypeError(f"`roles` is of type {type(roles).__name__}. Pass a dict such as {{'Object': 'id'}}.")
    warn(*settle(layers))
    load = Load([Snapshot(one) for one in layers], Path(path), roles or {})
    load.read()
    load.write()
    return load.roles


class Load:
    """`read` may run on any thread. It leaves its guesses in `roles` even if the rows could not be matched."""

    def __init__(self, snapshots: Sequence[Snapshot], path: Path, stated: Mapping[Hashable, str]) -> None:
        self._snapshots, self._path, self._stated = snapshots, path, stated
        self._tables: list[Table] = []
        self._columns: list[Columns] = []
        self._colors: dict[str, str] = {}
        self.requests: list[Request | None] = []

    @property
    def roles(self) -> dict[Hashable, str]:
        return {name: role for columns in self._columns for name, role in columns.roles.items()}

    def read(self) -> None:
        name, n_axes = self._path.name, max(one.ndim for one in self._snapshots)
        landmarks = [*LANDMARKS, *(f"{AXIS}{axis}" for axis in range(n_axes))]
        landmarks += [str(column) for one in self._snapshots for column in one.features]
        cells, delimiter = read_cells(self._path, landmarks)
        for snapshot, part in zip(self._snapshots, _cells_by_layer(cells, self._snapshots, name), strict=True):
            old, part = snapshot.features, without_notes(part, name)
            stored = bookkeeping.about(part, name)
            headings = plain_headings(tuple(stored.get("headings", ())))
            part = part.rename(columns={plain: column for column, plain in headings.items() if column not in part})
            self._colors = as_hex(stored.get("colors", {})) | self._colors
            self.requests.append(stored.get("settings") and bookkeeping.restored_request(stored["settings"], name))
            _check_numbers(part, old, name)
            loaded = typed(part, [*TEXT, *map(str, kinds.text_columns([old]))], delimiter, name)
            loaded = loaded.rename(columns={str(column): column for column in old}).reset_index(drop=True)
            stated = {column: role for column, role in stored.get("roles", {}).items() if column in loaded}
            stated |= {column: role for column, role in self._stated.items() if column in part or column not in cells}
            self._columns.append(Columns(loaded, stated))
            loaded, keys = Matcher(self._columns[-1], snapshot, name).match(loaded)
            values = _merged(loaded, keys, snapshot, name)
            self._tables.append(Table(values, keys, _as_measured(loaded, keys, snapshot, stored)))
        tables = [table.values for table in self._tables]
        order = _as_numbered(in_order(np.concatenate([text_column(one, CLUSTER) for one in tables]), [], None), tables)
        for table in tables:
            if CLUSTER in table:
                set_clusters(table, text_column(table, CLUSTER), order)

    def write(self) -> None:
        for snapshot in self._snapshots:
            if not snapshot.is_unchanged():
                raise ValueError(f"The layer '{snapshot.name}' was edited while the file was read. Load it again.")
        layers = [snapshot.layer for snapshot in self._snapshots]
        for layer, table, columns in zip(layers, self._tables, self._columns, strict=True):
            had_unsaved = unsaved_names(layer)
            memory(layer).measured = table.measured
            set_aside = {f"{name}{SET_ASIDE}": role for name, role in columns.roles.items()}
            roles = {name: role for name, role in (columns.roles | set_aside).items() if name in table.values}
            layer.metadata[ROLES] = roles_of([layer]) | roles
            layer.metadata[LOADED] = {"path": str(self._path), "roles": dict(columns.roles)}
            write_table(layer, table.values)
            if not had_unsaved:
                note_saved(layer, layer.features)
        LAST_REQUESTS.update({layer: request for layer, request in zip(layers, self.requests, strict=True) if request})
        paint(layers, self._colors | {name: one for name, one in colors_of(layers).items() if name not in self._colors})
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


def without_notes(cells: pd.DataFrame, name: str) -> pd.DataFrame:
    """Drop rows that belong to no object, such as units, totals and remarks."""
    if "label" in cells and not {"index", ROW} & set(cells) and 2 * len(non_numbers(cells["label"])) > len(cells):
        cells = cells.rename(columns={"label": "Label"})  # Fiji's holds the image's name.
    column = next((column for column in (ROW, "index", "label", "ObjectNumber") if column in cells), None)
    if column is None:
        return cells
    numbered = cells[column].str.fullmatch(r"[+-]?\d[\d.,'\seE+]*")
    if numbered.all() or numbered.mean() < 0.5:
        return cells
    warn(
        f"Skipped {counted((~numbered).sum(), 'row')} of '{name}' with no number under '{column}', "
        f"starting at line {numbered.idxmin()}."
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


def _merged(loaded: pd.DataFrame, keys: pd.MultiIndex, snapshot: Snapshot, name: str) -> pd.DataFrame:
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
    table = _filled(table, rows, columns)
    return table if snapshot.pixels is None or len(old.values) else with_ids(table, keys, snapshot.ndim)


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
        warn(f"'{name}' changed the name of {counted(replaced, 'object')}, from {was}.")
    if kept := int((clash & ~typed_in & (theirs != "")).sum()):
        warn(
            f"'{name}' has another name for {counted(kept, 'object')}, and the layer's names were kept. "
            "To take the file's, unassign those objects and load it again."
        )
    return names


def _as_measured(loaded: pd.DataFrame, keys: pd.MultiIndex, snapshot: Snapshot, stored: dict) -> Measured | None:
    """Our own measurements stay ours when they come back from a file. Any other column is the person's."""
    first_release = bookkeeping.is_our_export(loaded) and PIXELS not in loaded  # Its exports do not say who measured.
    ours = columns_like_ours(loaded) if snapshot.pixels is not None and (MEASURED in loaded or first_release) else []
    ours = [name for name in ours if name in stored.get("measured", ours)]
    before = snapshot.measured
    theirs = set(loaded) - set(key_columns(loaded, snapshot.ndim))
    left = [column for column in (before.columns if before else ()) if column not in theirs]
    if not ours:
        has_measurements = set(left) - set(key_columns(snapshot.features, snapshot.ndim))
        return replace(before, columns=tuple(left)) if before and has_measurements else None
    channels = stored.get("channels") or [""] * sum(str(name).startswith(MEAN) for name in ours)
    framed, images = (before.framed, before.images or None) if before else (is_framed(keys), None)
    return Measured((*left, *ours), framed, images, channels=tuple(map(str, channels)))


def _filled(table: pd.DataFrame, rows: np.ndarray, loaded: pd.DataFrame) -> pd.DataFrame:
    """Put the loaded columns into these rows. A column keeps its type where the new values allow that."""
    columns = dict(table.items())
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
        elif kinds.PLOTTER_CLUSTERS.fullmatch(str(name)):
            column = column.astype("category")
        columns[name] = column
    return pd.DataFrame(columns, index=table.index)
