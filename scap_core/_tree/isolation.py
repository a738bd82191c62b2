"""How well a group of points stands apart, against what chance alone would give.

A group's isolation is the conductance of its weakest inner cut over that of its border. Any part of a featureless
cloud has about 1, whatever its shape or dimension, because its border is no weaker than a cut through it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

# Chance makes clumps of about one neighbourhood, and more so where neighbourhoods overlap, as in few dimensions. The
# bar 1 + odds * (1 + CLUMP * degree / size) is the envelope of the isolations seen in Gaussian and uniform noise.
CLUMP = 3.0
LOWEST_OVERLAP = 0.3  # Below this triangles are so few that, after sharpening, each one looks like a clump.
HIGHEST_OVERLAP = 0.9  # Points on a line have 0.87. More only means a graph that is almost complete.
LEAK = 0.01  # Of one point's edges, added to every border, so that no isolation is infinite.
CAUTIOUS_LEAK = 0.5  # The same, times the odds, where a small group is judged alone: its border is a few edges.


@dataclass(frozen=True)
class Chance:
    overlap: float  # the mean overlap of neighbourhoods
    degree: float  # the median number of edges of a point
    strength: float  # the mean weight of all of a point's edges

    @property
    def odds(self) -> float:
        overlap = min(max(self.overlap, LOWEST_OVERLAP), HIGHEST_OVERLAP)
        return overlap / (1 - overlap)

    def bar(self, sizes: np.ndarray) -> np.ndarray:
        """The isolation that groups of these sizes reach by chance."""
        return 1 + self.odds * (1 + CLUMP * self.degree / np.maximum(sizes, 1))

    def times_exceeded(
        self, inner: np.ndarray, borders: np.ndarray, volumes: np.ndarray, sizes: np.ndarray, cautious: bool = False
    ) -> np.ndarray:
        """Isolation over the bar. `volumes` and `sizes` are the effective ones: a border has two sides."""
        leak = self.strength * (CAUTIOUS_LEAK * self.odds if cautious else LEAK)
        return inner * volumes / (borders + leak + 1e-30) / self.bar(sizes)
