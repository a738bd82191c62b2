"""The columns that our exports have beside the layer's. Loading uses them up."""

import json
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import pandas as pd

from scap_core import Params
from scap_napari._clustering.request import Request
from scap_napari._files.lessons import changed_params, read_lesson
from scap_napari._files.spreadsheet import UNNAMED
from scap_napari._layers.columns import ASSIGNED, CLUSTER, text_column
from scap_napari._layers.wording import warn

LAYER = "scap_layer"  # In a file of several layers: the name of each row's layer.
ROW = "scap_row"  # For layers without ids: the row's number, which survives sorting in a spreadsheet.
AXIS = "scap_axis-"  # With a number: the object's centre, in data coordinates.
PIXELS = "scap_pixels"
MEASURED = "scap_measured"  # Present if the shapes and intensities are ours, to be made again after painting.
SAVED = "scap_label_saved"  # A copy of the assignments, which shows what has been edited in the file.
ABOUT = "scap_about"  # From format 2, in a layer's first row: JSON of the version, channels, roles and settings.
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


def stored_request(request: Request) -> dict[str, Any]:
    """Return a run's settings as plain data. A teaching goes by its path."""
    lesson = request.lesson and {"path": request.lesson.path, "renamings": request.lesson.renamings}
    choices = {name: value for name, value in vars(request).items() if name not in ("params", "lesson")}
    return {"params": changed_params(request.params), "choices": choices, "teaching": lesson}


def restored_request(stored: dict[str, Any], name: str) -> Request | None:
    """A table loads even if its settings, or its teaching, cannot be had."""
    request = None
    try:
        request = Request(Params.from_dict(stored["params"]), **stored["choices"])
        if stored["teaching"]:
            lesson = read_lesson(stored["teaching"]["path"])
            for old, new in stored["teaching"]["renamings"]:
                lesson = lesson.renamed(old, new)
            request = replace(request, lesson=lesson)
    except (OSError, ValueError, TypeError, KeyError) as error:
        warn(f"Not all the settings in '{name}' could be restored, so the next run may differ. {error}")
    return request
