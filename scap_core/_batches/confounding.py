"""Tell a batch effect from a difference in class.

Any one cluster can be shifted onto any other, so a good fit alone does not show that two batches hold the same class.
"""

from __future__ import annotations

import numpy as np
from scipy.cluster.hierarchy import to_tree, ward

from scap_core._batches.landmarks import Landmarks, squared_lengths
from scap_core._batches.matching import Matching

LEAST_BIMODALITY = 0.85  # A Gaussian cut in half has 0.64, and a uniform cloud 0.75.
CONCORDANCE_OF_MIXTURES = 0.4  # Blood with and without interferon, from two studies, has 0.5.
CONCORDANCE_OF_SHAPES = 0.6  # A cell line in two batches has about 0.7, and most unrelated types under 0.5.


def is_confirmed(matching: Matching, shift: np.ndarray) -> bool:
    """Whether both sides have labels of one class, or the shift lays a mixture of clusters on a like mixture."""
    if len(matching.label_shifts):
        return True
    worse, better = concordances(matching, shift)
    distance_left = np.exp(np.average(np.log(distance_ratios(matching, shift)), weights=matching.batch.sizes))
    # The less the two sides agree in shape, the more of the distance between them the shift must remove.
    if worse < CONCORDANCE_OF_MIXTURES or better < distance_left:
        return False
    return is_mixture(matching.batch) and is_mixture(matching.reference)


def is_plausible(matching: Matching, shift: np.ndarray) -> bool:
    """Whether a single cluster has the shape of the part that it is laid on, and moves less than the reference is wide.

    A mixture could have confirmed its shift, so it is not given this benefit of the doubt.
    """
    is_short = float(squared_lengths(shift)) < matching.reference.variance
    return is_short and concordance(matching, shift) > CONCORDANCE_OF_SHAPES and not is_mixture(matching.batch)


def distance_ratios(matching: Matching, shift: np.ndarray) -> np.ndarray:
    """Return per landmark of the batch its squared distance to the reference after the shift, over that before it."""
    before = matching.distances(np.zeros_like(shift)).min(axis=1)
    after = matching.distances(shift).min(axis=1)
    return (after + 1e-12) / (before + 1e-12)


def concordances(matching: Matching, shift: np.ndarray) -> list[float]:
    """Return the concordance as seen from either side, the lower first."""
    reverse = Matching(matching.reference, matching.batch)
    return sorted([concordance(matching, shift), concordance(reverse, -shift)])


def concordance(matching: Matching, shift: np.ndarray) -> float:
    """Return Lin's concordance between the batch's landmarks and their nearest in the reference, both centred."""
    own, sizes = matching.batch.centres, matching.batch.sizes
    nearest = matching.reference.centres[matching.distances(shift).argmin(axis=1)]
    own = own - np.average(own, axis=0, weights=sizes)
    nearest = nearest - np.average(nearest, axis=0, weights=sizes)
    covariance = sizes @ np.sum(own * nearest, axis=1)
    variances = sizes @ (squared_lengths(own) + squared_lengths(nearest))
    return float(2 * covariance / (variances or 1))


def is_mixture(landmarks: Landmarks) -> bool:
    """Whether one of the main splits of Ward's tree has two separate clusters on its sides."""
    if len(landmarks) < 2:
        return False
    nodes = to_tree(ward(landmarks.centres), rd=True)[1][len(landmarks) :]
    splits = [(node.left.pre_order(), node.right.pre_order()) for node in nodes if 2 * node.count >= len(landmarks)]
    return any(_bimodality(landmarks, *sides) > LEAST_BIMODALITY for sides in splits)


def _bimodality(landmarks: Landmarks, left: list[int], right: list[int]) -> float:
    """Return the share of the variance that lies between two groups, along the line through their means."""
    centres, sizes = landmarks.centres, landmarks.sizes
    gap = np.average(centres[left], 0, sizes[left]) - np.average(centres[right], 0, sizes[right])
    n_left, n_right = sizes[left].sum(), sizes[right].sum()
    by_chance = 1 / n_left + 1 / n_right
    between = (squared_lengths(gap) - by_chance) * n_left * n_right / (n_left + n_right) ** 2
    positions = centres[left + right] @ gap / (np.linalg.norm(gap) or 1)
    around_landmarks = 1 / len(gap)
    return float(between / (np.cov(positions, aweights=sizes[left + right], ddof=0) + around_landmarks))
