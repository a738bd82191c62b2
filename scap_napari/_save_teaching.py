"""The widget's Save teaching button, for scripts."""

from __future__ import annotations

import os
from collections.abc import Hashable, Sequence
from dataclasses import replace
from pathlib import Path

from napari.layers import Layer

from scap_core import Params
from scap_napari._clustering.request import LAST_REQUESTS, Request
from scap_napari._clustering.run import Run
from scap_napari._clustering.snapshot import AS_BEFORE, Snapshot
from scap_napari._files.lessons import write_lesson
from scap_napari._layers.census import silent
from scap_napari._layers.columns import CLUSTER, text_column
from scap_napari._layers.keeping import outdated, settle
from scap_napari._layers.memory import memory
from scap_napari._layers.objects import as_layers
from scap_napari._layers.wording import listed, warn
from scap_napari._teaching.condensing import lesson_of, require_teachable


def save_teaching(
    layer: Layer | Sequence[Layer],
    path: str | os.PathLike[str],
    *,
    features: Sequence[Hashable] | None = None,
    labels: Hashable | None = None,
) -> None:
    """Save what was taught on a layer, or on several, for `cluster_layer(other, teaching=path)`.

    The layer's last run is repeated with the names that it has now, and exemplars of each cluster are saved as JSON,
    with the run's settings and any teaching that it used. The layer is not changed, nor is a file if saving fails.

    Parameters
    ----------
    layer : layer or list of layers
        Where objects have been named.
    path : str or path
        The file to write, such as "nuclei.scap.json".
    features, labels : optional
        As in `cluster_layer`. By default those of the last run.
    """
    layers, path = as_layers(layer), Path(path)
    request = LAST_REQUESTS.get(layers[0], Request(Params()))
    if features is not None:
        request = replace(request, features=[features] if isinstance(features, str) else list(features))
    if labels is not None:
        request = replace(request, labels=labels)
    warn(*settle(layers), *outdated(layers))
    run = Run([Snapshot(one, intensity=AS_BEFORE) for one in layers], request)
    run.prepare(silent)
    require_teachable(run)
    lesson = lesson_of(run, run.solve(None))
    shown = {name for one in layers for name in memory(one).classes & set(text_column(one.features, CLUSTER))}
    if lost := sorted(shown - set(lesson.colors)):
        warn(
            f"The teaching lacks {listed(lost)}: no object in `layer` is named so. "
            "If they were named on other layers, pass those too."
        )
    write_lesson(lesson, path)
