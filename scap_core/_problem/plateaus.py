"""Find the stretches of a scan over which the clusters hold still."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from scap_core._engine.clusters import agreement
from scap_core._problem.answer import Level

SAME_CLUSTERS = 0.85  # The adjusted Rand index from which two levels differ in their borders only.
FEWEST_LEVELS = 3  # Two levels in a row agree by chance, even in noise.


@dataclass(frozen=True)
class Stretch:
    first: int
    last: int
    middle: int
    stability: float


def stretches(levels: Sequence[Level]) -> list[Stretch]:
    """Cut the levels wherever the clusters change. A stretch's stability is its share of the levels."""
    found, first = [], 0
    for k in range(1, len(levels) + 1):
        if k == len(levels) or not _same(levels[k - 1], levels[k]):
            found.append(Stretch(first, k - 1, (first + k - 1) // 2, (k - first) / len(levels)))
            first = k
    return found


def is_plateau(stretch: Stretch) -> bool:
    return stretch.last - stretch.first + 1 >= FEWEST_LEVELS


def _same(one: Level, other: Level) -> bool:
    if one.n_clusters != other.n_clusters:
        return False
    return one.labels is other.labels or agreement(one.labels, other.labels, one.weights) >= SAME_CLUSTERS
