"""Guess which of a viewer's images belong to a label image, and which are label images themselves."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence

import numpy as np
from napari.layers import Image, Labels, Layer

from scap_napari._layers.objects import pixels_of
from scap_napari._measure.channels import channels_under

GLANCE = 256  # Pixels along an axis that are enough for a guess.
CLEAR_LEAD = 0.2  # In correlation with the objects, by which an image plainly belongs to one segmentation.
FLAT = 0.6  # In a label image at least this share of the objects' pixels equal their neighbour; in a stain, few.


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
    involved = [
        one
        for one in stack
        if one in images or (isinstance(one, Labels) and any(channels_under(one, image) for image in images))
    ]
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
