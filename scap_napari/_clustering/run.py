"""One run: from snapshots of layers to the core's input, and from its result back to the layers."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from napari.layers import Layer

from scap_core import Finding, Params, Result
from scap_napari._clustering.findings import worded
from scap_napari._clustering.lesson import Lesson
from scap_napari._clustering.matrix import build_matrix
from scap_napari._clustering.own_rows import OwnRows
from scap_napari._clustering.snapshot import Snapshot, Table
from scap_napari._layers.census import Report, part_of
from scap_napari._layers.colors import class_colors, colors_of, inherit
from scap_napari._layers.columns import CONFIDENCE, OUTPUT, describes_objects, measurement_columns, text_columns
from scap_napari._layers.keys import NO_OBJECT, find_rows, ids_of
from scap_napari._layers.known import in_order, known_names, shown_names
from scap_napari._layers.memory import Measured, memory
from scap_napari._layers.objects import keys_of
from scap_napari._layers.paint import paint
from scap_napari._layers.tables import set_clusters, table_with_rows, write_table
from scap_napari._layers.wording import counted, listed, warn
from scap_napari._measure.channel_names import Names, common_channels, feature_titles, pair_channels, renumbered
from scap_napari._measure.regions import is_from_image

READING_SHARE = 0.4  # Of the progress bar, when label images have to be read.
LAST_REQUESTS: WeakKeyDictionary[Layer, Request] = WeakKeyDictionary()  # What gave each layer its clusters.


@dataclass(frozen=True)
class Request:
    """What to cluster by. `features` and `coordinates` are None where the layers should decide."""

    params: Params
    features: Sequence[Hashable] | None = None
    coordinates: bool | None = None
    standardize: bool = True
    labels: Hashable | None = None
    unlabeled: Any = None
    unticked: Collection[Hashable] = ()  # Stay out of the features that the layers decide on.
    lesson: Lesson | None = None
    batches: bool = False  # Each layer is one, and so is the lesson.

    def __post_init__(self) -> None:
        if self.params.metric == "precomputed":
            raise ValueError("`metric` is 'precomputed', but a layer holds features. Choose one such as 'euclidean'.")
        if not isinstance(self.labels, Hashable):
            raise TypeError(f"`labels` is of type {type(self.labels).__name__}. Pass the name of a feature column.")
        if self.labels in OUTPUT:
            raise ValueError(
                f"`labels` is '{self.labels}', which this run would overwrite. Copy it to a column of another name."
            )
        if not isinstance(self.batches, bool | np.bool_):
            raise TypeError(
                f"`batches` is of type {type(self.batches).__name__}. Pass True to count each layer as one."
            )
        if self.lesson:
            taught = set(self.lesson.values)
            if self.coordinates or set(map(str, taught if self.features is None else self.features)) != taught:
                raise ValueError(
                    f"`teaching` clusters by {listed(self.lesson.values)}. Leave out `features` and `coordinates`."
                )


class Run:
    """`prepare` may run on any thread. Everything else belongs on the thread that owns the layers."""

    matrix: np.ndarray  # The layers' objects, and then the lesson's exemplars.
    values: pd.DataFrame  # Its features, as they were measured.
    known: pd.Categorical | None
    batches: np.ndarray | None
    by_position: bool
    channels: Names  # Those that number the features.
    measured: Measured | None  # How the first layer with objects was, if by us.
    keys: list[pd.MultiIndex]  # Per layer, the objects in the matrix.
    whole: Result  # The core's result that was written last.
    result: Result  # The layers' part of it.

    def __init__(self, snapshots: Sequence[Snapshot], request: Request) -> None:
        self.layers = [snapshot.layer for snapshot in snapshots]
        self.request = request
        self._snapshots = list(snapshots)
        self._tables: list[Table] = []
        self._features: list[Hashable] = []
        self._taught = self._known_now()
        taught = request.lesson.channels if request.lesson else None
        self.channels = common_channels(taught, [snapshot.channels for snapshot in snapshots])

    def unclear_channels(self) -> Snapshot | None:
        """Return a layer for which a person could say which channel is which, and the names do not."""
        for one in self._snapshots:
            order, certain = pair_channels(self.channels, one.channels or (), one.answers)
            if not certain and len(order) == len(self.channels):
                return one
        return None

    def prepare(self, report: Report) -> Report:
        """Measure where that is needed, and build the core's input. Returns the rest of the progress bar."""
        orders = [self._channel_order(snapshot) for snapshot in self._snapshots]
        reads = any(
            self._must_measure(one) or (one.pixels is not None and self.request.coordinates) for one in self._snapshots
        )
        share = READING_SHARE if reads else 0.0
        width = share / len(self.layers)
        steps = [part_of(report, index * width, width) for index in range(len(self.layers))]
        self._tables = [
            snapshot.measured_table(step) if self._must_measure(snapshot) else snapshot.table(step)
            for snapshot, step in zip(self._snapshots, steps, strict=True)
        ]
        real = [ids_of(table.keys) != NO_OBJECT for table in self._tables]
        self.keys = [table.keys[rows] for table, rows in zip(self._tables, real, strict=True)]
        filled = [index for index, keys in enumerate(self.keys) if len(keys)]
        if not filled:
            empty = " or ".join(snapshot.owner for snapshot in self._snapshots)
            raise ValueError(f"There are no objects in {empty}. Add some, or choose another layer.")
        tables = [
            renumbered(
                self._tables[index].values[real[index]], orders[index], len(self._snapshots[index].channels or ())
            )
            for index in filled
        ]
        owners = [self._snapshots[index].owner for index in filled]
        how = [self._tables[index].measured or self._snapshots[index].measured for index in filled]
        self._features, self.by_position = self._choose(tables, owners)
        positions, self.measured, request, lesson = None, how[0], self.request, self.request.lesson
        if self.by_position:
            positions = _stacked([self._snapshots[i].coordinates(self.keys[i], steps[i]) for i in filled])
        names = [known_names(table, request.labels, request.unlabeled) for table in tables]
        parts, features = tables, self._features
        if lesson:
            parts, features = [*map(lesson.columns_of, tables, how, owners), lesson.values], list(lesson.values)
            names.append(lesson.names)
        titles = feature_titles(self.channels)
        self.matrix, used, self.values = build_matrix(parts, features, positions, request.standardize, titles)
        self.keys = [keys[part] for keys, part in zip(self.keys, self.split(used), strict=True)]
        self.batches = np.repeat(range(len(parts)), list(map(len, parts)))[used] if request.batches else None

        given = np.concatenate(names)[used]
        order = list(dict.fromkeys([*(lesson.colors if lesson else ()), *in_order(given, tables, request.labels)]))
        codes = pd.Index(order, dtype=object).get_indexer(given)
        self.known = pd.Categorical.from_codes(codes, order) if order or request.labels is not None else None
        return part_of(report, share, 1 - share)

    def split(self, values: np.ndarray) -> list[np.ndarray]:
        """Cut a value per row of the matrix into an array per layer."""
        return np.split(values, np.cumsum([len(keys) for keys in self.keys]))[:-1]

    @property
    def arguments(self) -> dict[str, Any]:
        """The core's keywords. It is not to warn: `warn_of` does, in napari's words."""
        return {"batches": self.batches, "warn": False, **self.request.params.to_dict()}

    def warn_of(self, whole: Result, since: Result | None = None) -> None:
        """Warn of the findings, except those that the result `since` had too."""
        said = {finding.message for finding in self._findings(since)} if since else set()
        warn(*(finding.message for finding in self._findings(whole) if finding.message not in said))

    def _findings(self, whole: Result) -> tuple[Finding, ...]:
        return tuple(worded(finding, sum(map(len, self.keys))) for finding in whole.findings)

    def own(self, whole: Result) -> Result:
        """Return the core's result for the layers' objects alone."""
        whole = replace(whole, findings=self._findings(whole))
        return OwnRows(whole, self.matrix[: sum(map(len, self.keys))]) if self.request.lesson else whole

    def check_fit(self, whole: Result) -> None:
        """Warn of each layer that the lesson fits badly."""
        if lesson := self.request.lesson:
            names = np.array([name or "" for name in whole.names], dtype=object)[whole.labels]
            judged = ~whole.given & np.isin(names, ["", *lesson.colors])
            for snapshot, rows in zip(self._snapshots, self.split(np.arange(len(names))), strict=True):
                rows = rows[judged[rows]]
                lesson.check_fit(self.values.iloc[rows], names[rows], snapshot.owner, self.request.batches)

    def edited_layer(self) -> Layer | None:
        """Return a layer whose objects or features are no longer those that were clustered."""
        for snapshot, table in zip(self._snapshots, self._tables, strict=True):
            # New measurements replace the whole table, so then any change to it would be lost.
            watched = [*self._features, *filter(is_from_image, snapshot.features)]  # Numbers may differ by layer.
            if not snapshot.is_unchanged(None if table.measured else watched):
                return snapshot.layer
            if table.measured and list(snapshot.layer.features) != list(snapshot.features):
                return snapshot.layer
        return None

    def was_taught_since(self) -> bool:
        return not all(map(np.array_equal, self._taught, self._known_now()))

    def write(self, whole: Result) -> Result:
        """Put the core's result into the layers' tables, and colour them. Returns the layers' part of it."""
        if (edited := self.edited_layer()) is not None:
            raise ValueError(
                f"The layer '{edited.name}' was edited during the run, so it was left as it is. Run again."
            )
        for snapshot, table in zip(self._snapshots, self._tables, strict=True):
            snapshot.adopt(table)
        result, taught = self.own(whole), self.request.lesson.colors if self.request.lesson else {}
        order = list(dict.fromkeys([*taught, *result.cluster_names]))  # A class has one number in every well.
        names = self.split(np.array(result.cluster_names, dtype=object)[result.labels])
        before = []
        for layer, keys, clusters, confidence in zip(
            self.layers, self.keys, names, self.split(result.confidence), strict=True
        ):
            before.append(shown_names(layer.features)[find_rows(keys_of(layer), keys)])
            if len(layer.features):
                _write_columns(layer, keys, clusters, confidence, order)
            memory(layer).classes |= set() if self.known is None else set(self.known.categories)
            memory(layer).results += 1
            LAST_REQUESTS[layer] = replace(self.request, params=result.params)
        kept = taught | {name: color for name, color in class_colors(self.layers).items() if name not in taught}
        paint(self.layers, inherit(kept, colors_of(self.layers), np.concatenate(before), np.concatenate(names)))
        self._snapshots = [Snapshot(layer) for layer in self.layers]
        self._tables = [Table(table.values, table.keys) for table in self._tables]
        self._taught = self._known_now()
        self.whole, self.result = whole, result
        return result

    def _known_now(self) -> list[np.ndarray]:
        return [known_names(layer.features, self.request.labels, self.request.unlabeled) for layer in self.layers]

    def _channel_order(self, snapshot: Snapshot) -> list[int]:
        """Return the layer's number for each of the run's channels."""
        if snapshot.channels is None or not (snapshot.channels or self.request.lesson):
            return []
        order, certain = pair_channels(self.channels, snapshot.channels, snapshot.answers)
        if not certain:
            source = "`teaching`" if self.request.lesson and self.request.lesson.channels else "Another layer"
            problem = f"{source} was measured in {_described(self.channels)}, but {snapshot.owner} in "
            problem += f"{_described(snapshot.channels)}."
            remedy = "Pass the same channels as Image layers with matching names (`intensity_image`)."
            if len(snapshot.channels) != len(self.channels):
                raise ValueError(f"{problem} {remedy}")
            warn(f"{problem} Channels whose names do not match were paired in their order. {remedy}")
        return order

    def _must_measure(self, snapshot: Snapshot) -> bool:
        if not snapshot.lacks_measurements and (snapshot.measured or not snapshot.images):
            return snapshot.has_old_measurements
        features = self.request.features
        return not features or any(name not in snapshot.features for name in features)

    def _choose(self, tables: list[pd.DataFrame], owners: list[str]) -> tuple[list[Hashable], bool]:
        """Settle the feature columns, and whether coordinates count."""
        request = self.request
        wanted = [("features", name) for name in request.features or () if not request.lesson]
        wanted += [("labels", request.labels)] if request.labels is not None else []
        for argument, name in wanted:
            lacking = [index for index, table in enumerate(tables) if name not in table]
            # Known labels on one layer can teach the others.
            if lacking and (argument == "features" or len(lacking) == len(tables)):
                raise ValueError(
                    f"`{argument}` names '{name}', which is not a column of {owners[lacking[0]]}. "
                    f"Its columns are: {listed(tables[lacking[0]])}."
                )
        if request.lesson:
            return list({name: None for table in tables for name in table if str(name) in request.lesson.values}), False
        roles = {name: role for snapshot in self._snapshots for name, role in snapshot.roles.items()}
        features = _usual_features(tables, roles, request) if request.features is None else request.features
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


def _described(channels: Names) -> str:
    return counted(len(channels), "channel") + (f" ({listed(channels)})" if any(channels) else " without names")


def _stacked(positions: list[np.ndarray]) -> np.ndarray:
    dimensions = sorted({part.shape[1] for part in positions})
    if len(dimensions) > 1:
        raise ValueError(
            f"`coordinates` cannot be compared between layers with {dimensions[0]} and {dimensions[-1]} axes. "
            "Cluster them by features alone, or one at a time."
        )
    return np.vstack(positions)


def _write_columns(
    layer: Layer, keys: pd.MultiIndex, clusters: np.ndarray, confidence: np.ndarray, order: list[str]
) -> None:
    table, rows = table_with_rows(layer, layer.features, keys_of(layer), keys)
    names, sureness = np.full(len(table), "", dtype=object), np.full(len(table), np.nan)
    names[rows], sureness[rows] = clusters, confidence
    set_clusters(table, names, order)
    table[CONFIDENCE] = sureness
    write_table(layer, table)
