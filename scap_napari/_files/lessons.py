"""The teaching file: a `Lesson` as plain JSON."""

import json
import os
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from scap_core import Gates, Params
from scap_napari._clustering.gates import as_gates
from scap_napari._clustering.lesson import Lesson
from scap_napari._files.writing import replacing

FORMAT, VERSION = "scap-teaching", 2
SINCE_VERSION_2: dict[str, Any] = {"params": {}, "batches": False, "markers": {}, "thresholds": None}


def write_lesson(lesson: Lesson, path: Path) -> None:
    with replacing(path) as draft:
        draft.write_text(lesson_text(lesson), encoding="utf-8")


def lesson_text(lesson: Lesson) -> str:
    """Write an entry per line, and an exemplar per line."""
    head = {
        "format": FORMAT,
        "format_version": VERSION,
        "features": list(lesson.values),
        "channels": lesson.channels,
        "pixel_size": lesson.pixel_size,
        "standardize": lesson.standardize,
        "metric": lesson.params.metric,
        "params": changed_params(lesson.params),
        "batches": bool(lesson.batches),
        "classes": lesson.colors,
        "markers": lesson.markers,
        "thresholds": lesson.thresholds and {"columns": lesson.thresholds[0], **vars(lesson.thresholds[1])},
    }
    values = np.where(np.isfinite(lesson.values), lesson.values.to_numpy(), np.array(None)).tolist()
    rows = [[name or None, *row] for name, row in zip(lesson.names, values, strict=True)]
    lines = [f' "{key}": {json.dumps(value, ensure_ascii=False, default=as_plain)},' for key, value in head.items()]
    body = ",\n".join(f"  {json.dumps(row, ensure_ascii=False)}" for row in rows)
    return "\n".join(["{", *lines, ' "exemplars": [', body, " ]", "}\n"])


def as_plain(value: Any) -> Any:
    """For JSON, which takes no NumPy values and no sets."""
    return list(value) if pd.api.types.is_list_like(value) else getattr(value, "item", value.__str__)()


def changed_params(params: Params) -> dict[str, Any]:
    return {name: value for name, value in params.to_dict().items() if value != getattr(Params, name)}


def read_lesson(path: str | os.PathLike[str]) -> Lesson:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"`teaching` is of type {type(path).__name__}. Pass the path of a file from `save_teaching`.")
    remedy = "Choose a file from Save teaching (`save_teaching`)."
    try:
        stored = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise type(error)(f"`teaching`: '{path}' cannot be read ({error.strerror}). {remedy}") from None
    except (ValueError, RecursionError):
        stored = None
    if not isinstance(stored, dict) or stored.get("format") != FORMAT:
        raise ValueError(f"`teaching`: '{path}' is not a teaching file, or only part of one. {remedy}")
    if (version := stored.get("format_version")) not in (1, VERSION):
        raise ValueError(
            f"`teaching`: '{path}' has the format version {version!r}, and this SCAP reads up to {VERSION}. "
            "Update scap-clustering to read a newer file."
        )
    try:
        return _lesson(SINCE_VERSION_2 | stored, Path(path))
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"`teaching`: '{path}' is damaged ({cause}). Save the teaching again.") from None


def _lesson(stored: dict[str, Any], path: Path) -> Lesson:
    features, colors, rows = stored["features"], stored["classes"], stored["exemplars"]
    if not features or not all(isinstance(name, str) for name in features) or len(set(features)) < len(features):
        raise ValueError("its features are not distinct names")
    if any(not isinstance(row, list) or len(row) != 1 + len(features) for row in rows):
        raise ValueError("an exemplar does not have a class and a value per feature")
    names = np.array(["" if row[0] is None else row[0] for row in rows], dtype=object)
    if not colors or set(names) - {""} != set(colors):
        raise ValueError("its classes are not those of its exemplars")
    if not all(re.fullmatch("#[0-9a-fA-F]{6}", color) for color in colors.values()):
        raise ValueError("a colour is not written as #rrggbb")
    if not isinstance(stored["standardize"], bool) or not isinstance(stored["batches"], bool):
        raise ValueError("standardize or batches is neither true nor false")
    channels = None if stored["channels"] is None else tuple(map(str, stored["channels"]))
    size = None if stored["pixel_size"] is None else tuple(map(float, stored["pixel_size"]))
    values = pd.DataFrame(np.array([row[1:] for row in rows], dtype=float), columns=features)
    params = Params.from_dict(stored["params"] | {"metric": stored["metric"]})
    settings = stored["standardize"], params, stored["batches"]
    if levels := stored["thresholds"]:
        arrays = [np.reshape(levels[key], len(levels["columns"])) for key in ("negative", "positive", "unclear")]
        levels = levels["columns"], Gates(arrays[0], arrays[1], arrays[2], float(levels["cofactor"]))
    gates = as_gates(stored["markers"]), levels
    return Lesson(values, names, colors, *settings, channels, size, *gates, str(path.resolve()))
