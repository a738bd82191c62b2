"""Carry names over when a volume turns out to be a time-lapse, or the other way round."""

from __future__ import annotations

import numpy as np
import pandas as pd

from scap_napari._layers.keeping import names_in
from scap_napari._layers.keys import Key, ids_of, is_framed
from scap_napari._layers.wording import counted, warn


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
