"""From a run to the lesson that it holds."""

from __future__ import annotations

import numpy as np
import pandas as pd

from scap_core import Result, condense
from scap_napari._clustering.lesson import Lesson
from scap_napari._clustering.run import Run
from scap_napari._layers.colors import as_hex, colors_of, completed
from scap_napari._layers.wording import listed


def require_teachable(run: Run) -> None:
    if run.known is None or not len(run.known.categories):
        raise ValueError(
            f"Nothing has been taught on {listed(layer.name for layer in run.layers)}. "
            "Assign names to a few objects first, or choose a column of known classes (`labels`)."
        )
    if run.by_position or not len(run.values.columns):
        raise ValueError(
            "A teaching holds features, since `coordinates` mean nothing in another image. "
            "Cluster by `features` that differ between the objects, without the coordinates, and save again."
        )


def lesson_of(run: Run, whole: Result) -> Lesson:
    """Keep exemplars of every cluster. Named objects are condensed apart, so that predictions never crowd them out."""
    exemplars = np.unique(condense(run.matrix, 2 * whole.labels + whole.given))
    exemplars = exemplars[np.argsort(whole.labels[exemplars], kind="stable")]
    names = np.array([name or "" for name in whole.names], dtype=object)[whole.labels[exemplars]]
    classes, earlier = [name for name in whole.names if name is not None], run.request.lesson
    colors = (earlier.colors if earlier else {}) | colors_of(run.layers)
    colors = completed({name: colors[name] for name in classes if name in colors}, classes)
    how = earlier or run.measured
    kept = pd.DataFrame(run.values.to_numpy()[exemplars], columns=list(map(str, run.values)))
    distinct = ~kept.assign(scap=names).duplicated().to_numpy()  # A layer may be among its own teaching's exemplars.
    return Lesson(
        kept[distinct],
        names[distinct],
        as_hex({name: colors[name] for name in classes}),
        run.request.standardize,
        whole.params.metric,
        None if how is None or how.channels is None else run.channels,
        how.pixel_size if how else None,
    )
