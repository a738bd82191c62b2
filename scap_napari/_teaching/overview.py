"""The objects of several layers in one table, and which of them to show a person first.

A run's result knows best. Without one, after loading a table or editing the layer, the confidence column serves.
"""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from napari.layers import Layer
from numpy.typing import ArrayLike

from scap_napari._clustering.request import Request
from scap_napari._clustering.run import Run
from scap_napari._layers.columns import CLUSTER, as_numbers, text_column
from scap_napari._layers.keys import find_rows
from scap_napari._layers.known import in_order, known_names, shown_names
from scap_napari._layers.objects import keys_of
from scap_napari._layers.paint import NO_CLUSTER, as_hex, colors_of
from scap_napari._measure.channel_names import aligned_tables, feature_titles
from scap_napari._measure.intensities import MEAN
from scap_napari._teaching.assign import confidence_of

MOST_TRAITS = 3
NOTICEABLE = 0.5  # Standard deviations between the means: a medium effect, by Cohen's rule.


class Overview:
    """A row for each row of the layers' tables, one layer after the other, as they are now."""

    def __init__(self, layers: list[Layer], features: Sequence[Hashable], request: Request, shown: Run | None) -> None:
        self.layers, self.shown = list(layers), shown
        self._tables, self.channels = aligned_tables(layers, request.lesson.channels if request.lesson else None)
        self._starts = np.cumsum([0, *map(len, self._tables)])
        self.titles = feature_titles(self.channels)
        self.features = [name for name in features if all(name in table or table.empty for table in self._tables)]
        self.names = self._joined(shown_names)  # The class that each is coloured by.
        self.known = self._joined(lambda table: known_names(table, request.labels, request.unlabeled))
        self.clustered = self._joined(lambda table: text_column(table, CLUSTER)) != ""
        self.confidence = self._joined(confidence_of).astype(float)
        self.classes = in_order(self.names, self._tables, CLUSTER)
        self.colors = dict.fromkeys(self.classes, NO_CLUSTER) | as_hex(colors_of(layers))

    def _joined(self, read: Callable[[pd.DataFrame], Any]) -> np.ndarray:
        return np.concatenate([np.empty(0, object), *(read(table) for table in self._tables if len(table))])

    @cached_property
    def values(self) -> pd.DataFrame:
        """The chosen features, with NaN where a value is missing or infinite."""
        columns = {name: self._joined(lambda table, name=name: as_numbers(table[name])) for name in self.features}  # type: ignore[misc]
        return pd.DataFrame(columns, index=range(len(self.names)), dtype=float).replace([np.inf, -np.inf], np.nan)

    @cached_property
    def _keys(self) -> list[pd.MultiIndex]:
        return [keys_of(layer) for layer in self.layers]

    @cached_property
    def result_rows(self) -> np.ndarray:
        """The row here of each row of the result."""
        assert self.shown
        return self.rows_of(dict(zip(self.shown.layers, self.shown.keys, strict=True)))

    def rows_of(self, objects: Mapping[Layer, pd.MultiIndex]) -> np.ndarray:
        """Return the rows of those of these objects that have one."""
        found = [np.empty(0, int)]
        for index, (start, end) in enumerate(pairwise(self._starts)):
            if self.layers[index] in objects:
                rows = find_rows(self._keys[index][: end - start], objects[self.layers[index]])
                found.append(start + rows[rows >= 0])
        return np.concatenate(found)

    def place_of(self, row: int) -> tuple[Layer, int]:
        """Return a row's layer, and its row in that layer's table."""
        owner = np.searchsorted(self._starts, row, side="right") - 1
        return self.layers[owner], row - self._starts[owner]

    def objects_at(self, rows: ArrayLike) -> dict[Layer, pd.MultiIndex]:
        rows = np.asarray(rows, dtype=int)
        owners = np.searchsorted(self._starts, rows, side="right") - 1
        return {self.layers[n]: self._keys[n][rows[owners == n] - self._starts[n]] for n in np.unique(owners)}

    def doubtful_first(self, eligible: np.ndarray) -> np.ndarray:
        rows = np.flatnonzero(eligible)
        return rows[np.argsort(self.confidence[rows], kind="stable")]

    def next_uncertain(self, seen: Collection[int]) -> int | None:
        """Return the object most worth naming among those that have no name and have not been seen."""
        is_open = self.clustered & (self.known == "")
        if self.shown:
            named_since = (~is_open[self.result_rows] & ~self.shown.result.given).sum()
            best = self.result_rows[self.shown.result.worth_labelling(len(seen) + named_since + 1)]
        else:
            best = self.doubtful_first(is_open)
        return next((row for row in best if is_open[row] and row not in seen), None)

    def representative(self, name: str) -> int:
        """Return the object that best stands for a class. It is found by membership, which outlasts renaming."""
        typical = self.result_rows[self.shown.result.representatives] if self.shown else []
        members = [row for row in typical if self.names[row] == name]
        return members[0] if members else self.doubtful_first(self.names == name)[-1]

    def exemplars(self, name: str) -> pd.Series:
        """Count by row how many other objects chose it, for the exemplars of a class, most chosen first."""
        if not self.shown:
            return pd.Series([], dtype=int)
        chosen = self.result_rows[self.shown.result.exemplars]
        return pd.Series(chosen[(chosen != self.result_rows) & (self.names[chosen] == name)]).value_counts()


def what_sets_apart(overview: Overview, name: str) -> str:
    """Compare a class with the objects in the others. Returns "" if there is nothing to compare."""
    inside = overview.values[overview.names == name]
    outside = overview.values[(overview.names != name) & (overview.names != "")]
    if inside.empty or outside.empty:
        return ""
    ours, theirs = inside.mean(), outside.mean()
    spread = np.sqrt((inside.var(ddof=0) + outside.var(ddof=0)) / 2) + 1e-9 * ours.abs()
    effects = ((ours - theirs) / spread).abs().sort_values(ascending=False)
    noticeable = list(effects.index[effects >= NOTICEABLE])
    lines: dict[Hashable, str] = {}
    for feature in noticeable:
        # A channel's features repeat each other. It gets one line, about its mean if that differs too.
        trait = f"{MEAN}-{str(feature).partition('-')[2]}" if feature in overview.titles else feature
        shown = trait if trait in noticeable else feature
        direction, title = "higher" if ours[shown] > theirs[shown] else "lower", overview.titles.get(shown, shown)
        lines.setdefault(trait, f"{direction} {title}: {short(ours[shown])} against {short(theirs[shown])}")
    if not lines:
        return f"No single feature sets '{name}' apart."
    return "\n    ".join([f"'{name}' has", *list(lines.values())[:MOST_TRAITS]])


def class_means(overview: Overview, channels_only: bool) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return each feature's mean by class, as measured and as a z-score among all objects that have a class."""
    values = overview.values[overview.names != ""]
    if channels_only:
        values = values[[name for name in values if name in overview.titles and str(name).startswith(MEAN)]]
    means = values.groupby(overview.names[overview.names != ""]).mean().reindex(overview.classes)
    return means.T, ((means - values.mean()) / values.std()).T


def short(value: float) -> str:
    return f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"
