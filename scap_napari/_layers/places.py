"""Recognise objects by where they are, when their ids cannot be trusted."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from scap_napari._layers.census import Census, Places
from scap_napari._layers.keys import find_rows, frames_of

# Both shares are as large as keeps chance matches with another image well below a half.
RADIUS_SHARE = 0.5  # Of its radius, by which an object's centre and radius may change.
SPACING_SHARE = 0.35  # The same for an object without a size, of the way to its nearest neighbour.
FRAME_GAP = 1e7  # Pixels between frames: nothing is matched across them.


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
