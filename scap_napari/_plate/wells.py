"""Which files belong together, and what is in them."""

import glob
import os
import re
from collections import Counter
from dataclasses import dataclass
from functools import reduce
from operator import and_
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile
from skimage.io import imread

from scap_napari._layers.wording import counted, listed, warn


@dataclass(frozen=True)
class Well:
    name: str
    mask: Path
    images: list[Path]  # One with all channels, or one for each.


def find_wells(masks: Any, images: Any) -> list[Well]:
    """Pair two lists by their order, and glob patterns by the files' names."""
    paths = _paths(masks, "masks")
    if isinstance(images, str | os.PathLike):
        stains = _paired(paths, sorted(set(_paths(images, "images")) - set(paths)))
    else:
        stains = [list(map(Path, [one] if isinstance(one, str | os.PathLike) else one)) for one in images]
    if len(stains) != len(paths):
        raise ValueError(f"`masks` has {counted(len(paths), 'file')}, and `images` {len(stains)}. Give one per mask.")
    root = os.path.commonpath([path.absolute().parent for path in paths])
    names = [path.absolute().relative_to(root).with_suffix("").as_posix() for path in paths]
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"`masks` has {listed(twice)} twice. Give each mask once.")
    return list(map(Well, names, paths, stains))


def _paths(files: Any, argument: str) -> list[Path]:
    found = list(map(Path, sorted(glob.glob(str(files))) if isinstance(files, str | os.PathLike) else files))  # noqa: PTH207
    if not found:
        raise ValueError(f"`{argument}` finds no file: '{files}'. Check the folder, and a pattern such as *_mask.tif.")
    return found


def _paired(masks: list[Path], images: list[Path]) -> list[list[Path]]:
    """Compare paths without the words that all masks, or all images, share. So a missing file shifts no other pair.

    A mask gets the image with its words, or else those that go on after them, as the files of channels do.
    """
    words = {path: re.findall(r"[^\W\d_]+|\d+", str(path.with_suffix("")).casefold()) for path in (*masks, *images)}
    shared = [reduce(and_, (Counter(words[path]) for path in paths)) for paths in (masks, images or masks)]
    for own in words.values():
        for word in (shared[0] | shared[1]).elements():
            if word in own:
                own.remove(word)
    found: dict[tuple[str, ...], list[Path]] = {tuple(words[mask]): [] for mask in masks}
    for image in images:
        starts = (tuple(words[image][:length]) for length in range(len(words[image]), -1, -1))
        found.get(next((start for start in starts if start in found), ("",)), []).append(image)
    if len(found) < len(masks) or not any(found.values()):
        raise ValueError("The files' names do not show which of `images` goes with which of `masks`. Name them alike.")
    near = [found[tuple(words[mask])] for mask in masks]
    pairs = [[one for one in own if words[one] == words[mask]] or own for mask, own in zip(masks, near, strict=True)]
    if spare := sorted(set(images).difference(*pairs)):
        warn(f"No mask was found for {listed(path.name for path in spare)}.")
    return pairs


def read_image(path: Path) -> tuple[np.ndarray, list[str]]:
    """Return the pixels, and the channels' names in OME's or ImageJ's metadata."""
    if path.suffix.lower() not in (".tif", ".tiff"):
        return imread(path), []
    with tifffile.TiffFile(path) as file:
        if file.ome_metadata:
            channels = ElementTree.fromstring(file.ome_metadata).iterfind("{*}Image[1]/{*}Pixels/{*}Channel")
            return file.asarray(), [channel.get("Name", "") for channel in channels]
        return file.asarray(), np.ravel((file.imagej_metadata or {}).get("Labels", [])).tolist()
