"""Name the objects of one pair of files."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from scap_core import Finding
from scap_napari._clustering.lesson import Lesson
from scap_napari._clustering.problem import Objects, Problem, names_of
from scap_napari._clustering.request import Request
from scap_napari._layers.census import Report, part_of, take_census
from scap_napari._layers.columns import CLUSTER, CONFIDENCE
from scap_napari._measure.channel_names import Names, channel_order, pair_channels, with_plain_headings
from scap_napari._measure.channels import Channels
from scap_napari._measure.regions import check_measurable, measure, notice_mask, notice_stack
from scap_napari._plate.wells import Well, read_image


def new_class(lesson: Lesson) -> str:
    """One image's new clusters are not another's, so all objects that fit no class share one name."""
    return next(name for number in range(len(lesson.colors) + 1) if (name := f"new_{number}") not in lesson.colors)


def name_objects(well: Well, lesson: Lesson, channels: Names, report: Report) -> tuple[pd.DataFrame, Sequence[Finding]]:
    """Return a row per object, as `cluster_layer` would name it on a layer with the taught layer's `scale`."""
    owner, mask = f"'{well.name}'", read_image(well.mask)[0]
    n_axes = len(lesson.pixel_size) if lesson.pixel_size else mask.ndim
    if (mask.dtype.kind == "f" and (mask % 1).any()) or not 0 <= mask.ndim - n_axes <= 1:
        raise ValueError(f"'{well.mask.name}' is no mask of whole numbers with {n_axes} axes. Check `masks`.")
    framed = mask.ndim > n_axes
    check_measurable(mask, framed, owner)
    planes, found = _channels(well, mask.shape, lesson.channels or (), channels)
    wanted = found if lesson.channels is None else lesson.channels
    order = channel_order(wanted, found, {}, "`teaching`", owner)
    census = take_census(mask, framed, part_of(report, 0, 0.1))
    if not len(census.keys):
        return pd.DataFrame(columns=[CLUSTER]), ()
    notice_mask(mask, census, owner)
    notice_stack(mask, census, owner)
    spacing = np.r_[[1.0] * framed, lesson.pixel_size or [1.0] * n_axes]
    sources = [Channels(planes[index], None, (1.0,) * mask.ndim, (0.0,) * mask.ndim) for index in order]
    table = measure(mask, sources, spacing, census, part_of(report, 0.1, 0.3))
    request = Request(lesson.params, standardize=lesson.standardize, lesson=lesson, batches=lesson.batches)
    problem = Problem([Objects(table, owner, None)], [], None, request, wanted)
    whole = problem.solve(part_of(report, 0.4, 0.6))
    names, rows = names_of(whole)[: problem.n_objects], np.flatnonzero(problem.used[: len(table)])
    result = {CLUSTER: np.where(names == "", new_class(lesson), names), CONFIDENCE: whole.confidence[: len(rows)]}
    places = pd.DataFrame(dict(zip("xyz"[:n_axes], (census.centres * spacing).T[::-1], strict=False)))
    ids, values = table.iloc[:, : 1 + framed], table.iloc[:, 1 + framed :]
    parts = [pd.Series(well.name, table.index, name="image"), ids, pd.DataFrame(result, rows), places, values]
    return with_plain_headings(pd.concat(parts, axis=1), wanted), problem.findings(whole)


def _channels(well: Well, shape: tuple[int, ...], taught: Names, given: Names) -> tuple[list[np.ndarray], Names]:
    """The files' own names for their channels count if they are the taught ones, or if no others are given."""
    if not well.images:
        raise ValueError(f"No image goes with '{well.mask.name}'. Check that it is there, and named like the others.")
    planes, names = [], []
    for path in well.images:
        array, stated = read_image(path)
        axes = [axis for axis in (array.ndim - 1, *range(array.ndim)) if tuple(np.delete(array.shape, axis)) == shape]
        if array.shape != shape and not axes:
            raise ValueError(f"'{path.name}' has the shape {array.shape}, and its mask {shape}. Check the pair.")
        stack = np.moveaxis(array, axes[0], 0) if axes else array[None]
        planes += list(stack)
        names += stated if len(stated) == len(stack) else [path.stem * (len(well.images) > 1)] * len(stack)
    if not given or (any(names) and pair_channels(taught, tuple(names), {})[1]):
        return planes, tuple(names)
    if len(given) != len(names):
        raise ValueError(f"`channels` has {len(given)} names, but '{well.name}' has {len(names)} channels. Name each.")
    return planes, given
