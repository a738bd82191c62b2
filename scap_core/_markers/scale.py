"""How groups of points are rated on each feature, and scored for each type.

    rating = mean / (the highest mean of any pool + the mean feature's level)
    score  = sum over a type's markers of weight * (rating - background)

Means are taken before any logarithm, so a group's rating does not depend on how deeply its points were measured.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from scap_core._markers.lists import Lists

FEW_POINTS = 10  # A group of this size counts half, since its means are noisy.


@dataclass(frozen=True)
class Scale:
    units: np.ndarray  # per feature, the mean that would rate 1
    background: np.ndarray  # per feature, the rating that speaks neither for nor against
    weights: sp.csr_array  # types by features
    gated: bool
    damping: float = 1.0  # the background, over the mean of the groups

    @classmethod
    def of_counts(cls, lists: Lists, means: np.ndarray, level: float) -> Scale:
        """`means` is pools by features. A feature that is high somewhere is a surer sign than one that is faint."""
        highest = means.max(axis=0)
        heights = np.sqrt(np.log1p(highest / level))
        weights = sp.csr_array(lists.weights.multiply(heights), dtype=np.float32)
        return cls((highest + level).astype(np.float32), np.zeros_like(highest), weights, gated=False)

    @classmethod
    def of_gates(cls, lists: Lists) -> Scale:
        """The values are ratings already, and each threshold is at 1/2."""
        ones = np.ones(lists.signs.shape[1], np.float32)
        return cls(ones, ones / 2, lists.weights, gated=True)

    def ratings(self, means: np.ndarray) -> np.ndarray:
        return (means / self.units).clip(max=1)

    def damped(self, sizes: np.ndarray) -> Scale:
        """Return the scale for a sample with clusters of these sizes.

        With a single cluster the background is halved, so that a sample of one type still shows its markers.
        """
        n_clusters = float(reliability(sizes).sum())
        return replace(self, damping=n_clusters**2 / (n_clusters**2 + 1))

    def beside(self, ratings: np.ndarray, sizes: np.ndarray) -> Scale:
        """Return the scale whose background is the mean of these groups. A rare type counts as a common one does."""
        if self.gated:
            return self
        means = np.average(ratings, axis=0, weights=reliability(sizes))
        return replace(self, background=(self.damping * means).astype(np.float32))

    def scores(self, ratings: np.ndarray) -> np.ndarray:
        """Return groups by types.

        Some groups are high in all features, as large cells are. So the background is scaled to the group's ratings of
        the features that the list does not have.
        """
        expected = self.weights @ self.background
        if self.gated:
            return np.asarray(ratings @ self.weights.T - expected)
        listed = abs(self.weights.sign())
        others = ratings.sum(axis=1, keepdims=True) - ratings @ listed.T
        usual = (self.background.sum() - listed @ self.background) / self.damping
        return np.asarray(ratings @ self.weights.T - expected * (others + 1) / (usual + 1))


def reliability(sizes: np.ndarray) -> np.ndarray:
    """How much each group counts, from 0 to 1. It levels off, so a group of a million counts like one of a hundred."""
    return sizes / (sizes + FEW_POINTS)


def tissue_priors(lists: Lists, scores: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return per type a factor on its scores: 1 if it lives in the likeliest tissue or anywhere, and down to 1/2.

    Each group votes for the tissues of its best type. So one group cannot vouch for its own organ as several can.
    """
    if not lists.tissues.nnz:
        return np.ones(len(lists.names), np.float32)
    votes = reliability(sizes) @ lists.tissues[scores.argmax(axis=1)]
    support = np.ravel(lists.tissues.multiply(votes / (votes.max() + 1)).max(axis=1).toarray())
    return np.where(np.diff(lists.tissues.indptr) > 0, (1 + support) / 2, 1).astype(np.float32)
