"""Say which features set a class apart."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd

from scap_napari._measure.intensities import MEAN
from scap_napari._teaching.overview import Overview

MOST_TRAITS = 3
NOTICEABLE = 0.5  # Standard deviations between the means: a medium effect, by Cohen's rule.


def what_sets_apart(overview: Overview, name: str) -> str:
    """Compare a class with the objects in the others. Returns "" if there is nothing to compare."""
    inside = overview.values[overview.names == name]
    outside = overview.values[(overview.names != name) & (overview.names != "")]
    if inside.empty or outside.empty:
        return ""
    ours, theirs = inside.mean(), outside.mean()
    spread = np.sqrt((inside.var(ddof=0) + outside.var(ddof=0)) / 2) + 1e-9 * ours.abs()
    effects = ((ours - theirs) / spread).abs().sort_values(ascending=False)
    noticeable = list(effects.index[effects >= NOTICEABLE])
    lines: dict[Hashable, str] = {}
    for feature in noticeable:
        # A channel's features repeat each other. It gets one line, about its mean if that differs too.
        trait = f"{MEAN}-{str(feature).partition('-')[2]}" if feature in overview.titles else feature
        shown = trait if trait in noticeable else feature
        direction, title = "higher" if ours[shown] > theirs[shown] else "lower", overview.titles.get(shown, shown)
        lines.setdefault(trait, f"{direction} {title}: {short(ours[shown])} against {short(theirs[shown])}")
    if not lines:
        return f"No single feature sets '{name}' apart."
    return "\n    ".join([f"'{name}' has", *list(lines.values())[:MOST_TRAITS]])


def class_means(overview: Overview, channels_only: bool) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return each feature's mean by class, as measured and as a z-score among all objects that have a class."""
    values = overview.values[overview.names != ""]
    if channels_only:
        values = values[[name for name in values if name in overview.titles and str(name).startswith(MEAN)]]
    means = values.groupby(overview.names[overview.names != ""]).mean().reindex(overview.classes)
    return means.T, ((means - values.mean()) / values.std()).T


def short(value: float) -> str:
    return f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"
