"""From a run to the lesson that it holds, and `save_teaching`."""

import os
from collections.abc import Hashable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from napari.layers import Layer

from scap_core import Params, Result, condense
from scap_napari._clustering.lesson import Lesson
from scap_napari._clustering.problem import names_of
from scap_napari._clustering.request import LAST_REQUESTS, Request
from scap_napari._clustering.run import Run
from scap_napari._clustering.snapshot import AS_BEFORE, Snapshot
from scap_napari._files.lessons import write_lesson
from scap_napari._layers.census import silent
from scap_napari._layers.columns import CLUSTER, text_column
from scap_napari._layers.keeping import outdated, settle
from scap_napari._layers.known import as_list
from scap_napari._layers.objects import as_layers, memory
from scap_napari._layers.paint import as_hex, colors_of, completed
from scap_napari._layers.wording import listed, warn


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
    features = request.features if features is None else as_list(features)
    request = replace(request, features=features, labels=request.labels if labels is None else labels)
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


def require_teachable(run: Run) -> None:
    if not run.problem.classes:
        raise ValueError(
            f"Nothing has been taught on {listed(layer.name for layer in run.layers)}. "
            "Name a few objects first, write gates, or choose a column of known classes (`labels`)."
        )
    if run.by_position or not len(run.problem.values.columns):
        raise ValueError(
            "A teaching holds features, since `coordinates` mean nothing in another image. "
            "Cluster by `features` that differ between the objects, without the coordinates, and save again."
        )


def lesson_of(run: Run, result: Result) -> Lesson:
    """Keep exemplars of every cluster. Named objects are condensed apart, so that predictions never crowd them out."""
    problem, earlier = run.problem, run.request.lesson
    names, groups = names_of(result), 2 * result.labels + result.given
    if earlier:
        inherited = earlier.names[problem.used[-len(earlier.names) :]]
        names, groups = np.r_[names, inherited], np.r_[groups, 2 * result.n_clusters + pd.factorize(inherited)[0]]
    exemplars = np.unique(condense(problem.matrix, groups))
    exemplars = exemplars[np.argsort(groups[exemplars] // 2, kind="stable")]
    names = names[exemplars]
    classes = [name for name in problem.classes if name in names]
    colors = (earlier.colors if earlier else {}) | colors_of(run.layers)
    colors = completed({name: colors[name] for name in classes if name in colors}, classes)
    colors = {name: colors[name] for name in classes}
    how = earlier or run.measured
    kept = pd.DataFrame(problem.values.to_numpy()[exemplars], columns=list(map(str, problem.values)))
    kept = kept.loc[:, kept.nunique() > 1] if (kept.nunique() > 1).any() else kept
    distinct = ~kept.assign(scap=names).duplicated().to_numpy()  # A layer may be among its own teaching's exemplars.
    thresholds = problem.markers and (list(map(str, problem.markers.features)), problem.markers.gates)
    gates: Any = dict(run.request.markers), thresholds
    params = replace(run.request.params, n_clusters=None, n_jobs=None)  # A count would force clusters on another image.
    if (params.affinity, params.n_runs) == ("walk", Params.n_runs):  # Beside exemplars, the vote adds only time.
        params = replace(params, n_runs=1)
    settings = run.request.standardize, params, run.request.batches
    measured = (None if how.channels is None else run.channels, how.pixel_size) if how else (None, None)
    return Lesson(kept[distinct], names[distinct], as_hex(colors), *settings, *measured, *gates)
