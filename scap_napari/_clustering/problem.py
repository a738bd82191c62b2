"""The core's input for some tables, and its findings in terms of objects and layers. It needs no layer."""

from collections.abc import Hashable, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from scap_core import Finding, Result, cluster
from scap_napari._clustering.gates import gated, signs_of
from scap_napari._clustering.matrix import build_matrix
from scap_napari._clustering.request import Request
from scap_napari._layers.columns import OURS, shared_columns
from scap_napari._layers.known import in_order, known_names
from scap_napari._layers.wording import listed
from scap_napari._measure.channel_names import Names, feature_titles

BATCHES = "'Layers are batches' (`batches`)"
CONFOUNDED = "Class and layer are confounded in {share} batches. "
WORDING = {  # The core's message serves for the other kinds.
    "n_clusters": "'Clusters' (`n_clusters`) is {wanted}, but {outcome}",
    "stranded": "{n_objects:,} objects have no path to any class that they may pick, so their class is a guess with "
    "confidence 0. Name some of them, or untick 'Only my classes' (`discover=True`).",
    "batches_kept_apart": CONFOUNDED + "They share too little with the others to be matched, so they are kept apart. "
    "If they do hold the same classes, name a few objects on both sides.",
    "batches_merged": CONFOUNDED + "Each was merged with the part of the others that has its shape. If they hold "
    f"classes of their own, turn off {BATCHES}.",
    "unnamed_batch": "The new clusters look like a batch: {n_new:,} of their objects repeat known classes, all "
    f"shifted the same way. If they come from another image, turn on {BATCHES}.",
}


class Objects(NamedTuple):
    """One image's table, with the run's numbering of channels."""

    table: pd.DataFrame
    owner: str
    pixel_size: tuple[float, ...] | None


class Problem:
    """A row for each object that can be clustered, image after image, and then for each of the lesson's exemplars."""

    def __init__(
        self, images: Sequence[Objects], features: Sequence[Hashable], positions: Any, request: Request, channels: Names
    ) -> None:
        self._images, self._request, self._titles = images, request, feature_titles(channels)
        tables = parts = [image.table for image in images]
        names = [known_names(table, request.labels, request.unlabeled) for table in tables]
        self.has_own_names = any(map(any, names))
        if lesson := request.lesson:
            parts = [*(lesson.columns_of(one.table, one.pixel_size, one.owner) for one in images), lesson.values]
            features, names = list(lesson.values), [*names, lesson.names]
        types = signs_of(request.markers, [name for name in shared_columns(parts) if name not in OURS], channels)
        features = list(dict.fromkeys([*features, *(column for signs in types.values() for column in signs)]))
        built = build_matrix(parts, features, positions, request.standardize, self._titles)
        self.matrix, self.used, self.values = built
        self._image_of = np.repeat(range(len(parts)), list(map(len, parts)))[self.used]
        self.n_objects = int((self._image_of < len(images)).sum())
        given = np.concatenate(names)[self.used]
        defined = [*(lesson.colors if lesson else ()), *types]
        self.classes = list(dict.fromkeys([*defined, *in_order(given, tables, request.labels)]))
        if not request.params.discover and not self.classes:
            raise ValueError("'Only my classes' (`discover=False`) needs a class. Name a few objects, or turn it off.")
        known = pd.Categorical.from_codes(pd.Index(self.classes, dtype=object).get_indexer(given), self.classes)
        self.known = known if any(given) or request.labels is not None else None
        self.arguments: dict[str, Any] = request.params.to_dict() | {"warn": False}  # Findings are worded anew.
        self.arguments["batches"] = self._image_of if request.batches else None
        thresholds = lesson.thresholds if lesson and not request.batches else None
        self.markers = gated(types, self.values, self.n_objects, thresholds) if types else None
        self.arguments["evidence"] = self.markers

    def solve(self, progress: Any = False) -> Result:
        return cluster(self.matrix, self.known, progress=progress, **self.arguments)

    def findings(self, whole: Result) -> tuple[Finding, ...]:
        """Return the core's findings in napari's words, and one for each image that the lesson fits badly."""
        found = [worded(finding, self.n_objects) for finding in whole.findings]
        if self.markers and (gates := self.markers.gates) and gates.unclear.any():
            which = listed(self._titles.get(name, name) for name in compress(self.markers.features, gates.unclear))
            found.append(Finding("unclear_gate", f"The threshold of {which} cuts through a single peak. Check it."))
        if lesson := self._request.lesson:
            names = names_of(whole)
            judged = np.flatnonzero(~whole.given & np.isin(names, ["", *lesson.colors]))
            for index, image in enumerate(self._images):
                rows = judged[self._image_of[judged] == index]
                values = self.values.iloc[rows]
                found += lesson.misfits(values, names[rows], image.owner, self._request.batches, self._titles)
        return tuple(found)


def names_of(result: Result) -> np.ndarray:
    """Return each row's class, or "" in a new cluster."""
    return np.array([name or "" for name in result.names], dtype=object)[result.labels]


def worded(finding: Finding, n_objects: int) -> Finding:
    """The first `n_objects` rows are the layers'. Any others are a teaching's exemplars, and are left out."""
    rows = finding.rows[finding.rows < n_objects]
    if finding.kind not in WORDING:
        return Finding(finding.kind, finding.message, rows)
    return Finding(finding.kind, WORDING[finding.kind].format(n_objects=len(rows), **finding.details), rows)
