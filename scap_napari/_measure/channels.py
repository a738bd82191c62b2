"""How an image lies under a label image: which axis holds its channels, and where its pixels are."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Image, Labels

from scap_napari._layers.objects import called, pixels_of, to_data, to_world, transform_of

MAX_CHANNELS = 64  # Enough for multiplexed imaging. A longer axis is depth or time.
EDGE_SLACK = 1.5  # Pixels of the coarser grid by which two extents may differ, as they do after downsampling.


@dataclass(frozen=True, eq=False)
class Channels:
    """Pixel i of the labels lies at `zoom * i + shift` in the image, along each axis but that of the channels."""

    array: Any
    axis: int | None
    zoom: tuple[float, ...]
    shift: tuple[float, ...]
    image: Any = None  # The Image layer or the array, as it was given.

    @property
    def names(self) -> tuple[str, ...]:
        """A layer's channels have its name, unless its metadata name each. An array's have none."""
        if not isinstance(self.image, Image):
            return ("",) * self.count
        stated = self.image.metadata.get("channel_names", ())
        return tuple(map(str, stated)) if np.shape(stated) == (self.count,) else (self.image.name,) * self.count

    @property
    def count(self) -> int:
        return 1 if self.axis is None else int(self.array.shape[self.axis])

    def under(self, box: tuple[slice, ...]) -> tuple[np.ndarray, list[np.ndarray]]:
        """Read what lies under a box of the labels, channels first. Also say where in the box each pixel lies."""
        cuts, places = [], []
        for part, zoom, shift, length in zip(
            box, self.zoom, self.shift, _without(self.array.shape, self.axis), strict=True
        ):
            nearest = np.ceil((np.arange(length) - shift) / zoom - 0.5 - 1e-6).astype(int)
            inside = np.flatnonzero((part.start <= nearest) & (nearest < part.stop))
            cuts.append(slice(inside[0], inside[-1] + 1) if len(inside) else slice(0, 0))
            places.append(nearest[inside] - part.start)
        if self.axis is None:
            return np.asarray(self.array[tuple(cuts)])[None], places
        cuts.insert(self.axis, slice(None))
        return np.moveaxis(np.asarray(self.array[tuple(cuts)]), self.axis, 0), places


def channels_under(layer: Labels, image: Any) -> Channels | None:
    """Lay an Image layer or an array under a layer: pixel for pixel if the shapes agree, or else in world units."""
    array = pixels_of(image) if isinstance(image, Image) else image
    shape, wanted = tuple(array.shape), tuple(pixels_of(layer).shape)
    rgb = isinstance(image, Image) and image.rgb
    axes: list[int | None] = [None] if len(shape) == len(wanted) and not rgb else []
    if len(shape) == len(wanted) + 1:
        last = len(shape) - 1
        axes = [axis for axis in (last, *range(0 if rgb else last)) if shape[axis] <= MAX_CHANNELS]
    for axis in axes:
        if _without(shape, axis) == wanted:
            return Channels(array, axis, (1.0,) * len(wanted), (0.0,) * len(wanted), image)
    for axis in axes:
        if (grid := _grid(layer, image, axis)) and _covers(_without(shape, axis), wanted, *grid):
            return Channels(array, axis, tuple(grid[0]), tuple(grid[1]), image)
    return None


def require_channels(layer: Labels, image: Any) -> Channels:
    if (channels := channels_under(layer, image)) is None:
        array = pixels_of(image) if isinstance(image, Image) else image
        raise ValueError(
            f"`intensity_image` has the shape {tuple(array.shape)}, but {called(layer)} has "
            f"{tuple(pixels_of(layer).shape)}, and their scales do not lay one over the other. "
            "Set the layers' `scale` so that they do, or choose the image that was segmented."
        )
    return channels


def _without(shape: tuple[int, ...], axis: int | None) -> tuple[int, ...]:
    return tuple(length for index, length in enumerate(shape) if index != axis)


def _grid(layer: Labels, image: Any, axis: int | None) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the zoom and the shift, unless one layer is turned against the other."""
    theirs = np.eye(layer.ndim + 1, layer.ndim)
    if isinstance(image, Image):
        kept = [index for index in range(image.ndim) if index != axis]
        theirs = transform_of(image)[np.ix_([*kept, -1], kept)]
    corners = to_data(to_world(np.eye(layer.ndim + 1, layer.ndim), transform_of(layer)), theirs)
    steps = corners[:-1] - corners[-1]
    return (steps.diagonal(), corners[-1]) if np.allclose(steps, np.diag(steps.diagonal()), atol=1e-6) else None


def _covers(shape: tuple[int, ...], labels: tuple[int, ...], zoom: np.ndarray, shift: np.ndarray) -> bool:
    """Labels must span the image, or be a crop that was moved into place. In a corner, a scale was forgotten."""
    start, end = np.sort([shift - zoom / 2, shift + zoom * (np.array(labels) - 0.5)], axis=0) + 0.5
    slack = EDGE_SLACK * np.maximum(np.abs(zoom), 1)
    inside = (start > -slack).all() and (end < shape + slack).all()
    return bool(inside and ((start > slack).any() or (end > shape - slack).all()))
