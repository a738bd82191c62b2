"""Small pictures of objects, in the colours and contrast of the Image layers under them."""

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer
from skimage.segmentation import find_boundaries

from scap_napari._layers.objects import keys_of, locate, measured_in, pixels_of, spacing_of, to_data, transform_of
from scap_napari._measure.channels import own_images

THUMBNAIL = 64  # Pixels along a side.
FIELD = 1.8  # A picture's width over that of a large object of its layer.
BARE_FIELD = 32  # Pixels around objects that have no size.


class Thumbnailer:
    """Pictures the objects of one layer, all at one scale so that sizes compare."""

    def __init__(self, layer: Layer, viewer: ViewerModel) -> None:
        self._layer, self._point, self._keys = layer, viewer.dims.point, keys_of(layer)
        self._centres, widths = locate(layer, self._keys)
        field = FIELD * np.percentile(np.nan_to_num(widths), 90) or BARE_FIELD * spacing_of(transform_of(layer))[-1]
        pixels = np.moveaxis(np.indices((THUMBNAIL, THUMBNAIL)), 0, -1)
        self._offsets = ((pixels + 0.5) / THUMBNAIL - 0.5) * field
        images = [one for one in viewer.layers if isinstance(one, Image)]
        if isinstance(layer, Labels):  # Other fields may lie at the same place.
            images = [one for one in images if id(one) in measured_in(layer)] or own_images(layer, list(viewer.layers))
        self._images = [one for one in images if one.visible] or images

    def picture(self, row: int) -> np.ndarray:
        """Return the object in a row of the table as RGB, outlined if it has pixels."""
        centre, picture = self._centres[row], np.zeros((THUMBNAIL, THUMBNAIL, 3))
        if not np.isfinite(centre).all():
            return picture.astype(np.uint8)
        places = np.tile([*self._point[: -len(centre)], *centre], (THUMBNAIL, THUMBNAIL, 1))
        places[..., -2:] += self._offsets
        for image in self._images:
            (values, inside), (low, high) = _sampled(image, places), image.contrast_limits
            shares = np.nan_to_num((values.astype(float) - low) / (high - low)).clip(0, 1) ** image.gamma
            colors = shares if image.rgb else image.colormap.map(shares.ravel()).reshape(THUMBNAIL, THUMBNAIL, 4)
            picture += colors[..., :3] * inside[..., None]
        if isinstance(self._layer, Labels):
            ids, inside = _sampled(self._layer, places)
            picture[find_boundaries(inside & (ids == self._keys[row][1]), mode="outer")] = 1
        return (255 * picture.clip(0, 1)).astype(np.uint8)


def _sampled(layer: Layer, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a layer's nearest pixel to each place in the world, and which places it covers. Reads only their box."""
    array = pixels_of(layer)
    nearest = np.round(to_data(places[..., -layer.ndim :], transform_of(layer))).astype(int)
    clipped = nearest.clip(0, np.array(array.shape[: layer.ndim]) - 1)
    low, high = clipped.min(axis=(0, 1)), clipped.max(axis=(0, 1)) + 1
    box = np.asarray(array[tuple(map(slice, low, high))])
    return box[tuple(np.moveaxis(clipped - low, -1, 0))], (nearest == clipped).all(axis=-1)
