"""Which images belong to a label image, which axis holds their channels, and where their pixels lie."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer

from scap_napari._layers.objects import called, pixels_of, to_data, to_world, transform_of

MAX_CHANNELS = 64  # Enough for multiplexed imaging. A longer axis is depth or time.
EDGE_SLACK = 1.5  # Pixels of the coarser grid by which two extents may differ, as they do after downsampling.
GLANCE = 256  # Pixels along an axis that are enough for a guess.
CLEAR_LEAD = 0.2  # In correlation with the objects, by which an image plainly belongs to one segmentation.
FLAT = 0.6  # In a label image at least this share of the objects' pixels equal their neighbour; in a stain, few.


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
        cuts, places, lengths = [], [], _without(self.array.shape, self.axis)
        for part, zoom, shift, length in zip(box, self.zoom, self.shift, lengths, strict=True):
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


def images_for(layer: Labels, stack: Sequence[Layer]) -> list[Image]:
    """List the images that could be measured under a layer, bottom first."""
    return [one for one in stack if isinstance(one, Image) and channels_under(layer, one)]


def own_images(layer: Labels, stack: Sequence[Layer]) -> list[Image]:
    """Choose the channels of a layer's own field of view.

    Images belong to the label images right above them. Where those are several, each image goes to the one that
    lies over it, or whose objects it shows, or that shares its name, or else that has its place in the order.
    """
    images = [image for image in images_for(layer, stack) if not _is_copy(image, layer)]
    if not images:
        return []
    over = [one for one in stack if isinstance(one, Labels) and any(channels_under(one, image) for image in images)]
    involved = [one for one in stack if one in images or one in over]
    blocks = [list(block) for _, block in itertools.groupby(involved, images.__contains__)]
    place = next(index for index, block in enumerate(blocks) if layer in block)
    near, rivals = blocks[abs(place - 1)], blocks[place]  # The images below it, or else those above.
    if len(near) < len(rivals):  # Several segmentations of one field.
        return near
    in_order = [rivals[index * len(rivals) // len(near)] for index in range(len(near))]
    own = [image for image, other in zip(near, in_order, strict=True) if _owner(image, rivals, other) is layer]
    return own or [image for image in near if _shows(image, layer) > CLEAR_LEAD]


def looks_like_labels(image: Image) -> bool:
    """Say whether an image is made of flat patches of many whole numbers, on a background of 0."""
    if image.rgb or np.dtype(image.dtype).kind not in "iuf":
        return False
    values = _glance(image)
    filled = values[..., 1:] != 0
    if not filled.any() or filled.all() or (values % 1).any():
        return False
    return len(np.unique(values)) > 3 and (values[..., 1:] == values[..., :-1])[filled].mean() >= FLAT


def _owner(image: Image, rivals: list[Labels], in_order: Labels) -> Labels:
    if len(rivals) > 1:
        for evidence, lead in ((_lies_under, 1), (_shows, CLEAR_LEAD), (_shared_words, 1)):
            scores = np.array([evidence(image, rival) for rival in rivals])
            if np.diff(np.sort(scores))[-1] >= lead:
                return rivals[scores.argmax()]
    return in_order


def _lies_under(image: Image, layer: Labels) -> float:
    theirs, ours = image.extent.world[:, -2:], layer.extent.world[:, -2:]
    return float(((theirs[0] <= ours.mean(axis=0)) & (ours.mean(axis=0) <= theirs[1])).all())


def _shows(image: Image, layer: Labels) -> float:
    if tuple(pixels_of(image).shape) != tuple(pixels_of(layer).shape):
        return 0.0
    values, filled = _glance(image).ravel().astype(float), _glance(layer).ravel() != 0
    return abs(float(np.corrcoef(values, filled)[0, 1])) if values.std() > 0 and filled.std() > 0 else 0.0


def _shared_words(image: Image, layer: Labels) -> float:
    words = [set(re.findall(r"[^\W_]+", one.name.casefold())) for one in (image, layer)]
    return len(words[0] & words[1])


def _is_copy(image: Image, layer: Labels) -> bool:
    return looks_like_labels(image) and np.array_equal(_glance(image), _glance(layer))


def _glance(layer: Layer) -> np.ndarray:
    """Return the middle of the middle plane, or nothing if that would mean reading a file."""
    array = pixels_of(layer)
    if not isinstance(array, np.ndarray):
        return np.zeros((1, 1))
    *planes, y, x = (length // 2 for length in array.shape)
    return array[(*planes, *(slice(max(middle - GLANCE // 2, 0), middle + GLANCE // 2) for middle in (y, x)))]
