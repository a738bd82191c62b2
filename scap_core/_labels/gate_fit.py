"""Gates as hints: which each point is most like, and whether a group of points lies inside its gate."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax
from sklearn.preprocessing import normalize

from scap_core._labels.marker_fit import SHARPNESS, odds_of
from scap_core._labels.tables import mean_rows


@dataclass(frozen=True)
class GateFit:
    ratings: np.ndarray  # points by channels: 0 for negative, 1/2 at the threshold and 1 for positive
    signs: np.ndarray  # types by channels

    def probabilities(self) -> np.ndarray:
        """Return points by types. A channel speaks for a type from just under its mean, and from the threshold at most.

        So a rare stain counts while it is faint, and one that all points have still counts. The mean is at least a
        standard error, or a channel that no point has would speak neither for nor against.
        """
        means = self.ratings.mean(axis=0).clip(1 / np.sqrt(len(self.ratings)), 1)
        return softmax(SHARPNESS * (self.ratings - means / (1 + means)) @ normalize(self.signs).T, axis=1)

    def fit(self, groups: np.ndarray, types: np.ndarray) -> np.ndarray:
        """Return per point the probability that it is of its group's type.

        Stains are often faint, so some of the positive channels will do. But one negative channel that is past its
        threshold puts a group outside the gate. A small group gets the benefit of the doubt.
        """
        means = mean_rows(groups) @ self.ratings
        signs = self.signs[types]
        present = np.sum((2 * means).clip(max=1) * normalize(signs.clip(min=0)), axis=1)
        absent = 1 - np.max(means * (signs < 0), axis=1)
        inside = np.minimum(np.where((signs > 0).any(axis=1), present, 1), absent)
        odds = odds_of(inside + 1 / np.sqrt(np.bincount(groups)))
        return (odds / (1 + odds))[groups]
