"""The separation of two groups of points: how far they stand apart, where 1 is the most that chance gives.

There are two measures. A *valley* says that the graph is thinner between the groups than anywhere inside them.
A *contrast* says that the split explains much of the features' variance for the few edges that it cuts. Classes that
touch, as most do in real tissue, have a contrast and no valley. docs/method.md has both formulas.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

# Chance makes clumps of a few neighbourhoods, and more so where neighbourhoods overlap, as in few dimensions. These
# five make the bar for a valley the envelope of the valleys that are seen in Gaussian and uniform noise.
CLUMP = 5.0  # Neighbourhoods in a chance clump.
OVERLAP_WEIGHT = 0.85  # Of the odds that a neighbour's neighbour is a neighbour.
MOST_OVERLAP = 0.9  # Points on a line have 0.87. A clique has 1, and so infinite odds.
LEAK = 0.6  # Of one point's edges, times those odds: added to a cut, since a few edges can be missing by chance.
DEEP = 1.7  # Outside flat data a valley must be this much deeper. Those in a Gaussian cloud reach about 1.3.

THIN = 3.0  # A group that can be cut through the edges of fewer points than this has gaps by chance...
THIN_DOUBT = 0.5  # ...so a valley beside it must be this much deeper to prove a mixture.
FAINT = 0.01  # Of the leak, where no features can show a contrast, so that faint valleys must count.
WEAKER_SIDE = 0.2  # A large group has weak cuts only because it is large, so its own count with this small power.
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
    strength: float  # the mean weight of a point's edges
    leak: float
    flat: bool  # Whether the data have up to three dimensions. There every real border is a valley.
    network: bool  # whether the degrees are too uneven for a neighbour graph

    @classmethod
    def of(cls, graph: sp.csr_array, overlap: float, n_dimensions: int) -> NullModel:
        """`overlap` is the mean share of neighbours that an edge's ends have in common. No features, no dimensions."""
        n_points = graph.shape[0]
        flat = n_dimensions <= FLAT_DIMENSIONS if n_dimensions else overlap > FLAT_OVERLAP
        overlap = min(overlap, MOST_OVERLAP)
        odds = overlap / (1 - overlap)
        mean_strength = float(graph.data.sum()) / n_points
        leak = LEAK * odds * mean_strength
        if n_dimensions <= FLAT_DIMENSIONS:
            leak *= FAINT
        few, degree = np.quantile(np.diff(graph.indptr), [LOW_QUANTILE, 0.5])
        return cls(n_points, OVERLAP_WEIGHT * odds, degree, mean_strength, leak + 1e-30, flat, few < degree / 2)

    def isolation(self, inner: np.ndarray, cuts: np.ndarray, volumes: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Return the `inner` conductances over those of the `cuts`, in multiples of what chance gives."""
        cut_conductances = (cuts + self.leak) / volumes.clip(min=1e-30)
        by_chance = 1 + self.overlap_odds * (1 + CLUMP * self.degree / sizes)
        return inner / cut_conductances / by_chance

    def valley(self, one: Groups, other: Groups, cuts: np.ndarray) -> np.ndarray:
        """Return it per pair of groups. `cuts` is the weight of the edges between them."""
        inner = _inner_conductances(one, other)
        volumes = reduced(one.volumes, other.volumes)
        isolation = self.isolation(inner, cuts, volumes, np.minimum(one.sizes, other.sizes))
        return isolation if self.flat else isolation / DEEP

    def doubt(self, one: Groups, other: Groups) -> np.ndarray:
        """Return per pair of groups the depth from which a valley between them proves a mixture. It is 1 or more."""
        inner_cuts = _inner_conductances(one, other) * reduced(one.volumes, other.volumes)
        widths = inner_cuts / (self.strength + 1e-30)  # in points
        return 1 + THIN_DOUBT / (1 + (widths / THIN) ** 2)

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


def _inner_conductances(one: Groups, other: Groups) -> np.ndarray:
    """Return per pair the conductance with which its cut is compared: mostly that inside the smaller group."""
    of_smaller = np.where(one.sizes < other.sizes, one.inner_conductances, other.inner_conductances)
    of_weaker = np.minimum(one.inner_conductances, other.inner_conductances).clip(min=1e-12)
    return of_smaller ** (1 - WEAKER_SIDE) * of_weaker**WEAKER_SIDE


def reduced(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Return ab / (a + b): what two sides weigh in a comparison. Beside a far larger side, it is the smaller."""
    return one * other / (one + other + 1e-30) + 1e-30
