"""napari's reader hook: a table of spots opens as a Points layer."""

from collections.abc import Callable, Hashable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from scap_napari._files.bookkeeping import is_bookkeeping, is_our_export
from scap_napari._files.loading import LANDMARKS, TEXT, without_notes
from scap_napari._files.numbers import typed
from scap_napari._files.roles import LOADED, Columns
from scap_napari._files.spreadsheet import read_cells
from scap_napari._layers.objects import ROLES, LayerData
from scap_napari._layers.wording import counted, warn

POINT_SIZE = 0.3  # Of the spacing that the points would have if they were spread evenly.


def get_reader(path: str | list[str]) -> Callable[[Any], list[LayerData]] | None:
    """Offer to open a file if it is a table with positions. napari then asks its other readers."""
    try:
        layers = [read_spots(Path(one), {}) for one in ([path] if isinstance(path, str | Path) else path)]
    except (ValueError, OSError) as error:
        warn(str(error))
        return None
    return lambda _: layers


def read_spots(path: Path, stated: Mapping[Hashable, str]) -> LayerData:
    """Return a point per row. Several images, frames or planes each make an axis."""
    cells, delimiter = read_cells(path, LANDMARKS)
    table = typed(without_notes(cells, path.name), TEXT, delimiter, path.name)
    columns = Columns(table, stated)
    if not (centres := columns.centres()) or "shape-type" in table:
        raise ValueError(
            f"'{path.name}' is no table of spots with x and y. Open its objects, and use Load table in SCAP's panel."
        )
    axes = {axis: table[name].to_numpy(dtype=float) for axis, name in centres.items()}
    if columns.is_flat():
        del axes["z"]
    if not is_our_export(table):
        if (frames := columns.frames()) and np.ptp(frames[1]):
            centres["frame"], axes = frames[0], {"frame": frames[1]} | axes
        if (image := columns.image()) not in (None, centres.get("frame")):
            centres["image"], axes = image, {"image": pd.factorize(table[image])[0]} | axes
    for role, name in centres.items():
        columns.take(role, name)
    points = np.column_stack(list(axes.values()))
    if not (placed := np.isfinite(points).all(axis=1)).all():
        warn(f"Skipped {counted((~placed).sum(), 'row')} of '{path.name}' with no position.")
    options = {
        "name": path.stem,
        "features": table.loc[placed, [name for name in table if not is_bookkeeping(name)]],
        "axis_labels": [axis.removeprefix("scap_") for axis in axes],
        "size": POINT_SIZE * (np.ptp(points[placed, -2:], axis=0).max() or 1) / np.sqrt(placed.sum()),
        "metadata": {ROLES: columns.roles, LOADED: {"path": str(path), "roles": dict(columns.roles), "opened": True}},
    }
    return points[placed], options, "points"
