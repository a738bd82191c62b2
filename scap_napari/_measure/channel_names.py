"""Channels by name: which are the same in two images, and what to call their features.

A feature's column carries the channel's number within its own layer, as in `intensity_mean-2`.
"""

import re
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import pandas as pd
from napari.layers import Layer

from scap_napari._layers.objects import memory, our_measurements
from scap_napari._layers.wording import counted, listed, warn
from scap_napari._measure.intensities import FROM_IMAGE, MEAN, feature_name

Names = tuple[str, ...]
Answers = Mapping[tuple[Names, Names], list[int]]  # How a person has paired channels whose names left doubt.

_DEFAULT_NAME = re.compile(r"^Image( \[\d+\])?$|( \[\d+\])+$")  # napari's name for an array, and its mark of a repeat.
_LETTER = r"[^\W\d_]"


def channel_names(layer: Layer) -> Names | None:
    """Name the channels that we measured a layer in, as their Image layers are called now."""
    if (measured := our_measurements(layer)) is None:
        return None
    return tuple(name for one in measured.sources for name in one.names) or measured.channels


def common_channels(taught: Names | None, fields: Sequence[Names | None]) -> Names:
    """Choose the channels that number a run's features: the teaching's, or those of the first layer with fewest."""
    return min(filter(None, fields), key=len, default=()) if taught is None else taught


def pair_channels(wanted: Names, found: Names, answers: Answers) -> tuple[list[int], bool]:
    """Return where each wanted channel is in `found`, and whether that is certain.

    Names are compared whole, and then without the words that all of an image's channels share, such as its well.
    Channels that are left over are paired in their order. The list is short if `found` runs out.
    """
    if (wanted, found) in answers:
        return answers[wanted, found], True
    if len(set(wanted)) == len(wanted) and sorted(wanted) == sorted(found):
        return [found.index(name) for name in wanted], True
    if len(wanted) == len(found) == 1:  # No other channel shows which words are the well's.
        first, second = _stain_words(wanted[0]), _stain_words(found[0])
        return [0], first <= second or second <= first
    pairs: dict[int, int] = {}
    for spell in (_words, _own_words):
        theirs = spell(found)
        for index, words in enumerate(spell(wanted)):
            same = [other for other, name in enumerate(theirs) if name == words and other not in pairs.values()]
            if words and same and index not in pairs:
                pairs[index] = same[0]
    spare = (other for other in range(len(found)) if other not in pairs.values())
    order = [pairs[index] if index in pairs else next(spare, -1) for index in range(len(wanted))]
    nameless = len(wanted) == len(found) and not any(_own_words(wanted) + _own_words(found))
    return [other for other in order if other >= 0], nameless or len(pairs) == len(wanted)


def channel_order(wanted: Names, found: Names, answers: Answers, source: str, owner: str) -> list[int]:
    """Pair channels for a run. If the names leave doubt, say so, or refuse where their order cannot settle it."""
    order, certain = pair_channels(wanted, found, answers)
    if not certain:
        problem = f"{source} was measured in {_described(wanted)}, but {owner} in {_described(found)}."
        remedy = "Choose the same channels, and give them the same names."
        if len(found) != len(wanted):
            raise ValueError(f"{problem} {remedy}")
        warn(f"{problem} Channels whose names do not match were paired in their order. {remedy}")
    return order


def _described(channels: Names) -> str:
    return counted(len(channels), "channel") + (f" ({listed(channels)})" if any(channels) else " without names")


def renumbered(table: pd.DataFrame, order: Sequence[int], count: int) -> pd.DataFrame:
    """Keep the features of these of a table's `count` channels, numbered in this order."""
    if list(order) == list(range(count)):
        return table
    old = {feature_name(stem, channel, count): (stem, channel) for stem in FROM_IMAGE for channel in range(count)}
    kept = {name: feature_name(stem, order.index(n), len(order)) for name, (stem, n) in old.items() if n in order}
    return table.drop(columns=[name for name in old if name not in kept], errors="ignore").rename(columns=kept)


def aligned_tables(layers: Sequence[Layer], taught: Names | None = None) -> tuple[list[pd.DataFrame], Names]:
    """Return the layers' tables with one numbering of channels, and those channels."""
    fields = [channel_names(layer) for layer in layers]
    wanted = common_channels(taught, fields)
    tables = [layer.features for layer in layers]
    for index, found in enumerate(fields):
        order = pair_channels(wanted, found or (), memory(layers[index]).answers)[0]
        tables[index] = renumbered(tables[index], order, len(found or ()))
    return tables, wanted


def shown_channels(names: Names) -> list[str]:
    """Return a distinct, short title for each channel: "GFP" for "A01 GFP" beside "A01 RFP"."""
    words = [re.split(r"[\s_]+", _DEFAULT_NAME.sub("", name)) for name in names]
    shared = set.intersection(*map(set, words)) if len(names) > 1 else set()
    titles = [" ".join(word for word in own if word not in shared) for own in words]
    return [one if one and titles.count(one) == 1 else f"{one or 'channel'} {n}" for n, one in enumerate(titles)]


def plain_headings(names: Names) -> dict[Hashable, str]:
    """Return a name for each column that comes from a channel: "GFP" for its mean, and "GFP (ring mean)"."""
    return {
        feature_name(stem, number, len(names)): channel if stem == MEAN else f"{channel} ({stem.replace('_', ' ')})"
        for number, channel in enumerate(shown_channels(names) if len(names) > 1 or any(_words(names)) else [])
        for stem in FROM_IMAGE
    }


def with_plain_headings(table: pd.DataFrame, names: Names) -> pd.DataFrame:
    """A heading that another column has already is not used."""
    return table.rename(columns={old: new for old, new in plain_headings(names).items() if new not in table})


def columns_by_title(names: Names) -> dict[Any, Hashable]:
    """Find a column by its plain heading, and a channel's mean by the channel's whole name too."""
    whole = {name: feature_name(MEAN, n, len(names)) for n, name in enumerate(names) if names.count(name) == 1}
    return {**whole, **{title: column for column, title in plain_headings(names).items()}}


def feature_titles(names: Names) -> dict[Hashable, str]:
    """Return what the panel calls the channels' columns. With one channel they need no other name."""
    return plain_headings(names) if len(names) > 1 else {}


def _words(names: Names, pattern: str = rf"{_LETTER}+|\d+") -> list[Counter[str]]:
    return [Counter(re.findall(pattern, _DEFAULT_NAME.sub("", name).casefold())) for name in names]


def _own_words(names: Names) -> list[Counter[str]]:
    """Drop the words that all names share. A word keeps its number, so that "CD3" and "Cy3" do not both become "3"."""
    words = _words(names, rf"{_LETTER}+\d*|\d+")
    shared = Counter({word: min(other[word] for other in words) for own in words for word in own})
    return [own - shared for own in words]


def _stain_words(name: str) -> set[str]:
    """Return the words that may name a stain, such as "gfp" and "cd3". Wells and running numbers are none."""
    return set(_words((name,), rf"{_LETTER}{{3,}}|{_LETTER}{{2}}\d*")[0])
