"""Find the objects in a label image, block by block, so that neither its size nor its ids matter."""

import itertools
import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from scap_core import Cancelled
from scap_napari._layers.keys import ANY_FRAME, find_rows, is_framed, make_keys

BLOCK_SIZE = 2**22  # Pixels read at once: a fraction of a second, and some hundred MB at worst.

Report = Callable[[float, str], None]


def silent(fraction: float, message: str) -> None:
    """Report to nobody."""


def cancellable(progress: object) -> Report:
    """Report to a script's `progress`, which may return False."""

    def report(fraction: float, message: str) -> None:
        if callable(progress) and progress(fraction, message) is False:
            raise Cancelled("SCAP was cancelled by its `progress` callback.")

    return report


def steps_of(report: Report, count: int) -> list[Report]:
    return [part_of(report, index / count, 1 / count) for index in range(count)]


def part_of(report: Report, start: float, width: float, title: str = "") -> Report:
    """Give a step its stretch of the progress bar."""
    return lambda done, message: report(start + width * done, title or message)


@dataclass(frozen=True)
class Places:
    """Objects and their centres, in data coordinates."""

    keys: pd.MultiIndex
    centres: np.ndarray


@dataclass(frozen=True)
class Census(Places):
    """In a label image, also each object's size and bounding box, in pixels. `high` is one past the box's end."""

    sizes: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @property
    def radii(self) -> np.ndarray:
        """An object's radius is that of a disc or ball with as many pixels."""
        n_axes = self.centres.shape[1] - is_framed(self.keys)
        return (self.sizes * math.gamma(n_axes / 2 + 1)) ** (1 / n_axes) / math.sqrt(math.pi)

    def shapes(self) -> set[tuple[float, ...]]:
        """Return what tells the objects apart, whatever their ids."""
        return set(zip(self.sizes.tolist(), *self.centres.round(6).T.tolist(), strict=True))

    def locate(self, keys: pd.MultiIndex) -> tuple[np.ndarray, np.ndarray]:
        """Return the centres and box sizes of these objects, NaN for those that are not in the image."""
        rows = find_rows(self.keys, keys)
        absent = np.full((1, self.centres.shape[1]), np.nan)
        return np.vstack([self.centres, absent])[rows], np.vstack([self.high - self.low, absent])[rows]


def take_census(pixels: Any, framed: bool, report: Report = silent) -> Census:
    """List the objects in a NumPy, dask or zarr array. If `framed`, each frame's objects are its own."""
    blocks, n_axes = _blocks(pixels.shape), len(pixels.shape)
    parts = []
    for done, block in enumerate(blocks):
        report(done / len(blocks), "finding the objects")
        values = np.asarray(pixels[block])
        begins = np.ones(values.shape, dtype=bool)  # Of runs of one value along the last axis: far fewer than pixels.
        begins[..., 1:] = values[..., 1:] != values[..., :-1]
        starts = np.flatnonzero(begins)
        ids, lengths = values.ravel()[starts].astype(np.int64), np.diff(starts, append=values.size)
        starts, lengths, ids = starts[ids != 0], lengths[ids != 0], ids[ids != 0]
        low = np.column_stack(np.unravel_index(starts, np.maximum(values.shape, 1))) + [part.start for part in block]
        high = low + 1
        high[:, -1] += lengths - 1
        sums = np.column_stack([lengths, lengths[:, None] * (low + high - 1)])
        parts.append(_pooled(low[:, 0] if framed else np.full(len(ids), ANY_FRAME), ids, sums, low, high))
    frames, ids, sums, low, high = _pooled(*map(np.concatenate, zip(*parts, strict=True)))
    return Census(make_keys(ids, frames), sums[:, -n_axes:] / (2 * sums[:, :1]), sums[:, 0], low, high)


def checksum(pixels: Any) -> int | None:
    """Sum up an array in memory, to notice writes that napari does not announce. Files are not read for this."""
    if type(pixels) is not np.ndarray:
        return None
    return hash(tuple(zlib.crc32(np.ascontiguousarray(pixels[block]).data) for block in _blocks(pixels.shape)))


def _pooled(frames: np.ndarray, ids: np.ndarray, *sums_low_high: np.ndarray) -> tuple[np.ndarray, ...]:
    """Join the pieces of each object."""
    order = np.lexsort((ids, frames))
    frames, ids = frames[order], ids[order]
    firsts = np.flatnonzero((np.diff(ids, prepend=0) != 0) | (np.diff(frames, prepend=ANY_FRAME) != 0))
    joins = zip((np.add, np.minimum, np.maximum), sums_low_high, strict=True)
    return frames[firsts], ids[firsts], *(join.reduceat(part[order], firsts) for join, part in joins)


def _blocks(shape: tuple[int, ...]) -> list[tuple[slice, ...]]:
    """Cut the leading axes first, since files and chunks usually hold whole planes."""
    steps = [max(1, length) for length in shape]
    for axis in range(len(steps)):
        steps[axis] = min(steps[axis], max(1, BLOCK_SIZE // math.prod(steps[axis + 1 :])))
    cuts = [[slice(at, at + step) for at in range(0, max(1, n), step)] for n, step in zip(shape, steps, strict=True)]
    return list(itertools.product(*cuts))
