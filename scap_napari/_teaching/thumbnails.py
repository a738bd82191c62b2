"""Small pictures of objects, in the colours and contrast of the Image layers under them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from napari.layers import Image, Labels, Layer
from skimage.segmentation import find_boundaries

from scap_napari._layers.keys import ids_of
from scap_napari._layers.memory import our_measurements
from scap_napari._layers.objects import keys_of, locate, pixels_of, spacing_of, to_data, transform_of
from scap_napari._measure.pairing import own_images

THUMBNAIL = 64  # Pixels along a side.
FIELD = 1.8  # A picture's width over that of a large object of its layer.
BARE_FIELD = 32  # Pixels around objects that have no size.
SAMPLE = 200  # Objects whose widths settle the field.


def field_of(layer: Layer) -> float:
    """Return the width, in world units, that all pictures of a layer share, so that sizes compare."""
    keys = keys_of(layer)
    widths = locate(layer, keys[:: len(keys) // SAMPLE + 1])[1]
    large = np.percentile(np.nan_to_num(widths), 90)
    return FIELD * large or BARE_FIELD * spacing_of(transform_of(layer))[-1]


def images_under(layer: Layer, stack: Sequence[Layer]) -> list[Image]:
    """Choose the images of a layer's own field: the visible ones, or all if another field is on view."""
    images = [one for one in stack if isinstance(one, Image)]
    if isinstance(layer, Labels):
        measured = our_measurements(layer)
        used = [one for one in images if measured and any(one is other for other in measured.images or ())]
        images = used or own_images(layer, stack)
    return [one for one in images if one.visible] or images


def thumbnail(
    layer: Layer, key: pd.MultiIndex, images: Sequence[Image], field: float, point: Sequence[float]
) -> np.ndarray:
    """Return an RGB picture of one object, outlined if it has pixels. `point` sets the axes that the layer lacks."""
    centre, picture = locate(layer, key)[0][0], np.zeros((THUMBNAIL, THUMBNAIL, 3))
    if not np.isfinite(centre).all():
        return picture.astype(np.uint8)
    places = np.tile([*point[: len(point) - len(centre)], *centre], (THUMBNAIL, THUMBNAIL, 1))
    places[..., -2:] += (
        (np.moveaxis(np.indices((THUMBNAIL, THUMBNAIL)), 0, -1) - (THUMBNAIL - 1) / 2) * field / THUMBNAIL
    )
    for image in images:
        (values, inside), (low, high) = _sampled(image, places), image.contrast_limits
        shares = np.nan_to_num((values.astype(float) - low) / (high - low)).clip(0, 1) ** image.gamma
        colors = shares if image.rgb else image.colormap.map(shares.ravel()).reshape(THUMBNAIL, THUMBNAIL, 4)
        picture += colors[..., :3] * inside[..., None]
    if isinstance(layer, Labels):
        ids, inside = _sampled(layer, places)
        picture[find_boundaries(inside & (ids == ids_of(key)[0]), mode="outer")] = 1
    return (255 * picture.clip(0, 1)).astype(np.uint8)


def _sampled(layer: Layer, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a layer's nearest pixel to each place in the world, and which places it covers. Reads only their box."""
    array = pixels_of(layer)
    nearest = np.round(to_data(places[..., -layer.ndim :], transform_of(layer))).astype(int)
    clipped = nearest.clip(0, np.array(array.shape[: layer.ndim]) - 1)
    low, high = clipped.min(axis=(0, 1)), clipped.max(axis=(0, 1)) + 1
    box = np.asarray(array[tuple(map(slice, low, high))])
    return box[tuple(np.moveaxis(clipped - low, -1, 0))], (nearest == clipped).all(axis=-1)
