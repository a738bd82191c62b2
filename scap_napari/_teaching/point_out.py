"""Point things out in a viewer: the camera, rings around objects, dots on named ones, arrows to exemplars."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer, Points, Vectors

from scap_napari._clustering.run import Run
from scap_napari._layers.keys import find_rows
from scap_napari._layers.known import known_names
from scap_napari._layers.objects import HELPER, can_locate, keys_of, locate
from scap_napari._layers.paint import FILLED, OUTLINE, OUTLINED, colors_by_row

RINGS = "SCAP selection"
ARROWS = "SCAP exemplars"
DOTS = "SCAP named"
DOT_SIZE = 0.35  # Of its object's width.
DOT_STYLE = {"border_color": "white", "border_width": 0.2, "canvas_size_limits": (5, 14)}  # Never hides the stain.
RING_STYLE = {"face_color": "transparent", "border_color": "magenta", "border_width": 0.07}
LEGIBLE = 24  # Screen pixels. The camera comes closer to an object that is smaller, and no ring is.
RING_MARGIN = 1.6  # A ring's width over its object's.
ARROW_WIDTH = 0.06  # Of the median arrow's length, or of the objects' spacing if that is less.


def move_to(viewer: ViewerModel, centre: np.ndarray, width: float) -> None:
    """Put a place in the middle of the view, in its own slice and frame."""
    dims, camera = viewer.dims, viewer.scene.camera
    point = _in_slices(viewer, [centre[None]])[0]
    for axis in dims.not_displayed:
        dims.set_point(axis, point[axis])
    camera.center = tuple(point[list(dims.displayed)])
    if width:
        camera.zoom = max(camera.zoom, LEGIBLE / width)


def show_rings(viewer: ViewerModel, centres: Sequence[np.ndarray], widths: Sequence[float]) -> None:
    """Ring these places, and no others."""
    if viewer.canvas.grid.enabled:  # They would get a tile of their own, and move the others under the mouse.
        remove_helper(viewer, RINGS)
    elif centres:
        points = _in_slices(viewer, [centre[None] for centre in centres])
        rings = _show(viewer, RINGS, points, Points, **RING_STYLE)
        rings.size = np.maximum(RING_MARGIN * np.asarray(widths), LEGIBLE / viewer.scene.camera.zoom)
    elif (rings := helper(viewer, RINGS)) is not None and len(rings.data):
        rings.data = np.empty((0, rings.ndim))


def show_dots(viewer: ViewerModel, layers: Sequence[Layer], labels: Hashable | None, unlabeled: Any) -> None:
    """Put a dot on each object that a person has named, to tell it from those that SCAP has."""
    centres, sizes, colors = [], [], []
    for layer in layers:
        names = known_names(layer.features, labels, unlabeled)
        if (named := names != "").any() and can_locate(layer):
            places, widths = locate(layer, keys_of(layer)[named])
            there = np.isfinite(widths)
            centres.append(places[there])
            sizes.append(np.maximum(DOT_SIZE * widths[there], 1e-9))
            colors.append(colors_by_row(layer)[named][there])
    if viewer.canvas.grid.enabled or not sum(map(len, centres)):
        remove_helper(viewer, DOTS)
        return
    points, faces, dots = _in_slices(viewer, centres), np.vstack(colors), helper(viewer, DOTS)
    if dots is None or not np.array_equal(dots.data, points) or not np.allclose(dots.face_color, faces):
        dots = _show(viewer, DOTS, points, Points, **DOT_STYLE)
        dots.size, dots.face_color, dots.selected_data = np.concatenate(sizes), faces, set()


def show_arrows(viewer: ViewerModel, shown: Run, in_view: Sequence[Layer]) -> None:
    """Draw an arrow from each object to its exemplar, in its cluster's colour, where both are in view."""
    pairs = [(layer, keys) for layer, keys in zip(shown.layers, shown.keys, strict=True) if len(keys)]
    starts = _in_slices(viewer, [locate(layer, keys)[0] for layer, keys in pairs])
    colors = np.vstack([colors_by_row(layer)[find_rows(keys_of(layer), keys)] for layer, keys in pairs])
    steps = starts[shown.result.exemplars] - starts
    lengths = np.linalg.norm(steps, axis=1)
    seen = np.concatenate([np.full(len(keys), layer in in_view) for layer, keys in pairs])
    drawn = seen & seen[shown.result.exemplars] & (lengths > 0)  # NaN, for an object that is gone, is not.
    if not drawn.any():
        remove_helper(viewer, ARROWS)
        return
    span = np.ptp(starts[drawn], axis=0).max() or lengths[drawn].max()
    width = ARROW_WIDTH * min(np.median(lengths[drawn]), span / np.sqrt(len(starts)))
    arrows = _show(viewer, ARROWS, np.stack([starts, steps], axis=1)[drawn], Vectors, edge_width=width, opacity=0.9)
    arrows.edge_color = colors[drawn]


def show_filled(layers: Sequence[Layer], filled: bool) -> None:
    for layer in layers:
        if isinstance(layer, Labels):
            layer.contour, layer.opacity = (0, FILLED) if filled else (OUTLINE, OUTLINED)


def helper(viewer: ViewerModel, role: str) -> Any:
    """Find one of our own layers, whatever the user has renamed it to."""
    return next((layer for layer in viewer.layers if layer.metadata.get(HELPER) == role), None)


def remove_helper(viewer: ViewerModel, role: str) -> None:
    if (layer := helper(viewer, role)) is not None:
        selection = set(viewer.layers.selection) - {layer}
        viewer.layers.remove(layer)
        if selection:
            viewer.layers.selection = selection


def _show(viewer: ViewerModel, role: str, data: np.ndarray, layer_type: type[Layer], **style: Any) -> Any:
    """Fill one of our layers. A new one goes on top, and leaves the user's tools with the layer that they work on."""
    if (layer := helper(viewer, role)) is not None and layer.ndim == data.shape[-1]:
        layer.data = data
        if any(isinstance(one, Image) for one in list(viewer.layers)[viewer.layers.index(layer) :]):
            viewer.layers.move(viewer.layers.index(layer), len(viewer.layers))
        return layer
    remove_helper(viewer, role)
    layer = layer_type(data, name=role, metadata={HELPER: role}, blending="translucent_no_depth", **style)
    selection = set(viewer.layers.selection)
    viewer.layers.append(layer)
    viewer.layers.selection = selection
    layer.editable = False
    return layer


def _in_slices(viewer: ViewerModel, parts: Sequence[np.ndarray]) -> np.ndarray:
    """Stack points, and move each into its nearest slice. Along axes that it lacks, it is where the sliders are."""
    dims = viewer.dims
    points = np.vstack([np.hstack([np.tile(dims.point[: -one.shape[1]], (len(one), 1)), one]) for one in parts])
    for axis in dims.not_displayed:
        start, _, step = dims.range[axis]
        points[:, axis] = start + np.round((points[:, axis] - start) / step) * step
    return points
