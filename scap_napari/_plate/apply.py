"""Go through a plate, one image at a time."""

import hashlib
import json
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
from napari.utils import progress as ProgressBar

from scap_core import Cancelled
from scap_napari._clustering.lesson import UNLIKE, Lesson
from scap_napari._files.lessons import lesson_text, read_lesson
from scap_napari._files.spreadsheet import csv_text, write_csv
from scap_napari._files.writing import replacing
from scap_napari._layers.census import Report, cancellable, part_of
from scap_napari._layers.columns import CLUSTER
from scap_napari._layers.known import count_table
from scap_napari._layers.wording import counted, held_back, listed, warn
from scap_napari._measure.channel_names import Names
from scap_napari._plate.naming import name_objects, new_class
from scap_napari._plate.wells import Well, find_wells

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
    table = count_table(list(counts), list(counts.values()), [*lesson.colors, *new])
    noted = pd.DataFrame(problems, columns=["image", "outcome", "message"])
    for name, content in (("counts.csv", table.reset_index(allow_duplicates=True)), ("problems.csv", noted)):
        with replacing(output / name) as draft:
            write_csv(content, draft)
    for outcome, rows in noted.groupby("outcome"):
        which, first = rows["image"].unique(), rows["message"].iloc[0]
        warn(f"{counted(len(which), 'image')} {OUTCOMES[outcome]}: {listed(which)}. See problems.csv. {first}")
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
