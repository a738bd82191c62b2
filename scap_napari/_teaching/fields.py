"""What a person sees and clicks: one at a time of the fields that lie on top of each other, and its objects."""

from collections.abc import Sequence
from itertools import dropwhile, takewhile
from typing import Any
from weakref import WeakSet

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer, Points, Shapes

from scap_napari._layers.keys import ANY_FRAME, Key, is_framed
from scap_napari._layers.objects import HELPER, has_table, keys_of, measured_in, positions_of, to_world, transform_of
from scap_napari._layers.paint import frame_at
from scap_napari._measure.channels import own_images

REACH = 15  # Screen pixels from a click within which a vertex or the foot of a vector is hit.


class Fields:
    """A field is a layer of objects with its images. Layers that share an image are of one field."""

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer
        self._hidden: WeakSet[Layer] = WeakSet()  # By us. A channel that a person has hidden stays so.
        self._known: tuple[object, dict[Layer, list[Image]]] = None, {}

    def images(self) -> dict[Layer, list[Image]]:
        """Return each layer's images: those that it was measured in, and those that seem its own and are nobody's."""
        stack = [one for one in self._viewer.layers if HELPER not in one.metadata]
        used = {one: measured_in(one) for one in stack if has_table(one)}
        if self._known[0] != (stack, used):
            taken = set().union(*used.values())
            guessed = {one: set(map(id, _guess(one, stack))) - (taken if used[one] else set()) for one in used}
            self._known = (stack, used), {one: [x for x in stack if id(x) in used[one] | guessed[one]] for one in used}
        return self._known[1]

    def in_view(self, layers: Sequence[Layer]) -> list[Layer]:
        """List those that are visible, and neither under another field's image nor over that of another of them."""
        stack, images, seen = list(self._viewer.layers), self.images(), []
        opaque = [one for one in stack if isinstance(one, Image) and one.visible and one.blending != "additive"]
        for layer in (one for one in layers if one.visible and one in images):
            top = next((one for one in reversed(opaque) if self._overlap(one, layer)), None)
            owners = images if top and stack.index(top) > stack.index(layer) else layers
            if not any(top in images.get(other, ()) and self._differ(layer, other) for other in owners):
                seen.append(layer)
        return seen

    def show(self, layer: Layer, chosen: Sequence[Layer]) -> None:
        """Show a layer over its images, and hide the other fields at its place."""
        images, stack = self.images(), self._viewer.layers
        for other, theirs in images.items():
            if (other in chosen or (theirs and images[layer])) and self._differ(layer, other):
                self._hidden |= {one for one in (other, *theirs) if one.visible}
        shown = [layer, *(one for one in images if set(images[one]) & set(images[layer])), *images[layer]]
        for one in list(self._hidden):
            one.visible = one in shown
        self._hidden -= shown
        for one in [layer] if any(image.visible for image in images[layer]) else [layer, *images[layer]]:
            one.visible = True
        if stack.selection.active in self._hidden:  # Or napari's brush would paint where nobody sees it.
            stack.selection.active = layer
        if any(stack.index(image) > stack.index(layer) for image in images[layer]):
            for one, own in images.items():  # All fields alike, since the order is what pairs them.
                if (above := max(map(stack.index, own), default=-1)) > stack.index(one):
                    stack.move(stack.index(one), above + 1)

    def _differ(self, layer: Layer, other: Layer) -> bool:
        images = self.images()
        return other is not layer and not set(images[layer]) & set(images[other]) and self._overlap(layer, other)

    def _overlap(self, layer: Layer, other: Layer) -> bool:
        """Tiles of a mosaic may share a margin, so it is the middles that count. Grid view keeps all layers apart."""
        boxes = layer.extent.world[:, -2:], other.extent.world[:, -2:]
        inside = (((low <= box.mean(0)) & (box.mean(0) <= high)).all() for (low, high), box in (boxes, boxes[::-1]))
        return not self._viewer.canvas.grid.enabled and any(inside)


def _guess(layer: Layer, stack: list[Layer]) -> list[Image]:
    if isinstance(layer, Labels):
        return own_images(layer, stack)
    return list(takewhile(lambda one: isinstance(one, Image), dropwhile(has_table, stack[stack.index(layer) :: -1])))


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
