"""Measure the objects of a label image, tile by tile, so that its size does not matter."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from skimage.measure import label

from scap_napari._layers.census import Census, Report, silent
from scap_napari._layers.keys import FRAME, frames_of, ids_of, is_framed
from scap_napari._layers.wording import counted, warn
from scap_napari._measure.channels import Channels
from scap_napari._measure.intensities import FROM_IMAGE, RING_WIDTH, Footprints, feature_name
from scap_napari._measure.shapes import SHAPE_2D, SHAPE_3D, measure_shapes

TILE = 2**20  # Pixels of the finest image that are measured at once: some tenths of a second.
MASK_VALUES = 10  # A mask of tissue classes has up to this many values.
MASK_PIXELS = 2**28  # A larger image is not read whole just to look for pieces.


def is_from_image(name: Hashable) -> bool:
    """Say whether a column is named as our measurements of a channel are."""
    stem, dash, channel = str(name).partition("-")
    return stem in FROM_IMAGE and (not dash or channel.isdigit())


def columns_like_ours(table: pd.DataFrame) -> list[Hashable]:
    """List the columns that we could have measured, if the table has a full set of our shapes."""
    for shapes in (SHAPE_2D, SHAPE_3D):
        if set(shapes) - {"perimeter"} <= set(table):
            return [name for name in table if name in shapes or is_from_image(name)]
    return []


def check_measurable(pixels: Any, framed: bool, owner: str) -> None:
    if len(pixels.shape) - framed not in (2, 3):
        raise ValueError(
            f"{owner} has {len(pixels.shape) - framed} axes in space, and objects are measured in 2 or 3. "
            "Say whether its first axis is time (`time_lapse`), or give the layer a feature table."
        )


def notice_mask(pixels: Any, census: Census, owner: str) -> bool:
    """Warn of a thresholded image, whose few values each cover many separate objects."""
    n_ids = len(np.unique(ids_of(census.keys)))
    if n_ids <= MASK_VALUES and math.prod(pixels.shape) <= MASK_PIXELS:
        first = pixels[frames_of(census.keys)[0]] if is_framed(census.keys) else pixels
        if (n_pieces := label(np.asarray(first), return_num=True)[1]) > 2 * n_ids:
            warn(
                f"In {owner}, {n_pieces:,} separate regions share {counted(n_ids, 'id')}, and an id is one object. "
                "If it is a thresholded mask, press Split into objects (`skimage.measure.label`)."
            )
            return True
    return False


def notice_stack(pixels: Any, census: Census, owner: str) -> None:
    """Warn of a volume whose planes are separate images. An id is then in two planes, at places that do not touch."""
    deep = census.high[:, 0] - census.low[:, 0] > 1
    if len(pixels.shape) == 3 and not is_framed(census.keys) and deep.any() and math.prod(pixels.shape) <= MASK_PIXELS:
        plane = np.median(census.low[deep, 0]).astype(int)
        upper, lower = np.asarray(pixels[plane : plane + 2])
        in_both = np.setdiff1d(np.intersect1d(upper, lower), 0)
        if 2 * np.isin(in_both, upper[upper == lower]).sum() < len(in_both):
            warn(
                f"The planes of {owner} look like a stack of separate images, and objects with the same id in several "
                "were measured as one. Tick 'First axis is time' (`time_lapse=True`), or open each image on its own."
            )


def split_mask(pixels: Any, framed: bool) -> np.ndarray:
    return np.stack([label(frame) for frame in np.asarray(pixels)]) if framed else label(np.asarray(pixels))


def measure(
    pixels: Any, images: Sequence[Channels], spacing: np.ndarray, census: Census, report: Report = silent
) -> pd.DataFrame:
    """Return a row per object of the census. `spacing` is a pixel's size along every axis."""
    first, frames, ids = int(is_framed(census.keys)), frames_of(census.keys), ids_of(census.keys)
    zooms = np.abs([(1.0,) * len(spacing), *(image.zoom for image in images)])
    sides = np.maximum(TILE ** (1 / (len(spacing) - first)) // zooms.max(axis=0), 1)
    margin = np.ceil(2 * RING_WIDTH / zooms.min(axis=0)).astype(int)  # A ring, and whoever competes for it.
    sides[:first], margin[:first] = 1, 0
    tiles = pd.DataFrame(census.low // sides).groupby(list(range(len(spacing)))).indices.values()
    parts, done = [], 0
    for rows in tiles:
        report(done / len(ids), "measuring the objects")
        done += len(rows)
        start = np.maximum(census.low[rows].min(axis=0) - margin, 0)
        box = tuple(map(slice, start, np.minimum(census.high[rows].max(axis=0) + margin, pixels.shape)))
        owners = _numbered(np.asarray(pixels[box]), ids[rows])
        low, high = (census.low[rows] - start)[:, first:], (census.high[rows] - start)[:, first:]
        with np.errstate(divide="ignore", invalid="ignore"):  # What has no pixels has no value.
            shapes = measure_shapes(owners[0] if first else owners, low, high, spacing[first:])
            parts.append(pd.DataFrame(shapes | _in_images(images, box, owners, len(rows), spacing, first), index=rows))
    table = pd.concat(parts).sort_index()
    table.insert(0, "label", ids)
    if first:
        table.insert(0, FRAME, frames)
    return table


def _numbered(labels: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """Number these objects from 1, and give all others the next number."""
    owners, filled = np.zeros(labels.shape, dtype=np.int32), labels != 0
    owners[filled] = pd.Index(ids).get_indexer(labels[filled].astype(np.int64)) % (len(ids) + 1) + 1
    return owners


def _in_images(
    images: Sequence[Channels], box: tuple[slice, ...], owners: np.ndarray, count: int, spacing: np.ndarray, first: int
) -> dict[str, np.ndarray]:
    channels: list[dict[str, np.ndarray]] = []
    footprints: dict[object, Footprints] = {}  # Images on one grid share theirs.
    for image in images:
        values, places = image.under(box)
        if first:
            if len(places[0]) != 1:
                raise ValueError("`intensity_image` has other frames than the labels. Give both the same time axis.")
            values = values[:, 0]
        if (grid := (image.zoom, image.shift, values.shape[1:])) not in footprints:
            resampled = owners[np.ix_(*places)].reshape(values.shape[1:])
            footprints[grid] = Footprints(resampled, count, (spacing / np.abs(image.zoom))[first:])
        channels += map(footprints[grid].measure, values)
    return {feature_name(name, n, len(channels)): one[name] for name in FROM_IMAGE for n, one in enumerate(channels)}
