"""Which object lies under the mouse."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Labels, Layer, Points, Shapes

from scap_napari._layers.keys import ANY_FRAME, Key, is_framed
from scap_napari._layers.objects import keys_of, positions_of, to_world, transform_of
from scap_napari._layers.paint import frame_at

REACH = 15  # Screen pixels from a click within which a vertex or the foot of a vector is hit.


def layers_in_view(viewer: ViewerModel, layers: Sequence[Layer], viewbox: tuple[int, int]) -> list[Layer]:
    """List the layers that a click can hit, top first. In grid view those are the ones in the clicked tile."""
    stack, grid = list(viewer.layers), viewer.canvas.grid
    tile = [stack[index] for index in grid.contents_at(viewbox, viewer.layers)] if grid.enabled else stack
    return [layer for layer in reversed(tile) if layer in layers]


def object_at(viewer: ViewerModel, layer: Layer, position: Any, direction: Any, time_lapse: bool) -> Key | None:
    """`position` and, in a 3D view, the `direction` of sight are in world coordinates."""
    if not isinstance(layer, Labels | Points | Shapes):
        row = _nearest_row(viewer, layer, np.asarray(position), direction)
        return None if row is None else (ANY_FRAME, row + 1)
    displayed = list(viewer.dims.displayed)
    value = layer.get_value(position, view_direction=direction, dims_displayed=displayed, world=True)
    if isinstance(value, tuple):  # (shape, vertex), or (level, id) in a multiscale layer.
        value = value[0] if isinstance(layer, Shapes) else value[1]
    if isinstance(layer, Labels):
        return label_key(layer, int(value), position, time_lapse) if value else None
    return None if value is None else (ANY_FRAME, int(value) + 1)


def label_key(layer: Labels, label: int, position: Sequence[float], time_lapse: bool) -> Key:
    """Return the key of an id that is seen at a position. `time_lapse` decides until the layer has a table."""
    keys = keys_of(layer)
    return frame_at(layer, position) if (is_framed(keys) if len(keys) else time_lapse) else ANY_FRAME, label


def _nearest_row(viewer: ViewerModel, layer: Layer, position: np.ndarray, direction: np.ndarray | None) -> int | None:
    offsets = to_world(positions_of(layer), transform_of(layer)) - position[-layer.ndim :]
    offsets = np.pad(offsets, ((0, 0), (viewer.dims.ndim - layer.ndim, 0)))
    hidden = list(viewer.dims.not_displayed)
    in_slice = (np.abs(offsets[:, hidden]) <= [viewer.dims.range[axis].step / 2 for axis in hidden]).all(axis=1)
    offsets[:, hidden] = 0
    if direction is not None:
        offsets -= np.outer(offsets @ direction, direction) / (direction @ direction)
    distances = np.where(in_slice, np.linalg.norm(offsets, axis=1), np.inf) * viewer.scene.camera.zoom
    return int(distances.argmin()) if distances.min(initial=np.inf) <= REACH else None
