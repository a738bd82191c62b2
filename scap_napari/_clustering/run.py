"""One run: from snapshots of layers to the core's input, and from its result back to the layers."""

from collections.abc import Hashable, Sequence
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from napari.layers import Layer

from scap_core import Result
from scap_napari._clustering.own_rows import OwnRows, Pooled
from scap_napari._clustering.problem import Objects, Problem
from scap_napari._clustering.request import LAST_REQUESTS, Request
from scap_napari._clustering.snapshot import Snapshot, Table
from scap_napari._layers.census import Report, part_of, steps_of
from scap_napari._layers.columns import CONFIDENCE, describes_objects, measurement_columns, text_columns
from scap_napari._layers.keys import NO_OBJECT, find_rows, ids_of
from scap_napari._layers.known import known_names, shown_names
from scap_napari._layers.objects import Measured, keys_of, memory
from scap_napari._layers.paint import class_colors, colors_of, inherit, paint
from scap_napari._layers.tables import set_clusters, table_with_rows, write_table
from scap_napari._layers.wording import held_back, listed, warn
from scap_napari._measure import channel_names
from scap_napari._measure.channel_names import Names, columns_by_title, pair_channels, renumbered, with_plain_headings
from scap_napari._measure.regions import is_from_image

READING_SHARE = 0.4  # Of the progress bar, when label images have to be read.


class Run:
    """`prepare` may run on any thread. Everything else belongs on the thread that owns the layers."""

    problem: Problem
    by_position: bool
    channels: Names  # Those that number the features.
    measured: Measured | None = None  # How the first layer with objects was, if by us.
    keys: list[pd.MultiIndex]  # Per layer, the objects in the matrix.
    result: Result  # The one that was written last.

    def __init__(self, snapshots: Sequence[Snapshot], request: Request) -> None:
        self.layers = [snapshot.layer for snapshot in snapshots]
        self.request = request
        self._snapshots = list(snapshots)
        self._tables: list[Table] = []
        self._features: list[Hashable] = []
        self.apart: list[Problem] = []  # One per layer, where a teaching is a fixed rule for several.
        self._taught = self._known_now()
        taught = request.lesson.channels if request.lesson else None
        self.channels = channel_names.common_channels(taught, [snapshot.channels for snapshot in snapshots])

    def unclear_channels(self) -> Snapshot | None:
        """Return a layer for which a person could say which channel is which, and the names do not."""
        for one in self._snapshots:
            order, certain = pair_channels(self.channels, one.channels or (), one.answers)
            if not certain and len(order) == len(self.channels):
                return one
        return None

    def prepare(self, report: Report) -> Report:
        """Measure where that is needed, and build the core's input. Returns the rest of the progress bar."""
        request, orders = self.request, [self._channel_order(snapshot) for snapshot in self._snapshots]
        reads = any(self._must_measure(x) or (x.pixels is not None and request.coordinates) for x in self._snapshots)
        share = READING_SHARE if reads else 0.0
        steps = steps_of(part_of(report, 0, share), len(self.layers))
        self._tables, self.keys, filled = [], [], []
        images: list[Objects] = []
        for snapshot, order, step in zip(self._snapshots, orders, steps, strict=True):
            table = snapshot.measured_table(step) if self._must_measure(snapshot) else snapshot.table(step)
            real, how = ids_of(table.keys) != NO_OBJECT, table.measured or snapshot.measured
            self._tables.append(table)
            self.keys.append(table.keys[real])
            if real.any():
                values = renumbered(table.values[real], order, len(snapshot.channels or ()))
                self.measured = self.measured if images else how
                images.append(Objects(values, snapshot.owner, how.pixel_size if how else None))
                filled.append((snapshot, self.keys[-1], step))
        if not images:
            empty = " or ".join(snapshot.owner for snapshot in self._snapshots)
            raise ValueError(f"There are no objects in {empty}. Add some, or choose another layer.")
        self._features, self.by_position = self._choose([one.table for one in images], [one.owner for one in images])
        positions = _stacked([one.coordinates(keys, step) for one, keys, step in filled]) if self.by_position else None
        self.problem = Problem(images, self._features, positions, request, self.channels)
        self.keys = [keys[part] for keys, part in zip(self.keys, self.split(self.problem.used), strict=True)]
        if request.lesson and len(images) > 1 and not request.batches and not self.problem.has_own_names:
            with held_back():  # The joint problem has said it.
                self.apart = [Problem([image], self._features, None, request, self.channels) for image in images]
        return part_of(report, share, 1 - share)

    def split(self, values: np.ndarray) -> list[np.ndarray]:
        """Cut a value per row of the matrix into an array per layer."""
        return np.split(values, np.cumsum([len(keys) for keys in self.keys]))[:-1]

    def solve(self, progress: Any = False) -> Result:
        """Cluster, warn of the findings, and return the result for the layers' objects."""
        if not self.apart:
            return self.own(self.problem.solve(progress))
        steps = steps_of(progress, len(self.apart)) if callable(progress) else [progress] * len(self.apart)
        wholes = [problem.solve(step) for problem, step in zip(self.apart, steps, strict=True)]
        return self.own(Pooled(self.problem, self.apart, wholes, self.request.params))

    def own(self, whole: Result, since: Result | None = None) -> Result:
        """Return the core's result for the layers' objects alone. Warn of the findings that `since` did not have."""
        result = copy(whole)
        vars(result).update(findings=self.problem.findings(whole))
        said = [finding.message for finding in since.findings] if since else []
        warn(*(finding.message for finding in result.findings if finding.message not in said))
        return OwnRows(result, self.problem.matrix[: self.problem.n_objects]) if self.request.lesson else result

    def edited_layer(self) -> Layer | None:
        """Return a layer whose objects or features are no longer those that were clustered."""
        for snapshot, table in zip(self._snapshots, self._tables, strict=True):
            # New measurements replace the whole table, so then any change to it would be lost.
            watched = [*self._features, *self.problem.values, *filter(is_from_image, snapshot.features)]
            if not snapshot.is_unchanged(None if table.measured else watched):
                return snapshot.layer
            if table.measured and list(snapshot.layer.features) != list(snapshot.features):
                return snapshot.layer
        return None

    def was_taught_since(self) -> bool:
        return not all(map(np.array_equal, self._taught, self._known_now()))

    def write(self, result: Result) -> None:
        """Put a result into the layers' tables, and colour them."""
        if (edited := self.edited_layer()) is not None:
            raise ValueError(f"The layer '{edited.name}' was edited during the run, so it is left as it is. Run again.")
        for snapshot, table in zip(self._snapshots, self._tables, strict=True):
            snapshot.adopt(table)
        request = replace(self.request, company=[layer.name for layer in self.layers])
        if request.features and not request.lesson:
            request = replace(request, features=self._features)  # By their columns, and not their titles.
        taught = request.lesson.colors if request.lesson else {}
        order = list(dict.fromkeys([*self.problem.classes, *result.cluster_names]))  # The same in every well.
        names = self.split(np.array(result.cluster_names, dtype=object)[result.labels])
        before, sureness = [], self.split(result.confidence)
        for layer, keys, clusters, confidence in zip(self.layers, self.keys, names, sureness, strict=True):
            before.append(shown_names(layer.features)[find_rows(keys_of(layer), keys)])
            if len(layer.features):
                table, rows = table_with_rows(layer, layer.features, keys_of(layer), keys)
                by_row = pd.Series(clusters, rows).reindex(range(len(table)), fill_value="")
                set_clusters(table, by_row.to_numpy(), order)
                table[CONFIDENCE] = pd.Series(confidence, rows).reindex(range(len(table))).to_numpy()
                write_table(layer, table)
            memory(layer).classes |= set(self.problem.classes)
            memory(layer).results += 1
            LAST_REQUESTS[layer] = request
        kept = taught | {name: color for name, color in class_colors(self.layers).items() if name not in taught}
        paint(self.layers, inherit(kept, colors_of(self.layers), np.concatenate(before), np.concatenate(names)))
        self._snapshots = [Snapshot(layer) for layer in self.layers]
        self._tables = [Table(table.values, table.keys) for table in self._tables]
        self._taught = self._known_now()
        self.result = result

    def _known_now(self) -> list[np.ndarray]:
        return [known_names(layer.features, self.request.labels, self.request.unlabeled) for layer in self.layers]

    def _channel_order(self, snapshot: Snapshot) -> list[int]:
        """Return the layer's number for each of the run's channels."""
        if snapshot.channels is None or not (snapshot.channels or self.request.lesson):
            return []
        source = "`teaching`" if self.request.lesson and self.request.lesson.channels else "Another layer"
        return channel_names.channel_order(self.channels, snapshot.channels, snapshot.answers, source, snapshot.owner)

    def _must_measure(self, snapshot: Snapshot) -> bool:
        if not snapshot.lacks_measurements and (snapshot.measured or not snapshot.images):
            return snapshot.has_old_measurements
        features = self.request.features
        return not features or any(name not in snapshot.features for name in features)

    def _choose(self, tables: list[pd.DataFrame], owners: list[str]) -> tuple[list[Hashable], bool]:
        """Settle the feature columns, and whether coordinates count."""
        request = self.request
        titles = columns_by_title(self.channels)
        asked = [name if name in tables[0] else titles.get(name, name) for name in request.features or ()]
        wanted = [("features", name) for name in asked if not request.lesson]
        wanted += [("labels", request.labels)] if request.labels is not None else []
        for argument, name in wanted:
            lacking = [index for index, table in enumerate(tables) if name not in table]
            # Known labels on one layer can teach the others.
            if lacking and (argument == "features" or len(lacking) == len(tables)):
                raise ValueError(
                    f"`{argument}` names '{name}', which is not a column of {owners[lacking[0]]}. "
                    f"Its columns are: {listed(with_plain_headings(tables[lacking[0]], self.channels))}."
                )
        if request.lesson:
            return list({name: None for table in tables for name in table if str(name) in request.lesson.values}), False
        roles = {name: role for snapshot in self._snapshots for name, role in snapshot.roles.items()}
        features = _usual_features(tables, roles, request) if request.features is None else asked
        features = list(dict.fromkeys(features))
        coordinates = not features if request.coordinates is None else request.coordinates
        if not features and not coordinates:
            raise ValueError("There is nothing to cluster by. Choose some `features`, the `coordinates`, or both.")
        return features, coordinates


def _usual_features(tables: list[pd.DataFrame], roles: dict[Hashable, str], request: Request) -> list[Hashable]:
    left_out = (request.labels, *request.unticked)
    if features := [name for name in measurement_columns(tables, roles) if name not in left_out]:
        text = [name for name in text_columns(tables) if describes_objects(name) and name not in left_out]
        return features + text  # Text goes along, to be named among what is left out.
    apart = any(set(measurement_columns([table], roles)) - {request.labels} for table in tables)
    if apart and not request.coordinates and not request.unticked:
        raise ValueError(
            "The layers have no measurement in common. Give them the same feature columns, or use `coordinates`."
        )
    return []


def _stacked(positions: list[np.ndarray]) -> np.ndarray:
    dimensions = sorted({part.shape[1] for part in positions})
    if len(dimensions) > 1:
        raise ValueError(
            f"`coordinates` cannot be compared between layers with {dimensions[0]} and {dimensions[-1]} axes. "
            "Cluster them by features alone, or one at a time."
        )
    return np.vstack(positions)
