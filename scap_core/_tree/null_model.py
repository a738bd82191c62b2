"""The separation of two groups of points: how far they stand apart, where 1 is the most that chance gives.

There are two measures. A *valley* says that the graph is thinner between the groups than inside them.
A *contrast* says that the split explains much of the features' variance for the few edges that it cuts. Classes that
touch, as most do in real tissue, have a contrast and no valley. docs/method.md has both formulas.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

# Chance makes clumps of a few neighbourhoods, and more so where neighbourhoods overlap, as in few dimensions. These
# three make the bar for a valley follow the deepest that are seen in Gaussian and uniform noise.
CLUMP = 4.0  # Neighbourhoods in a chance clump.
MOST_OVERLAP = 0.9  # Points on a line have 0.87. A clique has 1, and so infinite odds.
LEAK = 0.6  # Of one point's edges, times the overlap's odds. It is added to a cut, where chance may omit a few.

FAINT = 0.01  # Of the leak, where no features can show a contrast, so that faint valleys must count.
FLAT_DIMENSIONS = 3
FLAT_OVERLAP = 0.7  # Neighbourhoods overlap this much in one or two dimensions, and by 0.6 in three.
LOW_QUANTILE = 0.1  # In a neighbour graph, this quantile of the degrees is over half their median.

CONTRAST_BAR = 2.3  # The explained variance, per conductance, from which a split stands.
LEAST_CONDUCTANCE = 0.0025  # Added to that of a cut. A thinner one counts no more, so crumbs gain nothing.
GAP_GROWTH = 0.25  # Squared gaps grow with this power of the dimensions, and of the root of the number of points.
TYPICAL_GAP = 12.4  # The scaled squared gap between classes that touch. It stands in where there are no features.


class Groups(NamedTuple):
    """Statistics of groups of points, with an entry or row per group."""

    sizes: np.ndarray
    volumes: np.ndarray  # the weight of all edges of a group's points, inner ones too
    inner_conductances: np.ndarray  # of the weakest cut inside; 0 for a single point
    centres: np.ndarray  # in the embedding, so without features there are no columns

    def take(self, which: np.ndarray | slice) -> Groups:
        return Groups(*(column[which] for column in self))


@dataclass(frozen=True)
class NullModel:
    """What chance gives in one graph."""

    n_points: int
    overlap_odds: float  # that a neighbour's neighbour is a neighbour
    degree: float  # the median number of a point's edges
    leak: float  # the share of one point's edges that a cut may lack by chance
    flat: bool  # Whether the data have up to three dimensions. There every real border is a valley.
    network: bool  # whether the degrees are too uneven for a neighbour graph

    @classmethod
    def of(cls, graph: sp.csr_array, overlap: float, n_dimensions: int) -> NullModel:
        """`overlap` is the mean share of neighbours that an edge's ends have in common. No features, no dimensions."""
        n_points = graph.shape[0]
        flat = n_dimensions <= FLAT_DIMENSIONS if n_dimensions else overlap > FLAT_OVERLAP
        overlap = min(overlap, MOST_OVERLAP)
        odds = overlap / (1 - overlap)
        leak = LEAK * odds
        if n_dimensions <= FLAT_DIMENSIONS:
            leak *= FAINT
        few, degree = np.quantile(np.diff(graph.indptr), [LOW_QUANTILE, 0.5])
        return cls(n_points, odds, degree, leak + 1e-30, flat, few < degree / 2)

    def isolation(self, inner: np.ndarray, cuts: np.ndarray, volumes: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Return the `inner` conductances over those of the `cuts`, in multiples of what chance gives."""
        cut_conductances = cuts / volumes.clip(min=1e-30) + self.leak / sizes
        by_chance = 1 + self.overlap_odds * (1 + CLUMP * self.degree / sizes)
        return inner / cut_conductances / by_chance

    def valley(self, one: Groups, other: Groups, cuts: np.ndarray) -> np.ndarray:
        """Return it per pair of groups. `cuts` is the weight of the edges between them."""
        inner = np.sqrt(one.inner_conductances * other.inner_conductances)
        return self.isolation(inner, cuts, reduced(one.volumes, other.volumes), np.minimum(one.sizes, other.sizes))

    def contrast(self, one: Groups, other: Groups, cuts: np.ndarray) -> np.ndarray:
        """Return it per pair of groups: Ward's merging cost per point, over the conductance of the cut."""
        sizes = reduced(one.sizes, other.sizes)
        explained = self._squared_gaps(one.centres, other.centres, sizes) * sizes / self.n_points
        conductances = cuts / reduced(one.volumes, other.volumes)
        return explained / (conductances + LEAST_CONDUCTANCE) / CONTRAST_BAR

    def separation(self, valleys: np.ndarray, contrasts: np.ndarray) -> np.ndarray:
        """In flat data any cut through a ring or an arc has a contrast, so there only valleys count."""
        return valleys if self.flat else np.maximum(valleys, contrasts)

    def _squared_gaps(self, centres: np.ndarray, others: np.ndarray, sizes: np.ndarray) -> np.ndarray | float:
        n_dimensions = centres.shape[1]
        if not n_dimensions:
            return TYPICAL_GAP
        by_chance = n_dimensions / sizes
        gaps = np.square(centres - others).sum(axis=1) - by_chance
        # More points draw neighbours closer, and their distance is the unit.
        return gaps.clip(min=1) / (n_dimensions * np.sqrt(self.n_points)) ** GAP_GROWTH


def reduced(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Return ab / (a + b): what two sides weigh in a comparison. Beside a far larger side, it is the smaller."""
    return one * other / (one + other + 1e-30) + 1e-30
