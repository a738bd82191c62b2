"""Save layers' tables as CSV, xlsx or h5ad, with enough about each object to know it again."""

import json
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from napari.layers import Labels, Layer

from scap_napari._clustering.request import LAST_REQUESTS
from scap_napari._clustering.snapshot import Snapshot
from scap_napari._files import bookkeeping
from scap_napari._files.bookkeeping import ABOUT, AXIS, LAYER, MEASURED, PIXELS, ROW, SAVED, is_bookkeeping
from scap_napari._files.h5ad import write_h5ad
from scap_napari._files.lessons import as_plain
from scap_napari._files.spreadsheet import write_csv, write_xlsx
from scap_napari._files.writing import replacing
from scap_napari._layers.census import Report, silent
from scap_napari._layers.columns import ASSIGNED, CLUSTER, FEATURE, IGNORE, measurement_columns
from scap_napari._layers.keeping import note_saved, settle
from scap_napari._layers.keys import find_rows, is_framed
from scap_napari._layers.known import classes_in
from scap_napari._layers.objects import as_layers
from scap_napari._layers.paint import NO_CLUSTER, as_hex, colors_of
from scap_napari._layers.tables import with_ids
from scap_napari._layers.wording import listed, warn
from scap_napari._measure.channel_names import pair_channels, renumbered, with_plain_headings

OTHER_FORMATS = re.compile(r"\.(xls[mb]?|ods|parquet|feather|json|h5|hdf5?|loom|zarr|fcs|gz|zip|pkl|rds|html?|tiff?)")


def export_table(layer: Layer | Sequence[Layer], path: str | os.PathLike[str], *, plain: bool = False) -> None:
    """Save the feature table of a layer, or of several, with clusters, assignments and settings, for `load_table` too.

    Parameters
    ----------
    layer : layer or list of layers
        Whose objects to save.
    path : str or path
        Its extension chooses the format: .xlsx, .h5ad with positions in `obsm["spatial"]`, .tsv, or else CSV.
        In CSV, text that a spreadsheet would run as a formula gets an apostrophe, which `load_table` takes off.
    plain : bool, default False
        Name columns after their channel in a CSV too: "GFP" in place of `intensity_mean-1`.
    """
    layers = as_layers(layer)
    warn(*settle(layers))
    write_tables([Snapshot(one) for one in layers], Path(path), plain=plain)
    for one in layers:
        note_saved(one, one.features)


def require_rows(layers: Sequence[Layer] | Sequence[Snapshot]) -> None:
    if not any(len(layer.features) for layer in layers):
        raise ValueError(f"There is no table to export in {listed(layer.name for layer in layers)}. Press Run first.")


def write_tables(snapshots: Sequence[Snapshot], path: Path, report: Report = silent, *, plain: bool = False) -> int:
    """Write the file, and return its number of rows. May run on any thread."""
    require_rows(snapshots)
    if OTHER_FORMATS.fullmatch(suffix := path.suffix.lower()):
        raise ValueError(f"A table cannot be saved as '{suffix}'. End the file's name in .csv, .tsv, .xlsx or .h5ad.")
    plain = plain or suffix in (".xlsx", ".h5ad")
    filled = [one for one in snapshots if len(one.features)]
    tables, features, first = [], [], next((one.measured.channels for one in filled if one.measured), None)
    for snapshot in filled:
        table, about = _with_bookkeeping(snapshot, report), _about(snapshot)
        channels = about.get("channels") or ()
        if first and len(channels) == len(first):  # A column holds one channel.
            order, certain = pair_channels(first, channels, snapshot.answers)
            table, about["channels"] = renumbered(table, order, len(first)), [channels[index] for index in order]
            channels = first if certain else tuple(about["channels"])
        is_feature = table.columns.isin(measurement_columns([table], snapshot.roles))
        if plain:
            table, about["headings"] = with_plain_headings(table, channels), channels
        features += list(table.columns[is_feature])
        table[ABOUT] = [json.dumps(about, ensure_ascii=False, default=as_plain), *[""] * (len(table) - 1)]
        if len(snapshots) > 1:
            table = table.astype(object)  # Or gaps would turn ids into floats.
            table.insert(0, LAYER, snapshot.name)
        tables.append(table)
    table = pd.concat(tables, ignore_index=True)
    report(0.1, "writing the table")
    with replacing(path) as draft:
        if suffix == ".h5ad":
            _write_anndata(table, draft, list(dict.fromkeys(features)), filled)
        elif suffix == ".xlsx":
            write_xlsx(table, draft)
        else:
            write_csv(table, draft, "\t" if suffix == ".tsv" else ",")
        report(1.0, "writing the table")  # The last chance to cancel.
    return len(table)


def _write_anndata(table: pd.DataFrame, path: Path, features: list[Any], snapshots: Sequence[Snapshot]) -> None:
    """squidpy wants x first, and a position in every row. The background has none."""
    spatial = pd.concat(pd.DataFrame(one.coordinates(one.table().keys)[:, ::-1]) for one in snapshots).to_numpy()
    placed = np.isfinite(spatial).any(axis=1)
    table[ABOUT] = table[ABOUT].replace("", None).ffill()  # As a category, it is stored once.
    layers = [one.layer for one in snapshots]
    colors = as_hex({name: colors_of(layers).get(name, NO_CLUSTER) for name in classes_in(layers) if CLUSTER in table})
    hidden = [name for name in table if is_bookkeeping(name) and name != LAYER]
    write_h5ad(table[placed], path, features, hidden, spatial[placed], colors)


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
    request = LAST_REQUESTS.get(snapshot.layer)
    looks = {"colors": as_hex(colors_of([snapshot.layer])), "settings": request and bookkeeping.stored_request(request)}
    return {"format_version": bookkeeping.TABLE_VERSION, **measured, "roles": roles, **looks}
