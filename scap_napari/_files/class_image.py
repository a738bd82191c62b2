"""Save a Labels layer's classes as an image."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import tifffile
from napari.layers import Labels, Layer
from napari.utils.colormaps.standardize_color import transform_color
from skimage.util import map_array

from scap_napari._files.writing import replacing
from scap_napari._layers.colors import NO_CLUSTER, colors_of
from scap_napari._layers.columns import CLUSTER
from scap_napari._layers.keeping import settle
from scap_napari._layers.keys import ANY_FRAME, NO_OBJECT, frames_of, ids_of, is_framed
from scap_napari._layers.known import in_order, shown_names
from scap_napari._layers.objects import as_layers, called, keys_of, pixels_of
from scap_napari._layers.wording import warn

IMAGE_FORMAT = {"format": "scap-classes", "format_version": 1}


def export_classes(layer: Layer, path: str | os.PathLike[str]) -> None:
    """Save a TIFF of a Labels layer's shape, in which each object's pixels hold the number of its class.

    The numbers are those of `scap_id`, and 0 is no class. The file's palette has the classes' colours, and its
    description their names, as JSON.
    """
    layers = as_layers(layer)
    warn(*settle(layers))
    class_image_writer(layers)(Path(path))


def class_image_writer(layers: Sequence[Layer]) -> Callable[[Path], None]:
    """Read the classes, and return a function that writes them. That may run on any thread."""
    layer = layers[0]
    if len(layers) > 1 or not isinstance(layer, Labels):
        raise TypeError("`layer` must be one Labels layer to make an image of classes. For others, export the table.")
    names = shown_names(layer.features)
    if not any(names):
        raise ValueError(f"There are no classes in {called(layer)} yet. Press Run first.")
    clusters = pd.Categorical(layer.features.get(CLUSTER, [])).categories
    classes = list(dict.fromkeys([*clusters, *in_order(names, [], None)]))
    keys, pixels, colors = keys_of(layer), pixels_of(layer), colors_of(layers)
    numbers = (pd.Index(classes).get_indexer(names) + 1).astype(np.min_scalar_type(len(classes)))
    numbers[ids_of(keys) == NO_OBJECT] = 0
    palette = np.zeros((3, np.iinfo(numbers.dtype).max + 1), np.uint16)
    for number, name in enumerate(classes, 1):
        palette[:, number] = 65535 * transform_color(colors.get(name, NO_CLUSTER))[0, :3]

    def planes() -> Iterator[np.ndarray]:
        for index in np.ndindex(pixels.shape[:-2]):
            rows = frames_of(keys) == (index[0] if is_framed(keys) else ANY_FRAME)
            yield map_array(np.array(pixels[index], dtype=np.int64), ids_of(keys)[rows], numbers[rows])

    def write(path: Path) -> None:
        options = {"shape": tuple(pixels.shape), "dtype": numbers.dtype, "photometric": "palette", "colormap": palette}
        description = IMAGE_FORMAT | {"classes": dict(enumerate(classes, 1))}
        with replacing(path) as draft:
            tifffile.imwrite(draft, planes(), compression="zlib", metadata=description, **options)

    return write
