"""A layer as it was when work began, which another thread can read and measure."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from napari.layers import Image, Labels, Layer

from scap_napari._layers.census import Census, Report, silent, take_census
from scap_napari._layers.columns import measurement_columns
from scap_napari._layers.keys import ids_of, is_framed, key_columns, label_keys, row_keys
from scap_napari._layers.memory import Measured, memory
from scap_napari._layers.objects import (
    called,
    looks_like_time_lapse,
    pixels_of,
    positions_of,
    spacing_of,
    to_world,
    transform_of,
    unwrapped,
)
from scap_napari._layers.tables import with_ids, write_table
from scap_napari._measure.regions import check_measurable, measure, with_measurements

AS_BEFORE: Any = object()  # For `intensity`: the image that the layer was last measured with, if any.


@dataclass(frozen=True)
class Table:
    """A feature table with the key of each row. `measured` is set if the layer does not have it yet."""

    values: pd.DataFrame
    keys: pd.MultiIndex
    measured: Measured | None = None


class Snapshot:
    """Made on the thread that owns the layer. After that only `is_current` and `adopt` touch the layer."""

    def __init__(self, layer: Layer, *, intensity: Any = AS_BEFORE, time_lapse: bool | None = None) -> None:
        remembered = memory(layer)
        self.layer = layer
        self.name: str = layer.name
        self.owner = called(layer)
        self.ndim: int = layer.ndim
        self.features: pd.DataFrame = layer.features.copy()
        self.transform = transform_of(layer)
        self.pixels: Any = pixels_of(layer) if isinstance(layer, Labels) else None
        self.positions = None if isinstance(layer, Labels) else positions_of(layer)
        self.time_lapse = looks_like_time_lapse(layer) if time_lapse is None else time_lapse and layer.ndim > 2
        self._edits, self._censuses = remembered.edits, remembered.censuses
        self._measured = our_measurements(layer)
        if intensity is AS_BEFORE:
            intensity = self._measured.intensity if self._measured else None
        intensity = unwrapped(intensity)
        self.intensity = pixels_of(intensity) if isinstance(intensity, Image) else intensity

    @property
    def lacks_measurements(self) -> bool:
        return self.pixels is not None and not measurement_columns([self.features])

    @property
    def has_old_measurements(self) -> bool:
        """Whether we measured this layer, and the pixels, the image or the scale have changed since."""
        then = self._measured
        return then is not None and (
            (then.edits, then.framed, then.spacing) != (self._edits, self.time_lapse, self._spacing)
            or then.intensity is not self.intensity
        )

    @property
    def _spacing(self) -> tuple[float, ...]:
        return tuple(float(f"{step:.9g}") for step in spacing_of(self.transform))

    def census(self, framed: bool, report: Report = silent) -> Census:
        if framed not in self._censuses:
            self._censuses[framed] = take_census(self.pixels, framed, report)
        return self._censuses[framed]

    def table(self, report: Report = silent) -> Table:
        """Return the table as it is."""
        if self.pixels is None:
            return Table(self.features, row_keys(len(self.features)))
        keys = label_keys(self.features, self.ndim, lambda: ids_of(self.census(False, report).keys), self.owner)
        return Table(self.features, keys)

    def measured_table(self, report: Report = silent) -> Table:
        """Return the table with fresh measurements. Columns that we did not measure are never replaced."""
        check_measurable(self.pixels, self.intensity, self.time_lapse, self.owner)
        self._censuses.clear()  # A script can change pixels without napari noticing.
        census = self.census(self.time_lapse, lambda done, message: report(0.2 * done, message))
        if not len(census.keys):
            return Table(self.features.iloc[:0], census.keys)
        old = self.table()
        spacing = np.array(self._spacing)
        fresh = measure(self.pixels, self.intensity, spacing, census, lambda done, text: report(0.2 + 0.8 * done, text))
        replaced = [*key_columns(old.values, self.ndim), *(self._measured.columns if self._measured else ())]
        kept = old.values.drop(columns=[name for name in old.values if name in replaced or not len(old.values)])
        if "label" in kept and "index" not in kept:  # The user's `label` holds something other than ids.
            fresh = fresh.rename(columns={"label": "index"})
        values = with_ids(with_measurements(kept, old.keys, fresh, census.keys), census.keys, self.ndim)
        ours = tuple(name for name in values if name not in kept)
        return Table(values, census.keys, Measured(ours, self._edits, self.intensity, self.time_lapse, self._spacing))

    def coordinates(self, keys: pd.MultiIndex, report: Report = silent) -> np.ndarray:
        """Return where the objects are in space, in world units."""
        if self.positions is None:
            positions = self.census(is_framed(keys), report).locate(keys)[0]
        else:
            positions = self.positions[ids_of(keys) - 1]
        return to_world(positions, self.transform)[:, int(self.time_lapse) :]

    def is_current(self, columns: Sequence[Hashable] | None = None) -> bool:
        """Say whether the layer still has the same objects, and the same values in these columns, or in all."""
        layer, now = self.layer, self.layer.features
        if self.positions is None:
            same_objects = memory(layer).edits == self._edits
        else:
            same_objects = np.array_equal(positions_of(layer), self.positions, equal_nan=True)
        watched = list(self.features) if columns is None else [*columns, *key_columns(self.features, self.ndim)]
        return (
            same_objects
            and len(now) == len(self.features)
            and np.array_equal(transform_of(layer), self.transform)
            and all(name in now and now[name].equals(self.features[name]) for name in watched if name in self.features)
        )

    def adopt(self, table: Table) -> None:
        """Give the layer its new measurements, if there are any."""
        if table.measured:
            memory(self.layer).measured = table.measured
            write_table(self.layer, table.values.copy())


def our_measurements(layer: Layer) -> Measured | None:
    """Say how we measured a layer, unless its table has been replaced since."""
    measured = memory(layer).measured
    return measured if measured and all(name in layer.features for name in measured.columns) else None
