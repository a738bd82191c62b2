"""Recognise objects by where they are, when their ids cannot be trusted."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from scap_napari._layers.census import Census
from scap_napari._layers.keys import find_rows, frames_of, is_framed

# Both shares are as large as keeps chance matches with another image well below a half.
RADIUS_SHARE = 0.5  # Of its radius, by which an object's centre and radius may change.
SPACING_SHARE = 0.35  # The same for an object without a size, of the way to its nearest neighbour.
FRAME_GAP = 1e7  # Pixels between frames: nothing is matched across them.


@dataclass(frozen=True)
class Places:
    """Objects and their centres, in data coordinates. Radii and bounding boxes are known for a label image."""

    keys: pd.MultiIndex
    centres: np.ndarray
    radii: np.ndarray | None = None
    boxes: tuple[np.ndarray, np.ndarray] | None = None


def places_in(census: Census) -> Places:
    """An object's radius is that of a disc or ball with as many pixels."""
    n_axes = census.centres.shape[1] - is_framed(census.keys)
    radii = (census.sizes * math.gamma(n_axes / 2 + 1)) ** (1 / n_axes) / math.sqrt(math.pi)
    return Places(census.keys, census.centres, radii, (census.low, census.high))


def match(old: Places, new: Places) -> np.ndarray:
    """Return the row in `new` of each old object, or -1. No row is returned twice.

    An object is the one at its place. Its id only decides between rivals, or vouches for one that has changed
    its shape. If most objects have no match this is another image, and the few that have one are chance.
    `old` may know only the last axes.
    """
    found = np.full(len(old.keys), -1)
    known = np.flatnonzero(np.isfinite(old.centres).all(axis=1))
    placed = np.flatnonzero(np.isfinite(new.centres).all(axis=1))
    if not len(known) or not len(placed):
        return found
    n_axes, sized = old.centres.shape[1], old.radii is not None and new.radii is not None
    before, after = _points(old, n_axes, sized), _points(new, n_axes, sized)
    tree = KDTree(after[placed])
    if new.radii is None:
        spacing = tree.query(after[placed], k=2)[0][:, 1]
        slack = np.zeros(len(after))
        slack[placed] = SPACING_SHARE * spacing + 1e-9 * np.abs(after[placed]).max()
    else:
        slack = np.maximum(RADIUS_SHARE * new.radii, 1)

    def accept(rows: np.ndarray, partners: np.ndarray, must_be_near: bool = True) -> None:
        distances = np.linalg.norm(before[rows] - after[partners], axis=1)
        free = (found[rows] < 0) & ~np.isin(partners, found) & (not must_be_near or distances <= slack[partners])
        order = np.flatnonzero(free)[np.argsort(distances[free], kind="stable")]
        nearest = order[np.unique(partners[order], return_index=True)[1]]
        found[rows[nearest]] = partners[nearest]

    by_id = find_rows(new.keys, old.keys)
    twins = known[by_id[known] >= 0]
    if new.boxes is None:  # Row numbers shift, so they settle only exact ties.
        twins = twins[(before[twins] == after[by_id[twins]]).all(axis=1)]
    accept(twins, by_id[twins])
    accept(known, placed[tree.query(before[known])[1]])
    if new.boxes is not None:
        low, high = (corner[by_id[twins], -n_axes:] for corner in new.boxes)
        inside = twins[((low - 1 <= old.centres[twins]) & (old.centres[twins] <= high)).all(axis=1)]
        accept(inside, by_id[inside], must_be_near=False)
    return found if 2 * (found >= 0).sum() >= min(len(known), len(placed)) else np.full(len(found), -1)


def _points(places: Places, n_axes: int, sized: bool) -> np.ndarray:
    columns = [places.centres[:, -n_axes:], FRAME_GAP * (frames_of(places.keys) + 1)]
    return np.column_stack([*columns, places.radii] if sized and places.radii is not None else columns)
