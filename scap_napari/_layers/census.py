"""Find the objects in a label image, block by block, so that neither its size nor its ids matter."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from scap_napari._layers.keys import ANY_FRAME, find_rows, make_keys

BLOCK_SIZE = 2**22  # Pixels read at once: a fraction of a second, and some hundred MB at worst.

Report = Callable[[float, str], None]


def silent(fraction: float, message: str) -> None:
    """Report to nobody."""


@dataclass(frozen=True)
class Census:
    """Each object's centre and bounding box, in pixels. `high` is one past the box's end."""

    keys: pd.MultiIndex
    centres: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def locate(self, keys: pd.MultiIndex) -> tuple[np.ndarray, np.ndarray]:
        """Return the centres and box sizes of these objects, NaN for those that are not in the image."""
        rows = find_rows(self.keys, keys)
        absent = np.full((1, self.centres.shape[1]), np.nan)
        return np.vstack([self.centres, absent])[rows], np.vstack([self.high - self.low, absent])[rows]


def take_census(pixels: Any, framed: bool, report: Report = silent) -> Census:
    """List the objects in a NumPy, dask or zarr array. If `framed`, each frame's objects are its own."""
    axes = list(range(len(pixels.shape)))
    blocks = _blocks(pixels.shape)
    counts, sums, lows, highs = [], [], [], []
    for done, block in enumerate(blocks):
        report(done / len(blocks), "finding the objects")
        values = np.asarray(pixels[block])
        where = np.nonzero(values)
        coordinates = pd.DataFrame({axis: where[axis] + block[axis].start for axis in axes})
        frames = coordinates[0].to_numpy() if framed else np.full(len(coordinates), ANY_FRAME)
        objects = coordinates.groupby([frames, values[where].astype(np.int64)])
        counts.append(objects.size())
        sums.append(objects.sum())
        lows.append(objects.min())
        highs.append(objects.max())
    count, total, low, high = (pd.concat(parts).groupby(level=[0, 1]) for parts in (counts, sums, lows, highs))
    sizes = count.sum()
    return Census(
        keys=make_keys(sizes.index.get_level_values(1), sizes.index.get_level_values(0)),
        centres=total.sum().to_numpy() / sizes.to_numpy()[:, None],
        low=low.min().to_numpy(),
        high=high.max().to_numpy() + 1,
    )


def _blocks(shape: tuple[int, ...]) -> list[tuple[slice, ...]]:
    """Cut the leading axes first, since files and chunks usually hold whole planes."""
    steps = [max(1, length) for length in shape]
    for axis in range(len(steps)):
        steps[axis] = min(steps[axis], max(1, BLOCK_SIZE // math.prod(steps[axis + 1 :])))
    cuts = [
        [slice(start, start + step) for start in range(0, max(1, length), step)]
        for length, step in zip(shape, steps, strict=True)
    ]
    return list(itertools.product(*cuts))
