"""The evidence that two groups of points are different kinds. Above 1, the data support the split.

There are two ways to show it. A *valley*: the graph is thinner between the groups than anywhere inside them, by more
than chance gives. Or a *contrast*: the split explains much of the features' spread for the few edges that it cuts.
Types that touch, as most do in real tissue, have a contrast and no valley.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

# Chance makes clumps of a few neighbourhoods, and more so where neighbourhoods overlap, as in few dimensions. The bar
# for a valley, 1 + odds * (1 + CLUMP * degree / size), is the envelope of those seen in Gaussian and uniform noise.
CLUMP = 5.0
OVERLAPS = (0.3, 0.9)  # The range that counts. Points on a line have 0.87, and below 0.3 each triangle is a clump.
LEAK = 0.6  # Of one point's edges, times the odds: added to a border, since a few edges can be missing by chance.
SURE = 1.7  # Beyond three dimensions a valley counts from this depth. The deepest in a cloud reach about 1.3.
THIN = 3.0  # A group that can be cut through the edges of fewer points than this has gaps by chance.
FLAT_DOUBT = 1.55  # The deepest valleys in flat noise, between thin groups or among very many points.
CONTRAST_BAR = 14.0  # The explained spread, per conductance, from which a split stands.
OPEN_BORDER = 0.0025  # Added to a conductance: a border thinner than this counts no more, so crumbs gain nothing.
FLAT_OVERLAP = 0.7  # Neighbourhoods overlap this much in one or two dimensions, and by 0.6 in three.
TYPICAL_GAP = 75.0  # The squared distance between types that touch, in neighbour distances, where no features tell.


class Groups(NamedTuple):
    sizes: np.ndarray
    volumes: np.ndarray  # the weight of all edges of a group's points, inner ones too
    inner: np.ndarray  # the conductance of the weakest cut inside
    centres: np.ndarray  # in neighbour distances; no columns where there are no features

    def take(self, which: np.ndarray | slice) -> Groups:
        return Groups(*(column[which] for column in self))


@dataclass(frozen=True)
class Judge:
    """What chance gives in one graph. In `flat` data, of up to three dimensions, every real border is a valley."""

    n_points: int
    odds: float  # that a neighbour's neighbour is a neighbour
    degree: float
    strength: float  # the mean weight of a point's edges
    leak: float
    flat: bool
    network: bool  # whether the degrees are too uneven for a neighbour graph

    @classmethod
    def of(cls, graph: sp.csr_array, overlap: float, n_dimensions: int) -> Judge:
        n_points, flat = graph.shape[0], n_dimensions <= 3 if n_dimensions else overlap > FLAT_OVERLAP
        overlap = float(np.clip(overlap, *OVERLAPS))
        odds = overlap / (1 - overlap)
        strength, (few, degree) = float(graph.data.sum()) / n_points, np.quantile(np.diff(graph.indptr), [0.1, 0.5])
        # Where valleys are all that shows structure, faint ones must count.
        leak = LEAK * odds * strength * (1 if n_dimensions > 3 else 0.01 if flat else 0.1)
        return cls(n_points, 0.85 * odds, degree, strength, leak + 1e-30, flat, few < degree / 2)

    def isolation(self, inner: np.ndarray, borders: np.ndarray, volumes: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """The conductance of the weakest inner cut over that of the border, in multiples of what chance gives."""
        return inner * volumes / (borders + self.leak) / (1 + self.odds * (1 + CLUMP * self.degree / sizes))

    def valley(self, one: Groups, other: Groups, between: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return its depth, and its depth beyond doubt, which is less for thin groups.

        Mostly the smaller side counts, since a large one has weak cuts only because it is large.
        """
        smaller = np.where(one.sizes < other.sizes, one.inner, other.inner)
        inner = smaller**0.8 * np.minimum(one.inner, other.inner).clip(min=1e-12) ** 0.2
        volumes = halved(one.volumes, other.volumes)
        isolation = self.isolation(inner, between, volumes, np.minimum(one.sizes, other.sizes))
        isolation = isolation / (1 if self.flat else SURE)
        thinness = 1 / (1 + (inner * volumes / (THIN * self.strength)) ** 2)
        thick = min(max(1, (self.n_points / 500) ** 0.1), FLAT_DOUBT)  # More points give chance more tries.
        return isolation, isolation / np.interp(thinness, (0, 1), (thick, FLAT_DOUBT) if self.flat else (1, 2))

    def contrast(self, one: Groups, other: Groups, between: np.ndarray) -> np.ndarray:
        weight, n_dimensions = halved(one.sizes, other.sizes), one.centres.shape[1]
        gap = TYPICAL_GAP
        if n_dimensions:
            # Means differ by chance too. Gaps also grow with the dimensions, and as more points draw neighbours closer.
            gap = (np.square(one.centres - other.centres).sum(axis=1) - n_dimensions / weight).clip(min=1)
            gap /= (n_dimensions / 30 * np.sqrt(self.n_points / 2000)) ** 0.25
        conductance = between / halved(one.volumes, other.volumes)
        return gap * weight / self.n_points / (conductance + OPEN_BORDER) / CONTRAST_BAR


def halved(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Half the harmonic mean: what two sides weigh in a comparison. Beside a far larger side, it is the smaller."""
    return one * other / (one + other + 1e-30) + 1e-30
