"""Read layers: their objects, where those are, and what we remember about them beyond their tables."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from napari.layers import Image, Labels, Layer, Points, Shapes, Surface, Tracks, Vectors

from scap_napari._layers.census import BLOCK_SIZE, Census, checksum, take_census
from scap_napari._layers.columns import measurement_columns
from scap_napari._layers.keys import frame_column, ids_of, is_framed, label_keys, row_keys

HELPER = "scap_helper"  # The metadata key that marks our own rings and arrows.
ROLES = "scap_roles"  # The metadata key of {column: role}.
LayerData = tuple[Any, dict[str, Any], str]
TIME_AXES = ("t", "time", "frame")


@dataclass(frozen=True)
class Measured:
    """How we measured a Labels layer, to tell when that has to be done again."""

    columns: tuple[Hashable, ...]
    framed: bool
    images: tuple[Any, ...] | None = None  # Image layers or arrays. None for columns that came back from a file.
    state: object = None  # Equal for as long as measuring would give the same values.
    sources: tuple[Any, ...] = ()  # Each image's `Channels`. `state` knows their arrays by address.
    channels: tuple[str, ...] | None = None  # Their names then, or those in the file.
    pixel_size: tuple[float, ...] | None = None
    is_mask: bool = False  # Its few ids each cover many separate regions.


@dataclass
class Memory:
    edits: int = 0  # How often a Labels layer's pixels have changed.
    undone: int = 0  # How many strokes napari could redo.
    checksum: int | None = None
    writing: bool = False  # We are setting its table.
    results: int = 0  # How many results have been written.
    measured: Measured | None = None
    censuses: dict[bool, Census] = field(default_factory=dict)  # By whether frames are kept apart.
    classes: set[str] = field(default_factory=set)  # Names that a person gave. They keep their colours.
    by_frame: dict[tuple[int, int], str] = field(default_factory=dict)  # Where names in a volume were given.
    saved_names: list[str] = field(default_factory=list)  # The assignments, row by row, when a file last had them.
    answers: dict[Any, list[int]] = field(default_factory=dict)  # How a person has paired its channels with others.
    own_colors: dict[str, Any] | None = None  # The layer's colours before ours.
    painted: tuple[Any, object] | None = None  # The colormap that we gave it, and what that was made from.
    painted_frame: int | None = None
    follows_frames: bool = False


_MEMORIES: WeakKeyDictionary[Layer, Memory] = WeakKeyDictionary()


def memory(layer: Layer) -> Memory:
    if layer not in _MEMORIES:
        _MEMORIES[layer] = Memory()
        if isinstance(layer, Labels):
            layer.events.data.connect(_on_edit, position="first")
            layer.events.paint.connect(_on_edit, position="first")
    remembered = _MEMORIES[layer]
    # napari's undo and redo send no event. Should it rename this list, `look_for_edits` still sees them.
    if (undone := len(getattr(layer, "_redo_history", ()))) != remembered.undone:
        remembered.undone = undone
        _note_edit(remembered)
    return remembered


def look_for_edits(layer: Layer) -> None:
    """Notice pixels that a script has written to."""
    if isinstance(layer, Labels):
        remembered, now = memory(layer), checksum(layer.data[0] if layer.multiscale else layer.data)
        if now != remembered.checksum and (remembered.checksum is not None or remembered.censuses):
            _note_edit(remembered)
        remembered.checksum = now


def our_measurements(layer: Layer) -> Measured | None:
    """Say how we measured a layer, unless its table has been replaced since."""
    measured = memory(layer).measured
    return measured if measured and all(name in layer.features for name in measured.columns) else None


def measured_in(layer: Layer) -> set[int]:
    """Return the `id` of each image or array that we measured a layer in."""
    return set(map(id, getattr(our_measurements(layer), "images", None) or ()))


def _on_edit(event: Any) -> None:
    _note_edit(memory(event.source))


def _note_edit(remembered: Memory) -> None:
    remembered.edits += 1
    remembered.censuses = {}  # A new dict: a worker may still be filling the old one.


def unwrapped(thing: Any) -> Any:
    """Look through the proxy that napari hands to plugins, which is a new object at every access."""
    return getattr(thing, "__wrapped__", thing)


def has_table(layer: object) -> bool:
    return isinstance(layer, Labels | Points | Shapes | Surface | Tracks | Vectors) and HELPER not in layer.metadata


def as_layers(layer: Layer | Sequence[Layer]) -> list[Layer]:
    """Check the public `layer` argument."""
    several = isinstance(layer, Sequence | set) or hasattr(layer, "active")  # `viewer.layers.selection`
    layers = [unwrapped(one) for one in (layer if several and not isinstance(layer, str) else [layer])]
    if not layers:
        raise ValueError("`layer` is empty. Pass a layer, or a list of layers.")
    for one in layers:
        if not has_table(one):
            raise TypeError(
                f"`layer` is of type {type(one).__name__}, which has no feature table. "
                "Pass a Points, Labels, Shapes, Tracks, Vectors or Surface layer, or a list of them."
                + (" If it is a segmentation, open it as Labels." if isinstance(one, Image) else "")
            )
    return list(dict.fromkeys(layers))


def roles_of(layers: Sequence[Layer]) -> dict[Hashable, str]:
    """Return what the columns that were loaded into these layers are taken for."""
    return {name: role for layer in layers for name, role in layer.metadata.get(ROLES, {}).items()}


def measurements_of(layer: Layer) -> list[Hashable]:
    """List the columns that a layer is clustered by, unless the user says otherwise."""
    return measurement_columns([layer.features], roles_of([layer]))


def called(layer: Layer) -> str:
    return f"the layer '{layer.name}'"


def pixels_of(layer: Layer) -> Any:
    """Return an Image or Labels layer's array at full resolution, without reading it."""
    return layer.data[0] if layer.multiscale else layer.data


def is_small(layer: Labels) -> bool:
    """Say whether a label image can be searched without a pause that a person would notice."""
    return math.prod(pixels_of(layer).shape) <= 4 * BLOCK_SIZE


def census_of(layer: Labels, framed: bool) -> Census:
    censuses = memory(layer).censuses
    if framed not in censuses:
        censuses[framed] = take_census(pixels_of(layer), framed)
    return censuses[framed]


def keys_of(layer: Layer) -> pd.MultiIndex:
    """Return the key of each row of a layer's table."""
    if not isinstance(layer, Labels):
        return row_keys(len(layer.features))
    return label_keys(layer.features, layer.ndim, lambda: ids_of(census_of(layer, False).keys), called(layer))


def looks_like_time_lapse(layer: Layer) -> bool:
    """Guess whether the first axis is time. Three unnamed axes are taken for a volume."""
    if isinstance(layer, Tracks):
        return True
    if isinstance(layer, Labels) and frame_column(layer.features, layer.ndim) is not None:
        return True
    return layer.ndim > 3 or (layer.ndim == 3 and str(layer.axis_labels[0]).lower() in TIME_AXES)


def positions_of(layer: Layer) -> np.ndarray:
    """Return a position per row, in data coordinates, for any layer but Labels."""
    if isinstance(layer, Shapes):
        positions = np.array([vertices.mean(axis=0) for vertices in layer.data]).reshape(-1, layer.ndim)
    elif isinstance(layer, Surface):
        positions = np.pad(layer.vertices, ((0, 0), (layer.ndim - layer.vertices.shape[1], 0)))
    elif isinstance(layer, Tracks):
        positions = layer.data[:, 1:]
    elif isinstance(layer, Vectors):
        positions = layer.data[:, 0]
    else:
        positions = layer.data
    return np.array(positions, dtype=float)


def transform_of(layer: Layer) -> np.ndarray:
    """Return the layer's whole transform: a row per data axis, and then the origin."""
    origin = np.array(layer.data_to_world(np.zeros(layer.ndim)))
    return np.array([*(layer.data_to_world(step) - origin for step in np.eye(layer.ndim)), origin])


def to_world(positions: np.ndarray, transform: np.ndarray) -> np.ndarray:
    return positions @ transform[:-1] + transform[-1]


def to_data(positions: np.ndarray, transform: np.ndarray) -> np.ndarray:
    return (positions - transform[-1]) @ np.linalg.pinv(transform[:-1])


def spacing_of(transform: np.ndarray) -> np.ndarray:
    """Return the length, in world units, of one step along each data axis."""
    return np.linalg.norm(transform[:-1], axis=1)


def can_locate(layer: Layer) -> bool:
    """Say whether `locate` answers at once."""
    return not isinstance(layer, Labels) or is_small(layer) or is_framed(keys_of(layer)) in memory(layer).censuses


def locate(layer: Layer, keys: pd.MultiIndex) -> tuple[np.ndarray, np.ndarray]:
    """Return the objects' centres and widths in world units. A width is 0 where objects have no size."""
    transform = transform_of(layer)
    if isinstance(layer, Labels):
        centres, boxes = census_of(layer, is_framed(keys)).locate(keys)
    else:
        rows = ids_of(keys) - 1
        centres = positions_of(layer)[rows]
        boxes = np.zeros_like(centres)
        if isinstance(layer, Points):
            boxes += layer.size[rows, None]
        elif isinstance(layer, Shapes):
            shapes = layer.data
            boxes += np.array([np.ptp(shapes[row], axis=0) for row in rows]).reshape(boxes.shape)
    return to_world(centres, transform), (boxes * spacing_of(transform))[:, -2:].max(axis=1)
