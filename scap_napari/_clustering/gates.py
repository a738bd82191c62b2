"""Gates such as "CD3+ CD8-", which name classes by their channels."""

import re
from collections.abc import Collection, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from scap_core import Gates, Markers
from scap_napari._layers.known import as_list
from scap_napari._layers.wording import listed
from scap_napari._measure.channel_names import Names, columns_by_title, shown_channels
from scap_napari._measure.regions import is_from_image

_TERM = re.compile(r"([^\s,;].*?)\s*(\+|[-\u2212\u2013](?=[\s,;]|$)|[,;]|$)")  # The hyphen of "E-cadherin" is no sign.
Types = dict[str, dict[Hashable, int]]
Thresholds = tuple[list[Any], Gates]  # With their columns.


def as_gates(markers: Any) -> dict[str, str]:
    """Check the public argument. A gate may also be a list of its terms."""
    if not isinstance(markers, Mapping):
        raise TypeError(f"`markers` is of type {type(markers).__name__}. Pass a dict such as {{'T': 'CD3+ CD20-'}}.")
    return {str(name): ", ".join(map(str, as_list(gate))) for name, gate in markers.items()}


def signs_of(markers: Mapping[str, str], columns: Collection[Hashable], channels: Names) -> Types:
    """Return for each class the columns that must be high (1) or low (-1)."""
    titles = {title: one for title, one in columns_by_title(channels).items() if one in columns}
    exact = titles | {str(column): column for column in columns}
    loose = {str(title).casefold(): column for title, column in exact.items()}
    types: Types = {name: {} for name in markers}
    for name, gate in markers.items():
        for title, mark in _TERM.findall(gate) or [("", "")]:
            if (column := exact.get(title, loose.get(title.casefold()))) is None:
                others = [column for column in columns if not is_from_image(column)]
                choices = listed(dict.fromkeys([*shown_channels(channels), *others]))
                raise ValueError(f"The gate of '{name}' names '{title}'. Write + or - after any of {choices}.")
            if types[name].setdefault(column, sign := 1 if mark in "+,;" else -1) != sign:
                raise ValueError(f"The gate of '{name}' has '{title}' with both signs. Keep one.")
    if twins := [name for name in types if list(types.values()).count(types[name]) > 1]:
        raise ValueError(f"{listed(twins)} have the same gate. Add a channel that tells them apart.")
    return types


def gated(types: Types, values: pd.DataFrame, n_objects: int, taught: Thresholds | None) -> Markers:
    """Gate the rows of `values`. The thresholds are a teaching's if it has these columns, or else the objects' own."""
    columns = sorted({column for signs in types.values() for column in signs}, key=str)
    if flat := [name for name in types if not set(types[name]) <= set(values)]:
        raise ValueError(f"The gate of '{flat[0]}' names a channel with one value, or mostly gaps. Take it out.")
    filled = values[columns].where(values[columns].abs() < np.inf).pipe(lambda x: x.fillna(x.median())).to_numpy()
    if taught and set(columns) <= set(taught[0]):
        at, kept = list(map(taught[0].index, columns)), taught[1]
        gates = Gates(kept.negative[at], kept.positive[at], kept.unclear[at], kept.cofactor)
    else:
        gates = Gates.fit(filled[:n_objects], raw=all(map(is_from_image, columns)))
    # The core lets a faint stain count for something. Here a person has seen the threshold, so below it is nothing.
    positive = np.where(filled < gates.thresholds, filled.min(axis=0).clip(max=0), filled)
    return Markers(positive, columns, types, gates=gates)


def renamed_gates(markers: Mapping[str, str], old: str, new: str) -> dict[str, str]:
    if old != new and {old, new} <= set(markers):
        raise ValueError(f"'{old}' and '{new}' each have a gate. To merge them, write one gate that fits both.")
    return {new if name == old else name: gate for name, gate in markers.items()}
