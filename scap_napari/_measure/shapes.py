"""The shape measurements of scikit-image's `regionprops`, for all objects at once.

`regionprops` takes about a millisecond an object for these, mostly for convex hulls. The tests hold us to its values.
"""

import itertools

import numpy as np

SHAPE_2D = ("area", "perimeter", "axis_major_length", "axis_minor_length", "eccentricity", "solidity")
SHAPE_3D = ("area", "equivalent_diameter_area", "axis_major_length", "axis_minor_length", "extent")


def measure_shapes(owners: np.ndarray, low: np.ndarray, high: np.ndarray, spacing: np.ndarray) -> dict[str, np.ndarray]:
    """Measure the objects 1 to n of a label image, whose bounding boxes are given."""
    count, n_axes = low.shape
    where = np.nonzero((owners > 0) & (owners <= count))
    rows = owners[where] - 1
    sizes = np.bincount(rows, minlength=count)
    offsets = [(along - (np.bincount(rows, along, count) / sizes)[rows]) for along in where] * spacing[:, None]
    spread = np.zeros((count, n_axes, n_axes))
    for one, other in itertools.combinations_with_replacement(range(n_axes), 2):
        spread[:, other, one] = np.bincount(rows, offsets[one] * offsets[other], count) / np.maximum(sizes, 1)
    variances = np.linalg.eigvalsh(spread).clip(0)
    lengths = 2 * np.sqrt((n_axes + 2) * variances)  # Of the solid ellipse or ellipsoid with those variances.
    found = {"area": sizes * spacing.prod(), "axis_major_length": lengths[:, -1], "axis_minor_length": lengths[:, 0]}
    if n_axes == 3:
        found["equivalent_diameter_area"] = np.cbrt(6 / np.pi * found["area"])
        found["extent"] = sizes / (high - low).prod(axis=1)
        return {name: found[name] for name in SHAPE_3D}
    found["eccentricity"] = np.sqrt(1 - np.where(variances[:, 1] > 0, variances[:, 0] / variances[:, 1], 1))
    found["solidity"] = sizes / _hull_sizes(rows, where[0] - low[rows, 0], where[1], high[:, 0] - low[:, 0])
    if np.isclose(spacing[0], spacing[1], rtol=1e-6, atol=0):  # A perimeter needs square pixels.
        found["perimeter"] = spacing[0] * _perimeters(owners, count)
    return {name: found[name] for name in SHAPE_2D if name in found}


def _perimeters(owners: np.ndarray, count: int) -> np.ndarray:
    """Add up a length for each pixel on an object's border, by its neighbours on that border (Benkrid and Crookes)."""
    ids, width = np.pad(owners, 1).ravel(), owners.shape[1] + 2
    sides, corners = (1, -1, width, -width), (width + 1, width - 1, 1 - width, -1 - width)
    border = np.where(np.any([ids != np.roll(ids, step) for step in sides], axis=0), ids, 0)
    at = np.flatnonzero(border)
    beside, across = (np.sum([border[at + step] == ids[at] for step in steps], axis=0) for steps in (sides, corners))
    lengths = np.zeros((5, 5))  # By the counts of neighbours beside the pixel, and across its corners.
    lengths[2:4, :3], lengths[(0, 1), (2, 3)], lengths[1, 1:3] = 1, np.sqrt(2), (1 + np.sqrt(2)) / 2
    return np.bincount(ids[at], lengths[beside, across], count + 1)[1 : count + 1]


def _hull_sizes(rows: np.ndarray, y: np.ndarray, x: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """Count the pixels in the convex hull of the middles of each object's pixel edges. `y` is from its top."""
    owners = np.repeat(np.arange(len(heights)), 2 * heights + 1)  # All objects in one column, in half pixels.
    tops = np.searchsorted(owners, np.arange(len(heights)))
    middles = np.flatnonzero((np.arange(len(owners)) - tops[owners]) % 2)
    widths = np.ones(len(middles))
    for side in (x, -x):
        ends = np.full(len(owners), np.inf)
        np.minimum.at(ends, (tops[rows] + 2 * y + 1).clip(0, len(owners) - 1), side.astype(float))
        edge = np.minimum.reduce([ends - 0.5, np.roll(ends, 1), np.roll(ends, -1)])
        corners = _convex(np.flatnonzero(np.isfinite(edge)), edge, owners)
        widths -= np.ceil(np.interp(middles, corners, edge[corners]) - 1e-7) if len(corners) else 0
    return np.bincount(owners[middles], widths)


def _convex(corners: np.ndarray, edge: np.ndarray, owners: np.ndarray) -> np.ndarray:
    """Drop the corners that lie behind the line between their neighbours, until none does."""
    while True:
        slopes = np.diff(edge[corners]) / np.diff(corners)
        dents = (slopes[:-1] >= slopes[1:]) & (owners[corners[:-2]] == owners[corners[2:]])
        if not dents.any():
            return corners
        corners = np.delete(corners, np.flatnonzero(dents) + 1)
