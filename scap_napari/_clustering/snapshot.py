"""A layer as it was when work began, which another thread can read and measure."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from napari.layers import Layer

from scap_napari._layers import objects
from scap_napari._layers.census import Report, checksum, part_of, silent
from scap_napari._layers.columns import ASSIGNED, measurement_columns
from scap_napari._layers.keeping import names_in, reframed
from scap_napari._layers.keys import find_rows, frame_column, id_columns, ids_of, is_framed, key_columns
from scap_napari._layers.objects import Measured, memory, our_measurements, roles_of, to_world, unwrapped
from scap_napari._layers.sight import Sight
from scap_napari._layers.tables import with_ids, write_table
from scap_napari._layers.wording import counted, listed, warn
from scap_napari._measure.channel_names import channel_names
from scap_napari._measure.channels import require_channels
from scap_napari._measure.regions import check_measurable, is_from_image, measure, notice_mask, notice_stack

MAX_CHECKED_PIXELS = 2**30  # Reading more takes minutes, which is too long just to check a file.
AS_BEFORE: Any = object()  # For `intensity`: the images that the layer was last measured with, if any.


@dataclass(frozen=True)
class Table:
    """A feature table with the key of each row. `measured` is set if the layer does not have it yet."""

    values: pd.DataFrame
    keys: pd.MultiIndex
    measured: Measured | None = None


class Snapshot(Sight):
    """Made on the thread that owns the layer. After that only `is_unchanged` and `adopt` touch the layer.

    `intensity` lists Image layers or arrays. None says that the table's intensities have no image at hand.
    """

    def __init__(self, layer: Layer, *, intensity: Any = (), time_lapse: bool | None = None) -> None:
        super().__init__(layer)
        remembered = memory(layer)
        self.layer = layer
        self.name: str = layer.name
        self.ndim: int = layer.ndim
        self.features: pd.DataFrame = layer.features.copy()
        self.time_lapse = objects.looks_like_time_lapse(layer) if time_lapse is None else time_lapse and layer.ndim > 2
        measured = our_measurements(layer)
        self.measured = measured and replace(measured, channels=channel_names(layer))
        self.roles = roles_of([layer])
        self._by_frame = dict(remembered.by_frame)
        if intensity is AS_BEFORE:
            intensity = self.measured.images if self.measured else ()
        self.images = None if intensity is None else tuple(map(unwrapped, intensity))
        self._sources = tuple(require_channels(layer, image) for image in self.images or ())
        self.channels = self.measured.channels if self.measured else None  # Those that its features will have in a run.
        if self.images is not None and (self.images or self.measured or self.lacks_measurements):
            self.channels = tuple(name for one in self._sources for name in one.names)
        self.answers = dict(remembered.answers)

    @property
    def lacks_measurements(self) -> bool:
        return self.pixels is not None and not measurement_columns([self.features], self.roles)

    @property
    def is_worth_reading(self) -> bool:
        return bool(self._censuses) or math.prod(self.pixels.shape) <= MAX_CHECKED_PIXELS

    @property
    def has_old_measurements(self) -> bool:
        """Whether we measured this layer, and the pixels, the images or the scale have changed since."""
        return self.measured is not None and self.measured.state != self._state

    @cached_property
    def _state(self) -> object:
        images = [(id(one.array), checksum(one.array), one.zoom, one.shift) for one in self._sources]
        return self._edits, self.time_lapse, self._spacing, images

    @property
    def _spacing(self) -> tuple[float, ...]:
        return tuple(float(f"{step:.9g}") for step in objects.spacing_of(self.transform))

    def table(self, report: Report = silent) -> Table:
        """Return the table as it is."""
        return Table(self.features, self.keys_of(self.features, report))

    def measured_table(self, report: Report = silent) -> Table:
        """Return the table with fresh measurements. Columns that we did not measure are never replaced."""
        check_measurable(self.pixels, self.time_lapse, self.owner)
        state = self._state
        if not isinstance(self.pixels, np.ndarray):  # A file can change without napari noticing.
            self._censuses.clear()
        census = self.census(self.time_lapse, part_of(report, 0, 0.2))
        if not len(census.keys):
            return Table(self.features.iloc[:0], census.keys)
        is_mask = notice_mask(self.pixels, census, self.owner)
        notice_stack(self.pixels, census, self.owner)
        old, spacing = self.table(), np.array(self._spacing)
        fresh = measure(self.pixels, self._sources, spacing, census, part_of(report, 0.2, 0.8))
        carried = old.values.reindex(find_rows(old.keys, census.keys)).reset_index(drop=True)
        if ASSIGNED in carried and len(old.keys) and is_framed(old.keys) != self.time_lapse:
            carried[ASSIGNED] = reframed(old.values, old.keys, census.keys, self._by_frame)
        names = names_in(old.values, old.keys)
        if len(gone := names[find_rows(census.keys, names.index) < 0]):
            warn(
                f"{counted(len(gone), 'name')} ({listed(gone.unique())}) can no longer be placed: the segmentation of "
                f"{self.owner} lacks their ids, such as {gone.index[0][1]}."
            )
        before = self.measured.columns if self.measured else ()
        if self.images is None:
            fresh = fresh.join(self._still_true(carried, fresh, [name for name in before if is_from_image(name)]))
        replaced = [*id_columns(old.values, old.keys), frame_column(old.values, self.ndim), *before]
        kept = carried.drop(columns=[name for name in carried if name in replaced or not len(old.values)])
        if "label" in kept and "index" not in kept:  # The user's `label` holds something other than ids.
            fresh = fresh.rename(columns={"label": "index"})
        if not before and (taken := [name for name in kept if name in fresh and is_from_image(name)]):
            warn(f"The table of {self.owner} has its own {listed(taken)}, so those were not measured in the image.")
        fresh = fresh.drop(columns=[name for name in kept if name in fresh])
        values = with_ids(pd.concat([fresh, kept], axis=1), census.keys, self.ndim)
        ours = tuple(name for name in values if name not in kept)
        size = self._spacing[int(self.time_lapse) :]
        how = Measured(ours, self.time_lapse, self.images, state, self._sources, self.channels, size, is_mask)
        return Table(values, census.keys, how)

    def _still_true(self, carried: pd.DataFrame, fresh: pd.DataFrame, names: list[Hashable]) -> pd.DataFrame:
        """Intensities that came from a file, without their image, hold for the objects that have kept their size."""
        if not names or "area" not in carried:
            return carried[names]
        ratios = carried["area"] / fresh["area"]
        changed = ~np.isclose(ratios, ratios.median(), rtol=1e-4)
        if changed.any():
            warn(
                f"{counted(changed.sum(), 'object')} of {self.owner} changed since the loaded intensities were "
                "measured, so theirs were emptied. Choose the image (`intensity_image`) to measure them again."
            )
        return carried[names].mask(pd.Series(changed), axis=0)

    def coordinates(self, keys: pd.MultiIndex, report: Report = silent) -> np.ndarray:
        """Return where the objects are in space, in world units."""
        if self.pixels is not None:
            positions = self.census(is_framed(keys), report).locate(keys)[0]
        else:
            positions = self.positions[ids_of(keys) - 1]
        return to_world(positions, self.transform)[:, int(self.time_lapse) :]

    def is_unchanged(self, columns: Sequence[Hashable] | None = None) -> bool:
        """Say whether the layer still has the same objects, and the same values in these columns, or in all."""
        layer, now = self.layer, self.layer.features
        watched = list(self.features) if columns is None else [*columns, *key_columns(self.features, self.ndim)]
        return (
            self.is_current(layer)
            and len(now) == len(self.features)
            and np.array_equal(objects.transform_of(layer), self.transform)
            and all(name in now and now[name].equals(self.features[name]) for name in watched if name in self.features)
        )

    def adopt(self, table: Table) -> None:
        """Give the layer its new measurements, if there are any."""
        if table.measured:
            memory(self.layer).measured, memory(self.layer).by_frame = table.measured, self._by_frame
            write_table(self.layer, table.values.copy())
