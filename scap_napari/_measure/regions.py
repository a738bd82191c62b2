"""Measure the objects of a label image with scikit-image's regionprops."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd
from skimage.measure import regionprops

from scap_napari._layers.census import Census, Report, silent
from scap_napari._layers.keys import ANY_FRAME, FRAME, find_rows, is_framed

SHAPE_2D = ("area", "perimeter", "axis_major_length", "axis_minor_length", "eccentricity", "solidity")
SHAPE_3D = ("area", "equivalent_diameter_area", "axis_major_length", "axis_minor_length", "extent")
INTENSITY = ("intensity_mean", "intensity_std", "intensity_min", "intensity_max")
MAX_CHANNELS = 4  # RGB and RGBA images have one axis more than their labels.
LOAD_WHOLE = 2**27  # Pixels. A lazy frame up to this size is read once; a larger one object by object.


def fits(intensity: Any, pixels: Any) -> bool:
    """Say whether an image has one value, or one colour, for each pixel of a label image."""
    shape, wanted = tuple(intensity.shape), tuple(pixels.shape)
    return shape == wanted or (shape[:-1] == wanted and shape[-1] <= MAX_CHANNELS)


def check_measurable(pixels: Any, intensity: Any, framed: bool, owner: str) -> None:
    if len(pixels.shape) - framed not in (2, 3):
        raise ValueError(
            f"{owner} has {len(pixels.shape) - framed} axes in space, and objects are measured in 2 or 3. "
            "Say whether its first axis is time (`time_lapse`), or give the layer a feature table."
        )
    if intensity is not None and not fits(intensity, pixels):
        raise ValueError(
            f"`intensity_image` has the shape {tuple(intensity.shape)}, but {owner} has {tuple(pixels.shape)}. "
            "Choose the image that was segmented, or none."
        )


def measure(pixels: Any, intensity: Any, spacing: np.ndarray, census: Census, report: Report = silent) -> pd.DataFrame:
    """Return a row per object of the census. `spacing` is a pixel's size along every axis."""
    first = int(is_framed(census.keys))
    spacing = spacing[first:]
    names: tuple[str, ...] = SHAPE_2D if len(spacing) == 2 else SHAPE_3D
    if np.allclose(spacing, spacing[0], rtol=1e-6, atol=0):
        spacing = np.full(len(spacing), spacing[0])
    else:
        names = tuple(name for name in names if name != "perimeter")  # regionprops needs square pixels for it.
    rows, loaded = [], None
    for row, (frame, label) in enumerate(census.keys):
        report(row / len(census.keys), "measuring the objects")
        if frame != loaded:
            loaded, labels, image = frame, _frame(pixels, frame), _frame(intensity, frame)
        box = tuple(map(slice, census.low[row, first:], census.high[row, first:]))
        mask = (np.asarray(labels[box]) == label).astype(np.uint8)
        values = None if image is None else np.asarray(image[box], dtype=float)
        regions = regionprops(mask, values, spacing=tuple(spacing))  # None, if it has just been painted over.
        measured = _properties(regions[0], names + (() if image is None else INTENSITY)) if regions else {}
        rows.append(({FRAME: frame} if first else {}) | {"label": label} | measured)
    return pd.DataFrame(rows)


def with_measurements(
    table: pd.DataFrame, keys: pd.MultiIndex, measured: pd.DataFrame, measured_keys: pd.MultiIndex
) -> pd.DataFrame:
    """Return the measured rows, with what the old table's other columns say about the same objects."""
    kept = table.reindex(find_rows(keys, measured_keys)).reset_index(drop=True)
    return pd.concat([measured.drop(columns=[name for name in kept if name in measured]), kept], axis=1)


def _frame(array: Any, frame: int) -> Any:
    if array is None:
        return None
    array = array if frame == ANY_FRAME else array[frame]
    return np.asarray(array) if math.prod(array.shape) <= LOAD_WHOLE else array


def _properties(region: Any, names: tuple[str, ...]) -> dict[str, float]:
    values: dict[str, float] = {}
    for name in names:
        try:
            value = region[name]
        except ValueError:
            if name != "axis_minor_length":
                raise
            value = 0.0  # Rounding has put a flat object's squared thickness just below zero.
        if np.ndim(value):
            values |= {f"{name}-{channel}": float(part) for channel, part in enumerate(value)}
        else:
            values[name] = float(value)
    return values
