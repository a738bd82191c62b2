"""The columns that our exports have beside the layer's. Loading uses them up."""

from __future__ import annotations

import json
from collections.abc import Hashable
from typing import Any

import pandas as pd

from scap_napari._files.spreadsheet import UNNAMED
from scap_napari._layers.columns import ASSIGNED, CLUSTER, text_column

LAYER = "scap_layer"  # In a file of several layers: the name of each row's layer.
ROW = "scap_row"  # For layers without ids: the row's number, which survives sorting in a spreadsheet.
AXIS = "scap_axis-"  # With a number: the object's centre, in data coordinates.
PIXELS = "scap_pixels"
MEASURED = "scap_measured"  # Present if the shapes and intensities are ours, to be made again after painting.
SAVED = "scap_label_saved"  # A copy of the assignments, which shows what has been edited in the file.
ABOUT = "scap_about"  # From format 2, in a layer's first row: JSON of the version, the channels and the roles.
TABLE_VERSION = 2


def is_bookkeeping(name: Hashable) -> bool:
    return name in (LAYER, ROW, PIXELS, MEASURED, SAVED, ABOUT, UNNAMED) or str(name).startswith(AXIS)


def is_our_export(table: pd.DataFrame) -> bool:
    return CLUSTER in table or ASSIGNED in table


def about(table: pd.DataFrame, name: str) -> dict[str, Any]:
    """Return what an export says about itself. Format 1 says nothing."""
    try:
        stored = dict(json.loads(next(filter(None, text_column(table, ABOUT)), "{}")))
    except (ValueError, TypeError):
        raise ValueError(f"The column '{ABOUT}' of '{name}' is damaged. Delete it, and load the file again.") from None
    if stored.get("format_version", TABLE_VERSION) != TABLE_VERSION:
        raise ValueError(f"'{name}' is a table of a newer format. Update scap-clustering to read it.")
    return stored
