"""From a run to the lesson that it holds."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from scap_core import Result, condense
from scap_napari._clustering.lesson import Lesson
from scap_napari._clustering.problem import names_of
from scap_napari._clustering.run import Run
from scap_napari._layers.colors import as_hex, colors_of, completed
from scap_napari._layers.wording import listed


def require_teachable(run: Run) -> None:
    if not run.problem.classes:
        raise ValueError(
            f"Nothing has been taught on {listed(layer.name for layer in run.layers)}. "
            "Assign names to a few objects first, or choose a column of known classes (`labels`)."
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
    how = earlier or run.measured
    kept = pd.DataFrame(problem.values.to_numpy()[exemplars], columns=list(map(str, problem.values)))
    kept = kept.loc[:, kept.nunique() > 1] if (kept.nunique() > 1).any() else kept
    distinct = ~kept.assign(scap=names).duplicated().to_numpy()  # A layer may be among its own teaching's exemplars.
    return Lesson(
        kept[distinct],
        names[distinct],
        as_hex({name: colors[name] for name in classes}),
        run.request.standardize,
        replace(run.request.params, n_clusters=None, n_jobs=None),  # A count would force clusters on another image.
        run.request.batches,
        None if how is None or how.channels is None else run.channels,
        how.pixel_size if how else None,
    )
