"""A layer's objects at one moment, and which of today's they have become, by where they are."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from napari.layers import Labels, Layer
from scipy.spatial import KDTree

from scap_napari._layers.census import Census, Places, Report, silent, take_census
from scap_napari._layers.keys import NO_OBJECT, find_rows, frames_of, ids_of, is_framed, label_keys, make_keys, row_keys
from scap_napari._layers.objects import called, memory, pixels_of, positions_of, to_data, to_world, transform_of

# Both shares are as large as keeps chance matches with another image well below a half.
RADIUS_SHARE = 0.5  # Of its radius, by which an object's centre and radius may change.
SPACING_SHARE = 0.35  # The same for an object without a size, of the way to its nearest neighbour.
FRAME_GAP = 1e7  # Pixels between frames: nothing is matched across them.


class Sight:
    """Cheap to take: a label image is kept by reference, and read only once it has to be compared."""

    def __init__(self, layer: Layer) -> None:
        self.pixels: Any = pixels_of(layer) if isinstance(layer, Labels) else None
        self.positions = np.empty((0, 0)) if isinstance(layer, Labels) else positions_of(layer)
        self._edits, self._censuses = memory(layer).edits, memory(layer).censuses
        self.transform, self.owner = transform_of(layer), called(layer)

    def is_current(self, layer: Layer) -> bool:
        if self.pixels is None:
            return np.array_equal(positions_of(layer), self.positions, equal_nan=True)
        return memory(layer).edits == self._edits

    def census(self, framed: bool, report: Report = silent) -> Census:
        if framed not in self._censuses:
            self._censuses[framed] = take_census(self.pixels, framed, report)
        return self._censuses[framed]

    def keys_of(self, table: pd.DataFrame, report: Report = silent) -> pd.MultiIndex:
        """Return the key of each row of a table that the layer had then."""
        if self.pixels is None:
            return row_keys(len(table))
        return label_keys(table, len(self.pixels.shape), lambda: ids_of(self.census(False, report).keys), self.owner)

    def follow(self, keys: pd.MultiIndex, layer: Layer, *, may_have_moved: bool = True) -> pd.MultiIndex:
        """Return the keys that these objects have now. One that is gone has the id `NO_OBJECT`."""
        if not len(keys) or self.is_current(layer):
            return keys
        now, framed = Sight(layer), is_framed(keys)
        if self.pixels is not None and self.pixels is now.pixels and framed not in self._censuses:
            return keys  # It was painted in before we had read it, so ids are all that we have.
        old, new = self.places(framed), now.places(framed)
        found = np.full(len(old.keys), -1)
        if self.transform.shape == now.transform.shape:
            if isinstance(old, Census) and tuple(self.pixels.shape) != tuple(now.pixels.shape):
                old = self._on_grid_of(now, old)
            found = match(old, new)
        if self.pixels is None and may_have_moved and len(old.keys) == len(new.keys):
            dragged = np.flatnonzero((found < 0) & ~np.isin(np.arange(len(found)), found))
            found[dragged] = dragged
        then = find_rows(old.keys, keys)
        ids = np.append(ids_of(new.keys), NO_OBJECT)[np.append(found, -1)[then]]
        if self.pixels is not None and self.pixels is now.pixels:  # An id that is new to us was painted since.
            ids = np.where((then < 0) & (find_rows(new.keys[found[found >= 0]], keys) < 0), ids_of(keys), ids)
        return make_keys(ids, frames_of(keys))

    def places(self, framed: bool = False) -> Places:
        return Places(row_keys(len(self.positions)), self.positions) if self.pixels is None else self.census(framed)

    def _on_grid_of(self, other: "Sight", places: Census) -> Census:
        """A crop or another resolution shares only world coordinates with the image that it replaced."""
        space = np.s_[int(is_framed(places.keys)) : -1]
        zooms = np.linalg.norm(self.transform[space], axis=1) / np.linalg.norm(other.transform[space], axis=1)
        centres = to_data(to_world(places.centres, self.transform), other.transform)
        return replace(places, centres=centres, sizes=places.sizes * zooms.prod())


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
    n_axes, sized = old.centres.shape[1], isinstance(old, Census) and isinstance(new, Census)
    before, after = _points(old, n_axes, sized), _points(new, n_axes, sized)
    tree = KDTree(after[placed])
    if not isinstance(new, Census):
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
    if not isinstance(new, Census):  # Row numbers shift, so they settle only exact ties.
        twins = twins[(before[twins] == after[by_id[twins]]).all(axis=1)]
    accept(twins, by_id[twins])
    accept(known, placed[tree.query(before[known])[1]])
    if isinstance(new, Census):
        low, high = (corner[by_id[twins], -n_axes:] for corner in (new.low, new.high))
        inside = twins[((low - 1 <= old.centres[twins]) & (old.centres[twins] <= high)).all(axis=1)]
        accept(inside, by_id[inside], must_be_near=False)
    return found if 2 * (found >= 0).sum() >= min(len(known), len(placed)) else np.full(len(found), -1)


def _points(places: Places, n_axes: int, sized: bool) -> np.ndarray:
    columns = [places.centres[:, -n_axes:], FRAME_GAP * (frames_of(places.keys) + 1)]
    return np.column_stack([*columns, places.radii] if sized and isinstance(places, Census) else columns)
