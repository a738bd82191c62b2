"""What we remember about a layer while it lives, beyond what its table says."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary

from napari.layers import Labels, Layer

from scap_napari._layers.census import Census, checksum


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
