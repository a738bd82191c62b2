"""Save layers' tables as CSV, with enough about each object to know it again."""

from __future__ import annotations

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from napari.layers import Labels, Layer

from scap_napari._clustering.snapshot import Snapshot
from scap_napari._files.bookkeeping import (
    ABOUT,
    AXIS,
    LAYER,
    MEASURED,
    PIXELS,
    ROW,
    SAVED,
    TABLE_VERSION,
    is_bookkeeping,
)
from scap_napari._files.spreadsheet import write_csv
from scap_napari._layers.census import Report, silent
from scap_napari._layers.columns import ASSIGNED, FEATURE, IGNORE, measurement_columns
from scap_napari._layers.keeping import note_saved, settle
from scap_napari._layers.keys import find_rows, is_framed
from scap_napari._layers.objects import as_layers
from scap_napari._layers.tables import with_ids
from scap_napari._layers.wording import listed, warn
from scap_napari._measure.channel_names import pair_channels, renumbered


def export_table(layer: Layer | Sequence[Layer], path: str | os.PathLike[str]) -> None:
    """Save the feature table of a layer, or of several, as one CSV file, with clusters and assignments.

    Text that a spreadsheet would run as a formula gets an apostrophe in front, which `load_table` takes off.
    """
    layers = as_layers(layer)
    warn(*settle(layers))
    write_tables([Snapshot(one) for one in layers], Path(path))
    for one in layers:
        note_saved(one, one.features)


def require_rows(layers: Sequence[Layer] | Sequence[Snapshot]) -> None:
    if not any(len(layer.features) for layer in layers):
        raise ValueError(f"There is no table to export in {listed(layer.name for layer in layers)}. Press Run first.")


def write_tables(snapshots: Sequence[Snapshot], path: Path, report: Report = silent) -> int:
    """Write the file, and return its number of rows. May run on any thread."""
    require_rows(snapshots)
    tables, first = [], next((one.measured.channels for one in snapshots if one.measured), None)
    for snapshot in snapshots:
        if len(snapshot.features):
            table = _with_bookkeeping(snapshot, report)
            about = _about(snapshot)
            if first and len(own := about.get("channels") or ()) == len(first):  # A column holds one channel.
                order = pair_channels(first, own, snapshot.answers)[0]
                table, about["channels"] = renumbered(table, order, len(own)), [own[index] for index in order]
            table[ABOUT] = [json.dumps(about, ensure_ascii=False), *[""] * (len(table) - 1)]
            if len(snapshots) > 1:
                table = table.astype(object)  # Or gaps would turn ids into floats.
                table.insert(0, LAYER, snapshot.name)
            tables.append(table)
    write_csv(pd.concat(tables, ignore_index=True), path, report)
    return sum(map(len, tables))


def _with_bookkeeping(snapshot: Snapshot, report: Report) -> pd.DataFrame:
    table = snapshot.features.drop(columns=[name for name in snapshot.features if is_bookkeeping(name)])
    centres = snapshot.positions if snapshot.pixels is None else None
    if isinstance(snapshot.layer, Labels):
        keys = snapshot.table(report).keys
        table = with_ids(table, keys, snapshot.ndim)
        if snapshot.is_worth_reading:
            census = snapshot.census(is_framed(keys), report)
            centres = census.locate(keys)[0].round(2)
            table[PIXELS] = pd.Series(census.sizes, dtype="Int64").reindex(find_rows(census.keys, keys)).array
    else:
        table.insert(0, ROW, np.arange(len(table)))
    for axis, values in enumerate([] if centres is None else centres.T):
        table[f"{AXIS}{axis}"] = values
    if snapshot.measured:
        table[MEASURED] = True
    if ASSIGNED in table:
        table[SAVED] = table[ASSIGNED]
    return table


def _about(snapshot: Snapshot) -> dict[str, Any]:
    """Of the roles, keep those that a later load would not guess."""
    usual = measurement_columns([snapshot.features])
    roles = {
        str(name): role if role in (FEATURE, "label") else IGNORE
        for name, role in snapshot.roles.items()
        if name in snapshot.features and (role == "label" or (role == FEATURE) != (name in usual))
    }
    how = snapshot.measured
    measured = {"channels": how.channels, "measured": list(map(str, how.columns))} if how else {}
    return {"format_version": TABLE_VERSION, **measured, "roles": roles}
