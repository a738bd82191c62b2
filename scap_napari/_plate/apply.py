"""Go through a plate, one image at a time."""

import hashlib
import json
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from napari.utils import progress as ProgressBar

from scap_core import Cancelled, Finding
from scap_napari._clustering.lesson import UNLIKE, Lesson
from scap_napari._clustering.problem import Objects, Problem, names_of
from scap_napari._clustering.request import Request
from scap_napari._files.lessons import lesson_text, read_lesson
from scap_napari._files.spreadsheet import csv_text, write_csv
from scap_napari._files.writing import replacing
from scap_napari._layers.census import Report, cancellable, part_of, take_census
from scap_napari._layers.columns import CLUSTER, CONFIDENCE
from scap_napari._layers.known import count_table
from scap_napari._layers.wording import counted, held_back, listed, warn
from scap_napari._measure.channel_names import Names, channel_order, pair_channels, with_plain_headings
from scap_napari._measure.channels import Channels
from scap_napari._measure.regions import check_measurable, measure, notice_mask, notice_stack
from scap_napari._plate.wells import Well, find_wells, read_image

FINISHED, FINISHED_VERSION = ".scap-finished", 1  # A folder with a file per image. Another version's are made again.
OUTCOMES = {"failed": "failed", "unlike": "did not fit the teaching", "warning": "got a warning"}
Files = str | os.PathLike[str] | Sequence[Any]


def apply_teaching(
    teaching: str | os.PathLike[str],
    masks: Files,
    images: Files,
    output: str | os.PathLike[str],
    channels: Sequence[str] | None = None,
    *,
    progress: Callable[[float, str], object] | bool | None = None,
) -> pd.DataFrame:
    """Name the objects in many images from a teaching, with one image in memory at a time. It needs no window.

    Writes objects.csv, counts.csv and problems.csv. A file that fails is reported and left out. Called again, it skips
    the images that are finished, unless they or the teaching have changed.

    Parameters
    ----------
    teaching : str or path
        A file from `save_teaching`. The images are taken to have its pixel size.
    masks, images : two lists of paths, or two glob patterns
        Lists go pair by pair, and patterns by the files' names. An image may be several files, one per channel.
    output : str or path
        The folder to write into.
    channels : list of str, optional
        The channels' names, where the files have none.
    progress : callable or bool, optional
        Called with (fraction, message); returning False cancels. False hides the terminal's bar.

    Returns
    -------
    pandas.DataFrame
        The counts: a row per mask, and a column per class. Objects that fit no class count as "new_0".
    """
    lesson, wells = read_lesson(teaching), find_wells(masks, images)
    names = (channels,) if isinstance(channels, str) else tuple(map(str, () if channels is None else channels))
    if callable(progress) or progress is False:
        return run_plate(lesson, wells, Path(output), names, cancellable(progress))
    with ProgressBar(total=len(wells), unit="image") as bar:
        return run_plate(lesson, wells, Path(output), names, lambda done, _: bar.update(int(done * len(wells)) - bar.n))


def run_plate(lesson: Lesson, wells: list[Well], output: Path, channels: Names, report: Report) -> pd.DataFrame:
    (output / FINISHED).mkdir(parents=True, exist_ok=True)
    rule = _digest([lesson_text(lesson), channels])
    counts, problems, header = {}, [], ""
    with replacing(output / "objects.csv") as draft, draft.open("w", encoding="utf-8-sig", newline="") as objects:
        for index, well in enumerate(wells):
            title = f"image {index + 1} of {len(wells)}, {well.name}"
            step = part_of(report, index / len(wells), 1 / len(wells), title)
            step(0, "")
            try:
                done = _finished(well, lesson, channels, rule, output / FINISHED, step)
                if header and done["rows"] and done["header"] != header:
                    raise ValueError("It has other channels or axes than the images before it.")
            except Cancelled:
                raise
            except Exception as error:  # A damaged file fails anywhere in its reader.
                problems.append((well.name, "failed", str(error) or type(error).__name__))
                continue
            if done["rows"]:
                objects.write(done["rows"] if header else done["header"] + done["rows"])
                header = done["header"]
            counts[well.name] = done["counts"]
            problems += [(well.name, outcome, message) for outcome, message in done["problems"]]
        report(1, "writing the tables")
        if not counts:
            raise ValueError(f"None of the images could be used. With '{problems[0][0]}': {problems[0][2]}")
        objects.write("" if header else f"image,label,{CLUSTER}\r\n")
    new = [new_class(lesson)] if any(new_class(lesson) in row for row in counts.values()) else []
    table = count_table(list(counts), list(counts.values()), [*(lesson.colors | lesson.markers), *new])
    noted = pd.DataFrame(problems, columns=["image", "outcome", "message"])
    for name, content in (("counts.csv", table.reset_index(allow_duplicates=True)), ("problems.csv", noted)):
        with replacing(output / name) as draft:
            write_csv(content, draft)
    for outcome, rows in reversed(list(noted.groupby("outcome"))):  # Failures last: the panel shows that on top.
        which, first = rows["image"].unique(), rows["message"].iloc[0]
        warn(f"{counted(len(which), 'image')} {OUTCOMES[outcome]}: {listed(which)}. First in problems.csv: {first}")
    return table


def _finished(well: Well, lesson: Lesson, channels: Names, rule: str, folder: Path, report: Report) -> dict[str, Any]:
    """Return an image's part of the tables. That of an earlier call serves if it was made from the same things."""
    files = [(str(path.resolve()), path.stat().st_size, path.stat().st_mtime_ns) for path in (well.mask, *well.images)]
    path, made_from = folder / _digest(well.name), _digest([FINISHED_VERSION, rule, files])
    with suppress(OSError, ValueError):
        if (done := json.loads(path.read_bytes()))["made_from"] == made_from:
            return done
    with held_back() as warnings:
        table, findings = name_objects(well, lesson, channels, report)
    problems = [("warning", message) for message in warnings]
    problems += [("unlike" if one.kind == UNLIKE else "warning", one.message) for one in findings]
    header, _, rows = csv_text(table).partition("\r\n")
    done = {"made_from": made_from, "problems": problems, "counts": table[CLUSTER].value_counts().to_dict()}
    done |= {"header": header + "\r\n", "rows": rows}
    with replacing(path) as draft:
        draft.write_text(json.dumps(done))
    return done


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()


def new_class(lesson: Lesson) -> str:
    """One image's new clusters are not another's, so all objects that fit no class share one name."""
    return next(name for number in count() if (name := f"new_{number}") not in (*lesson.colors, *lesson.markers))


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
    settings: dict[str, Any] = {name: getattr(lesson, name) for name in ("params", "standardize", "batches", "markers")}
    problem = Problem([Objects(table, owner, None)], [], None, Request(**settings, lesson=lesson), wanted)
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
