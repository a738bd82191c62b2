"""Choose a colour per cluster, so that as little as possible changes from one run to the next."""

from __future__ import annotations

import colorsys
import itertools
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.colors import to_hex
from napari.layers import Layer
from napari.utils.colormaps.standardize_color import transform_color

from scap_napari._layers.memory import memory

COLORS = "scap_colors"  # The metadata key of {name: colour}.
NO_CLUSTER = "#9a9a9a"
# Okabe and Ito's colours for colour-blind readers come first. None is dark or grey: they lie over micrographs.
PALETTE = (
    *("#56b4e9", "#e69f00", "#009e73", "#cc79a7", "#f0e442", "#d55e00", "#0072b2"),
    *("#9b6bff", "#a6e05a", "#ff4f81", "#5ff0dc", "#ffc9a3", "#c9b8ff", "#8f9b1f"),
)
GOLDEN = 0.6180339887  # Hues this far apart never bunch up.


def colors_of(layers: Sequence[Layer]) -> dict[str, str]:
    """Return the colours in use. Where layers disagree about a name, the first one decides."""
    colors: dict[str, str] = {}
    for layer in layers:
        colors = layer.metadata.get(COLORS, {}) | colors
    return colors


def as_hex(colors: Mapping[str, str]) -> dict[str, str]:
    """Write colours as #rrggbb. A person may have entered any that napari knows."""
    return {name: to_hex(transform_color(color)[0]) for name, color in colors.items()}


def class_colors(layers: Sequence[Layer]) -> dict[str, str]:
    """Return the colours of the classes that a person has named."""
    classes = set().union(*(memory(layer).classes for layer in layers))
    return {name: color for name, color in colors_of(layers).items() if name in classes}


def inherit(kept: Mapping[str, str], old: Mapping[str, str], before: np.ndarray, after: np.ndarray) -> dict[str, str]:
    """Add to `kept`: each other name takes the old colour that most of its objects had, if that is free."""
    colors, taken = dict(kept), set(kept.values())
    for was, name in pd.DataFrame({"before": before, "after": after}).value_counts().index:
        if name and name not in colors and was in old and old[was] not in taken:
            colors[name] = old[was]
            taken.add(old[was])
    return colors


def completed(colors: Mapping[str, str], names: Sequence[str]) -> dict[str, str]:
    """Give each name that has no colour, or shares one, a colour that is not in use."""
    owners: dict[str, str] = {}
    for name, color in colors.items():
        owners.setdefault(color, name)
    chosen = {name: color for color, name in owners.items()}
    free = (color for color in _all_colors() if color not in owners)
    return chosen | {name: next(free) for name in names if name not in chosen}


def _all_colors() -> Iterator[str]:
    yield from PALETTE
    for step in itertools.count():
        yield to_hex(colorsys.hsv_to_rgb(step * GOLDEN % 1, 0.45 + step * 0.37 % 0.5, 1 - step * 0.113 % 0.3))
