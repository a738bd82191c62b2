"""What we remember about a layer while it lives, beyond what its table says."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary

from napari.layers import Labels, Layer

from scap_napari._layers.census import Census


@dataclass(frozen=True)
class Measured:
    """How we measured a Labels layer, to tell when that has to be done again."""

    columns: tuple[Hashable, ...]
    edits: int
    intensity: Any
    framed: bool
    spacing: tuple[float, ...]


@dataclass
class Memory:
    edits: int = 0  # How often a Labels layer's pixels have changed.
    results: int = 0  # How many results have been written.
    measured: Measured | None = None
    censuses: dict[bool, Census] = field(default_factory=dict)  # By whether frames are kept apart.
    classes: set[str] = field(default_factory=set)  # Names that a person gave. They keep their colours.
    own_colors: dict[str, Any] | None = None  # The layer's colours before ours.
    painted_frame: int | None = None
    follows_frames: bool = False


_MEMORIES: WeakKeyDictionary[Layer, Memory] = WeakKeyDictionary()


def memory(layer: Layer) -> Memory:
    if layer not in _MEMORIES:
        _MEMORIES[layer] = Memory()
        if isinstance(layer, Labels):
            layer.events.data.connect(_note_edit)
            layer.events.paint.connect(_note_edit)
    return _MEMORIES[layer]


def _note_edit(event: Any) -> None:
    remembered = memory(event.source)
    remembered.edits += 1
    remembered.censuses = {}  # A new dict: a worker may still be filling the old one.
