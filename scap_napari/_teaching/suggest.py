"""Which object to show a person next.

A run's result knows best. Without one, after loading a table or editing the layer, the confidence column serves.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Layer

from scap_core import Result
from scap_napari._clustering.run import Run
from scap_napari._layers.columns import CLUSTER, text_column
from scap_napari._layers.keys import Key, find_rows, make_keys
from scap_napari._layers.known import known_names, shown_names
from scap_napari._layers.objects import keys_of
from scap_napari._teaching.assign import confidence_of

Object = tuple[Layer, Key]


@dataclass(frozen=True)
class Shown:
    """The result that the layers show, and the run that it came from."""

    run: Run
    result: Result


def next_uncertain(
    layers: Sequence[Layer], shown: Shown | None, seen: Collection[Object], labels: Hashable | None, unlabeled: Any
) -> Object | None:
    """Return the object most worth naming among those that have no name and have not been seen."""
    open_rows = [
        (known_names(layer.features, labels, unlabeled) == "") & (text_column(layer.features, CLUSTER) != "")
        for layer in layers
    ]
    candidates: Iterator[Object]
    if shown:
        run = shown.run
        rows = [find_rows(keys_of(layer), keys) for layer, keys in zip(layers, run.keys, strict=True)]
        still_open = np.concatenate([is_open[where] for is_open, where in zip(open_rows, rows, strict=True)])
        named_since = int((~still_open & ~shown.result.given).sum())
        best = shown.result.worth_labelling(len(seen) + named_since + 1)
        candidates = (run.object_at(row) for row in best if still_open[row])
    else:
        candidates = _by_confidence(layers, open_rows, surest_first=False)
    return next((one for one in candidates if one not in seen), None)


def representative(layers: Sequence[Layer], shown: Shown | None, cluster: str) -> Object | None:
    """Return the object that best stands for a cluster."""
    members = [shown_names(layer.features) == cluster for layer in layers]
    if shown:  # Looked up by membership, since the cluster may have been renamed.
        for row in shown.result.representatives:
            layer, key = shown.run.object_at(row)
            if members[layers.index(layer)][row_of(layer, key)]:
                return layer, key
    return next(_by_confidence(layers, members, surest_first=True), None)


def row_of(layer: Layer, key: Key) -> int:
    """Return an object's row in its layer's table, or -1."""
    return int(find_rows(keys_of(layer), make_keys([key[1]], key[0]))[0])


def _by_confidence(layers: Sequence[Layer], eligible: list[np.ndarray], surest_first: bool) -> Iterator[Object]:
    keys = [keys_of(layer) for layer in layers]
    owners = np.concatenate([np.full(rows.sum(), index) for index, rows in enumerate(eligible)])
    rows = np.concatenate([np.flatnonzero(rows) for rows in eligible])
    sureness = np.concatenate([confidence_of(one.features)[rows] for one, rows in zip(layers, eligible, strict=True)])
    for index in np.argsort(-sureness if surest_first else sureness, kind="stable"):
        yield layers[owners[index]], keys[owners[index]][rows[index]]
