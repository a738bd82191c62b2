"""Say which features set a cluster apart."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
from napari.layers import Layer

from scap_napari._layers.columns import as_numbers
from scap_napari._layers.known import shown_names

MOST_TRAITS = 3
NOTICEABLE = 0.5  # Standard deviations between the means: a medium effect, by Cohen's rule.


def what_sets_apart(layers: Sequence[Layer], cluster: str, features: Sequence[Hashable]) -> str:
    """Compare a cluster with the objects in the others. Returns "" if there is nothing to compare."""
    tables = [layer.features for layer in layers if len(layer.features)]
    if not tables or not features:
        return ""
    names = np.concatenate([shown_names(table) for table in tables])
    members, others = names == cluster, (names != cluster) & (names != "")
    if not members.any() or not others.any():
        return ""
    traits = []
    for feature in features:
        parts = [part for table in tables if feature in table and (part := as_numbers(table[feature])) is not None]
        if len(parts) == len(tables):
            values = np.concatenate(parts)
            inside, outside = values[members & np.isfinite(values)], values[others & np.isfinite(values)]
            if len(inside) and len(outside) and (gap := inside.mean() - outside.mean()):
                spread = np.sqrt((inside.var() + outside.var()) / 2) + 1e-9 * (abs(gap) + abs(inside.mean()))
                traits.append((abs(gap) / spread, gap, feature, inside, outside))
    lines = [
        f"{'higher' if gap > 0 else 'lower'} {feature}: {_short(inside)} against {_short(outside)}"
        for effect, gap, feature, inside, outside in sorted(traits, key=lambda trait: -trait[0])[:MOST_TRAITS]
        if effect >= NOTICEABLE
    ]
    return "\n    ".join([f"'{cluster}' has", *lines]) if lines else f"No single feature sets '{cluster}' apart."


def _short(values: np.ndarray) -> str:
    mean = values.mean()
    return f"{mean:,.0f}" if 100 <= abs(mean) < 1e9 else f"{mean:.3g}"
