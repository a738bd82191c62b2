"""Keep a person's names on their objects, whatever else happens to the table or to the objects.

napari's events only make us take notes. `settle` then puts the names where they belong, so we never write to a layer
while another plugin is halfway through changing it.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from napari.layers import Labels, Layer

from scap_napari._layers import objects
from scap_napari._layers.columns import ASSIGNED, CLUSTER, text_column
from scap_napari._layers.keys import NO_OBJECT, Key, find_rows, id_columns, ids_of, is_framed
from scap_napari._layers.objects import called, can_locate, keys_of, measurements_of, memory, our_measurements
from scap_napari._layers.paint import paint
from scap_napari._layers.sight import Sight
from scap_napari._layers.tables import clear_clusters, with_names, write_table
from scap_napari._layers.wording import counted, listed, warn


@dataclass
class _Notes:
    """The last table whose names were on the right objects, and those objects."""

    table: pd.DataFrame
    sight: Sight
    overtaken: bool = False  # The layer has since been given other objects, or a table that lacks names.
    waiting: list[tuple[Sight, pd.Series]] = field(default_factory=list)  # Names whose objects are gone.
    # When others' measurements came: the objects, those measurements, and the whole table.
    described: tuple[Sight, pd.DataFrame, pd.DataFrame] | None = None


_NOTES: WeakKeyDictionary[Layer, _Notes] = WeakKeyDictionary()


def watch(layer: Layer) -> None:
    """Start to take notes on a layer, if we do not yet."""
    if layer not in _NOTES:
        _NOTES[layer] = _Notes(layer.features, Sight(layer))
        for name in ("data", "features", "properties"):
            if name in layer.events:
                layer.events[name].connect(_on_change)


def settle(layers: Sequence[Layer], *, thorough: bool = True) -> list[str]:
    """Put the names back on their objects, and return what the person should be told.

    Unless `thorough`, a label image is read only if that is quick or it was replaced.
    """
    return [message for layer in layers for message in _settle(layer, thorough)]


def _settle(layer: Layer, thorough: bool) -> list[str]:
    watch(layer)
    if thorough:
        objects.look_for_edits(layer)
    notes, messages = _NOTES[layer], []
    if notes.overtaken or not notes.sight.is_current(layer):
        if not (thorough or notes.overtaken or can_locate(layer)):
            return []
        if notes.waiting or CLUSTER in layer.features or any(text_column(notes.table, ASSIGNED)):
            messages = _put_back(layer, notes)
    notes.table, notes.sight, notes.overtaken = layer.features, Sight(layer), False
    if isinstance(layer, Labels) and len(layer.features):
        if objects.is_small(layer):  # Painting overwrites the pixels, so they have to be read before it.
            with suppress(ValueError):  # A table that cannot be matched is reported when it is used.
                notes.sight.census(is_framed(keys_of(layer)))
        ours = measured.columns if (measured := our_measurements(layer)) else ()
        theirs = [name for name in measurements_of(layer) if name not in ours]
        values = layer.features[theirs].dropna(how="all")
        if notes.described is None or not values.equals(notes.described[1]):
            notes.described = notes.sight, values, layer.features.copy()
    return messages


def outdated(layers: Sequence[Layer]) -> list[str]:
    """Say so if objects of settled layers have changed under measurements that we cannot make again."""
    return [
        f"The segmentation of {called(layer)} has changed since its table was made, and SCAP does not measure over "
        "columns that you brought. Make the table again, or empty it to have the objects measured."
        for layer in layers
        if _is_outdated(layer)
    ]


def _is_outdated(layer: Layer) -> bool:
    notes = _NOTES[layer]
    if notes.described is None or notes.described[1].empty or not len(layer.features):
        return False
    then, values, table = notes.described
    if then.is_current(layer):
        return False
    if can_locate(layer):
        before, now = then.keys_of(table)[values.index], keys_of(layer)[values.index]
        old, new = (one.census(is_framed(now)) for one in (then, notes.sight))
        same_places = np.allclose(old.locate(before)[0], new.locate(now)[0], atol=1e-6, rtol=0, equal_nan=True)
        if same_places and old.shapes() == new.shapes():
            notes.described = notes.sight, values, layer.features.copy()  # Spares the next run this comparison.
            return False
    return True


def names_in(table: pd.DataFrame, keys: pd.MultiIndex) -> pd.Series:
    """Return the assignments, by key."""
    names = text_column(table, ASSIGNED)
    named = (names != "") & (ids_of(keys) != NO_OBJECT)
    return pd.Series(names[named], index=keys[named], dtype=object)


def note_saved(layer: Layer, table: pd.DataFrame) -> None:
    """Remember that a file holds the names in this table of the layer's."""
    memory(layer).saved_names = list(text_column(table, ASSIGNED))


def unsaved_names(layer: Layer) -> int:
    """Count the names that are not as they were last exported or loaded."""
    pairs = zip_longest(text_column(layer.features, ASSIGNED), memory(layer).saved_names)
    return sum(bool(name) and name != saved for name, saved in pairs)


def _on_change(event: Any) -> None:
    layer = event.source
    notes = _NOTES[layer]
    if notes.overtaken:
        return
    if isinstance(layer, Labels):
        in_place, sight = event.type != "data", notes.sight
    else:
        sight = Sight(layer)
        if len(sight.positions) != len(layer.features):  # napari is halfway through a change.
            return
        in_place = notes.sight.is_current(layer) or (
            not notes.waiting and _named_places(notes.table, notes.sight) == _named_places(layer.features, sight)
        )
    if in_place and (memory(layer).writing or not _drops_names(notes.table, layer.features)):
        notes.table, notes.sight = layer.features, sight
    else:
        notes.table, notes.overtaken = notes.table.copy(), True


def _drops_names(old: pd.DataFrame, new: pd.DataFrame) -> bool:
    """Tell a tool that overlooked names from a script that takes them off, which changes nothing else."""
    fewer = (text_column(new, ASSIGNED) != "").sum() < (text_column(old, ASSIGNED) != "").sum()
    return fewer and not (ASSIGNED in new and _but_names(new).equals(_but_names(old)))


def _named_places(table: pd.DataFrame, sight: Sight) -> list[tuple[str, bytes]]:
    return [(name, sight.positions[row].tobytes()) for row, name in enumerate(text_column(table, ASSIGNED)) if name]


def _put_back(layer: Layer, notes: _Notes) -> list[str]:
    old = names_in(notes.table, notes.sight.keys_of(notes.table))
    table = layer.features.copy()
    keys = keys_of(layer)
    shown = names_in(table, keys)
    names = dict(shown[shown != old.reindex(shown.index)].items())  # Those given since, to today's objects.
    waiting, moved, lost = [], 0, old[:0]
    for sight, group in [(notes.sight, old), *notes.waiting]:
        placed = np.zeros(len(group), dtype=bool)
        if len(group) and (not len(keys) or is_framed(keys) == is_framed(group.index)):
            now = sight.follow(group.index, layer, may_have_moved=group is old)
            placed = ids_of(now) != NO_OBJECT
            names = dict(zip(now[placed], group[placed], strict=True)) | names
            moved += sum(shown.get(key) != names[key] for key in now[placed & (ids_of(now) != ids_of(group.index))])
        waiting += [] if placed.all() else [(sight, group[~placed])]
        lost = group[~placed] if group is old else lost
    if isinstance(layer, Labels) and CLUSTER in table and _but_names(table).equals(_but_names(notes.table)):
        keys = _move_rows(table, keys, notes.sight, layer)
    if ASSIGNED in table or names:
        table[ASSIGNED] = ""
    if names:
        table = with_names(layer, table, keys, pd.Series(names))
    notes.waiting = waiting
    if not table.equals(layer.features):
        write_table(layer, table)
        paint([layer])
    changed = f"The {'segmentation' if isinstance(layer, Labels) else 'objects'} of {called(layer)} changed"
    messages = [f"{changed}: {counted(moved, 'name')} went to the objects at the same places."] if moved else []
    if not moved and len(old) > len(lost) and _is_resegmented(layer, notes.sight, is_framed(old.index)):
        messages.append(f"{changed}. Its names stay on the objects at the same places: check that they still fit.")
    if len(lost):
        if notes.sight.is_current(layer):
            changed = f"Only one of the old and the new table of {called(layer)} has frames"
        messages.append(
            f"{changed}, and {counted(len(lost), 'name')} can no longer be placed ({listed(lost.unique())}). "
            "A name returns if its object does, while napari is open. Otherwise assign it again."
        )
    return messages


def _is_resegmented(layer: Layer, then: Sight, framed: bool) -> bool:
    now = Sight(layer)
    return then.pixels is not now.pixels and then.census(framed).shapes() != now.census(framed).shapes()


def _but_names(table: pd.DataFrame) -> pd.DataFrame:
    return table.drop(columns=ASSIGNED, errors="ignore")


def _move_rows(table: pd.DataFrame, keys: pd.MultiIndex, then: Sight, layer: Labels) -> pd.MultiIndex:
    """Let the rows of a table that we clustered follow objects that were renumbered. Returns their keys."""
    now = then.follow(keys, layer)
    gone = ids_of(now) == NO_OBJECT
    clear_clusters(table, gone)
    if (ids_of(now) == ids_of(keys))[~gone].all():
        return keys
    unused = gone & (find_rows(Sight(layer).census(is_framed(keys)).keys, keys) < 0)
    for name in id_columns(table, keys):
        table[name] = np.where(unused, ids_of(keys), ids_of(now))
    return then.keys_of(table)


def reframed(table: pd.DataFrame, keys: pd.MultiIndex, wanted: pd.MultiIndex, by_frame: dict[Key, str]) -> np.ndarray:
    """Return a name for each wanted object. `by_frame` has the frames in which a volume's names were given."""
    names = names_in(table, keys)
    if is_framed(keys):
        by_frame.clear()
        by_frame.update(names.items())
        agreed = _agreed(by_frame)
        if disputed := sum(name == "" for name in agreed.values()):
            warn(f"{counted(disputed, 'id')} had different names in different frames. Those return with the frames.")
        return np.array([agreed.get(label, "") for label in ids_of(wanted)], dtype=object)
    whole, agreed = dict(zip(ids_of(names.index), names, strict=True)), _agreed(by_frame)
    placed = {label for label, name in agreed.items() if whole.get(label, "") == name}
    found = [by_frame.get(key, "") if key[1] in placed else whole.get(key[1], "") for key in wanted]
    if spread := (pd.Series(ids_of(wanted)).value_counts().reindex(list(set(whole) - placed)) > 1).sum():
        warn(
            f"The names of {counted(spread, 'id')}, given before the first axis was time, now stand in "
            "every frame. If an id is another object in each frame, unassign the wrong ones."
        )
    return np.array(found, dtype=object)


def _agreed(by_frame: dict[Key, str]) -> dict[int, str]:
    """Return each id's name, or "" if its frames disagree."""
    agreed: dict[int, str] = {}
    for (_, label), name in by_frame.items():
        agreed[label] = name if agreed.get(label, name) == name else ""
    return agreed
