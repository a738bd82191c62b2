"""What our exports, scikit-image, Fiji, CellProfiler, QuPath and ilastik call an object's id, place and size."""

from __future__ import annotations

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from scap_napari._files.spreadsheet import UNNAMED
from scap_napari._layers.columns import as_numbers
from scap_napari._layers.keys import whole_numbers

# Our exports have these columns beside the layer's. Loading uses them up.
LAYER = "scap_layer"  # In a file of several layers: the name of each row's layer.
ROW = "scap_row"  # For layers without ids: the row's number, which survives sorting in a spreadsheet.
AXIS = "scap_axis-"  # With a number: the object's centre, in data coordinates.
PIXELS = "scap_pixels"
MEASURED = "scap_measured"  # Present if the shapes and intensities are ours, to be made again after painting.
SAVED = "scap_label_saved"  # A copy of the assignments, which shows what has been edited in the file.

IMAGE_COLUMNS = ("ImageNumber", "Image")  # CellProfiler and QuPath put many images into one table.
_OTHER_IDS = re.compile(r"((object|label|cell|nucleus|roi)[\W_]?)?id|object[\W_]?number", re.IGNORECASE)
_FRAMES = ("frame", "t", "time", "timepoint", "timestep", "slice", "imagenumber")
_COUNTED_FROM_ONE = ("slice", "imagenumber")
_UNIT = r"([\W_]+(px|pixels?|[µμun]m|microns?)\W*)?"
# A pattern for each way to name a centre, the most exact first, and its names for the axes in napari's order.
_CENTRES = (
    (r"centroid[-_]{}", "0123"),
    (r"axis-{}", "0123"),
    (r"Center of the object_{}", "210"),
    (r"(.*_)?(Location|AreaShape)_Center_{}", "zyx"),
    (r"(centroid|cent(er|re)|pos(ition)?)?[\W_]?{}" + _UNIT, "zyx"),
    (r"{}[\W_]?(centroid|cent(er|re)|m)", "zyx"),
)
_SIZE = re.compile(r"((.*: |(.*_)?AreaShape_)?(area|volume)( \S+\^\d)?|size in pixels|num_pixels)", re.IGNORECASE)


def is_bookkeeping(name: Hashable) -> bool:
    return name in (LAYER, ROW, PIXELS, MEASURED, SAVED, UNNAMED) or str(name).startswith(AXIS)


def likely_ids(table: pd.DataFrame) -> np.ndarray | None:
    """Return numbers that may be the objects' ids, in a table that does not say so. Fiji only counts its rows."""
    for name in [*(name for name in table if _OTHER_IDS.fullmatch(str(name))), UNNAMED]:
        if name in table and (ids := whole_numbers(table[name])) is not None and ids.min() > 0:
            return ids
    return None


def frames_in(table: pd.DataFrame, n_frames: int | None) -> tuple[Hashable, np.ndarray] | None:
    """Return the column that numbers frames, and those numbers counted from 0."""
    for wanted in _FRAMES:
        for name in table:
            if str(name).lower() == wanted and (frames := whole_numbers(table[name])) is not None:
                from_one = frames.min() > 0 and (wanted in _COUNTED_FROM_ONE or frames.max() == n_frames)
                return name, frames - from_one
    return None


def centre_columns(table: pd.DataFrame) -> list[Hashable]:
    """List the columns that hold the objects' centres, in the order of napari's axes."""
    numeric = [name for name in table if table[name].notna().any() and as_numbers(table[name]) is not None]
    if ours := [name for name in numeric if str(name).startswith(AXIS)]:
        return sorted(ours, key=str) if len(ours) == sum(str(name).startswith(AXIS) for name in table) else []
    for pattern, axes in _CENTRES:
        found = ([name for name in numeric if re.fullmatch(pattern.format(axis), str(name), re.I)] for axis in axes)
        if len(names := [same[0] for same in found if same]) > 1:
            return names
    return []


def size_columns(table: pd.DataFrame) -> list[Hashable]:
    """List the columns that may hold the objects' areas or volumes, in any unit."""
    if PIXELS in table:
        return [PIXELS]
    return [name for name in table if _SIZE.fullmatch(str(name)) and as_numbers(table[name]) is not None]
