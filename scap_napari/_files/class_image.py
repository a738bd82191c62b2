"""Save the classes of Labels layers as images."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import tifffile
from napari.layers import Labels, Layer
from napari.utils.colormaps.standardize_color import transform_color
from skimage.util import map_array

from scap_napari._files.writing import replacing
from scap_napari._layers.keeping import settle
from scap_napari._layers.keys import ANY_FRAME, NO_OBJECT, frames_of, ids_of, is_framed
from scap_napari._layers.known import classes_in, shown_names
from scap_napari._layers.objects import as_layers, called, keys_of, pixels_of
from scap_napari._layers.paint import NO_CLUSTER, colors_of
from scap_napari._layers.wording import warn

IMAGE_FORMAT = {"format": "scap-classes", "format_version": 1}


def export_classes(layer: Layer | Sequence[Layer], path: str | os.PathLike[str]) -> None:
    """Save a TIFF of a Labels layer's shape, in which each object's pixels hold the number of its class.

    The numbers are those of `scap_id`, and 0 is no class. The file's palette has the classes' colours, and its
    description their names, as JSON. Several layers get a file each, with the same numbers: "classes.tif" gives
    "classes_A01.tif" for the layer "A01". In a folder, that layer's file is "A01.classes.tif".
    """
    layers = as_layers(layer)
    warn(*settle(layers))
    for write in class_image_writers(layers, Path(path)).values():
        write()


def class_image_writers(layers: Sequence[Layer], path: Path) -> dict[Path, Callable[[], None]]:
    """Read the classes, and return for each file a function that writes it. Those may run on any thread."""
    if path.is_dir() or (len(layers) > 1 and not path.suffix):
        paths = [path / f"{file_stem(layer)}.classes.tif" for layer in layers]
    elif path.suffix.lower() in ("", ".tif", ".tiff"):
        paths = [path.with_stem(f"{path.stem}_{file_stem(one)}") for one in layers] if len(layers) > 1 else [path]
    else:
        raise ValueError(f"An image of classes cannot be saved as '{path.suffix}'. End its name in .tif, for a TIFF.")
    if len({str(one).casefold() for one in paths}) < len(paths):
        raise ValueError("Two of the layers would share a file, since their names are alike. Rename one.")
    classes, colors = classes_in(layers), colors_of(layers)
    return {one: _writer(layer, one, classes, colors) for layer, one in zip(layers, paths, strict=True)}


def file_stem(layer: Layer) -> str:
    return re.sub(r"[^\w -]", "_", layer.name)


def _writer(layer: Layer, path: Path, classes: list[str], colors: dict[str, str]) -> Callable[[], None]:
    if not isinstance(layer, Labels):
        raise TypeError(f"Only a Labels layer makes an image of classes. For {called(layer)}, export the table.")
    names, keys, pixels = shown_names(layer.features), keys_of(layer), pixels_of(layer)
    if not any(names):
        raise ValueError(f"There are no classes in {called(layer)} yet. Press Run first.")
    numbers = (pd.Index(classes).get_indexer(names) + 1).astype(np.min_scalar_type(len(classes)))
    numbers[ids_of(keys) == NO_OBJECT] = 0
    palette = np.zeros((3, np.iinfo(numbers.dtype).max + 1), np.uint16)
    for number, name in enumerate(classes, 1):
        palette[:, number] = 65535 * transform_color(colors.get(name, NO_CLUSTER))[0, :3]

    def planes() -> Iterator[np.ndarray]:
        for index in np.ndindex(pixels.shape[:-2]):
            rows = frames_of(keys) == (index[0] if is_framed(keys) else ANY_FRAME)
            yield map_array(np.array(pixels[index], dtype=np.int64), ids_of(keys)[rows], numbers[rows])

    def write() -> None:
        options = {"shape": tuple(pixels.shape), "dtype": numbers.dtype, "photometric": "palette", "colormap": palette}
        description = IMAGE_FORMAT | {"classes": dict(enumerate(classes, 1))}
        path.parent.mkdir(exist_ok=True)
        with replacing(path) as draft:
            tifffile.imwrite(draft, planes(), compression="zlib", metadata=description, **options)

    return write
