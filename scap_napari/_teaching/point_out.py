"""Point things out in a viewer: the camera, rings around objects, dots on named ones, arrows to exemplars."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Labels, Layer, Points, Vectors

from scap_napari._layers.keys import find_rows
from scap_napari._layers.known import known_names
from scap_napari._layers.objects import HELPER, can_locate, keys_of, locate
from scap_napari._layers.paint import OUTLINE, colors_by_row
from scap_napari._teaching.overview import Shown

RINGS = "SCAP selection"
ARROWS = "SCAP exemplars"
DOTS = "SCAP named"
DOT_SIZE = 0.35  # Of its object's width.
DOT_PIXELS = (5, 14)  # On screen, so that a dot neither vanishes nor hides the stain.
LEGIBLE = 24  # Screen pixels. The camera comes closer to an object that is smaller, and no ring is.
RING_MARGIN = 1.6  # A ring's width over its object's.
ARROW_WIDTH = 0.06  # Of the median arrow's length, or of the objects' spacing if that is less.


def move_to(viewer: ViewerModel, centre: np.ndarray, width: float) -> None:
    """Put a place in the middle of the view, in its own slice and frame."""
    dims, camera = viewer.dims, viewer.scene.camera
    point = _in_viewer(viewer, centre[None])[0]
    for axis in dims.not_displayed:
        dims.set_point(axis, _nearest_step(point[axis], dims.range[axis]))
    camera.center = tuple(point[list(dims.displayed)])
    if width:
        camera.zoom = max(camera.zoom, LEGIBLE / width)


def show_rings(viewer: ViewerModel, centres: Sequence[np.ndarray], widths: Sequence[float]) -> None:
    """Ring these places, and no others."""
    if viewer.canvas.grid.enabled:  # They would get a tile of their own, and move the others under the mouse.
        remove_helper(viewer, RINGS)
        return
    rings = helper(viewer, RINGS)
    if not centres:
        if rings is not None and len(rings.data):
            rings.data = np.empty((0, rings.ndim))
        return
    points = np.vstack([_in_viewer(viewer, centre[None]) for centre in centres])
    for axis in viewer.dims.not_displayed:
        points[:, axis] = _nearest_step(points[:, axis], viewer.dims.range[axis])
    if rings is None or rings.ndim != points.shape[1]:
        style = {"face_color": "transparent", "border_color": "magenta", "border_width": 0.07}
        rings = _add(viewer, Points(points, name=RINGS, blending="translucent_no_depth", **style), RINGS)
    rings.data = points
    rings.size = np.maximum(RING_MARGIN * np.asarray(widths), LEGIBLE / viewer.scene.camera.zoom)


def show_dots(viewer: ViewerModel, layers: Sequence[Layer], labels: Hashable | None, unlabeled: Any) -> None:
    """Put a dot on each object that a person has named, to tell it from those that SCAP has."""
    centres, sizes, colors = [], [], []
    for layer in layers:
        names = known_names(layer.features, labels, unlabeled)
        if layer.visible and (named := names != "").any() and can_locate(layer):
            places, widths = locate(layer, keys_of(layer)[named])
            there = np.isfinite(widths)
            centres.append(_in_viewer(viewer, places[there]))
            sizes.append(np.maximum(DOT_SIZE * widths[there], 1e-9))
            colors.append(colors_by_row(layer)[named][there])
    dots = helper(viewer, DOTS)
    if viewer.canvas.grid.enabled or not sum(map(len, centres)):
        remove_helper(viewer, DOTS)
        return
    points, faces = np.vstack(centres), np.vstack(colors)
    for axis in viewer.dims.not_displayed:
        points[:, axis] = _nearest_step(points[:, axis], viewer.dims.range[axis])
    if dots is None or dots.ndim != points.shape[1]:
        style = {"border_color": "white", "border_width": 0.2, "canvas_size_limits": DOT_PIXELS}
        dots = _add(viewer, Points(points, name=DOTS, blending="translucent_no_depth", **style), DOTS)
    elif np.array_equal(dots.data, points) and np.allclose(dots.face_color, faces):
        return
    dots.data = points
    dots.size, dots.face_color, dots.selected_data = np.concatenate(sizes), faces, set()


def show_arrows(viewer: ViewerModel, shown: Shown) -> None:
    """Draw an arrow from each object to its exemplar, in its cluster's colour."""
    pairs = [(layer, keys) for layer, keys in zip(shown.run.layers, shown.run.keys, strict=True) if len(keys)]
    starts = np.vstack([_in_viewer(viewer, locate(layer, keys)[0]) for layer, keys in pairs])
    colors = np.vstack([colors_by_row(layer)[find_rows(keys_of(layer), keys)] for layer, keys in pairs])
    steps = starts[shown.result.exemplars] - starts
    lengths = np.linalg.norm(steps, axis=1)
    drawn = lengths > 0  # Also leaves out NaN: rows whose object is not in the image.
    if not drawn.any():
        remove_helper(viewer, ARROWS)
        return
    for axis in viewer.dims.not_displayed:
        starts[:, axis] = _nearest_step(starts[:, axis], viewer.dims.range[axis])
    span = np.ptp(starts[drawn], axis=0).max() or lengths[drawn].max()
    width = min(ARROW_WIDTH * np.median(lengths[drawn]), ARROW_WIDTH * span / np.sqrt(len(starts)))
    data = np.stack([starts, steps], axis=1)[drawn]
    arrows = helper(viewer, ARROWS)
    if arrows is None or arrows.ndim != starts.shape[1]:
        _add(viewer, Vectors(data, name=ARROWS, edge_color=colors[drawn], edge_width=width, opacity=0.9), ARROWS)
    else:
        arrows.data = data
        arrows.edge_color = colors[drawn]


def show_filled(layers: Sequence[Layer], filled: bool) -> None:
    for layer in layers:
        if isinstance(layer, Labels):
            layer.contour = 0 if filled else OUTLINE


def helper(viewer: ViewerModel, role: str) -> Any:
    """Find one of our own layers, whatever the user has renamed it to."""
    return next((layer for layer in viewer.layers if layer.metadata.get(HELPER) == role), None)


def remove_helper(viewer: ViewerModel, role: str) -> None:
    if (layer := helper(viewer, role)) is not None:
        selection = set(viewer.layers.selection) - {layer}
        viewer.layers.remove(layer)
        if selection:
            viewer.layers.selection = selection


def _add(viewer: ViewerModel, layer: Layer, role: str) -> Any:
    """Add a layer on top, without taking the user's tools away from the one they work on."""
    remove_helper(viewer, role)
    layer.metadata[HELPER] = role
    selection = set(viewer.layers.selection)
    viewer.layers.append(layer)
    viewer.layers.selection = selection
    layer.editable = False
    return layer


def _in_viewer(viewer: ViewerModel, points: np.ndarray) -> np.ndarray:
    """A layer with fewer axes than the viewer has its last ones. Along the others, stay where the sliders are."""
    missing = viewer.dims.ndim - points.shape[1]
    return np.hstack([np.tile(viewer.dims.point[:missing], (len(points), 1)), points])


def _nearest_step(value: Any, steps: Any) -> Any:
    return steps.start + np.round((value - steps.start) / steps.step) * steps.step
