"""Tell a batch effect from a difference in class.

Any one cluster can be shifted onto any other, so a good fit alone does not show that two batches hold the same class.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.cluster.hierarchy import to_tree, ward

from scap_core._batches.landmarks import Landmarks, squared_lengths
from scap_core._batches.matching import Matching

LEAST_BIMODALITY = 0.85  # A Gaussian cut in half has 0.64, and a uniform cloud 0.75.
CONCORDANCE_OF_MIXTURES = 0.4  # Blood with and without interferon, from two studies, has 0.5.
CONCORDANCE_OF_SHAPES = 0.6  # A cell line in two batches has about 0.7, and most unrelated types under 0.5.


def is_confirmed(matching: Matching, shift: np.ndarray, rng: np.random.Generator) -> bool:
    """Whether both sides have labels of one class, or the shift joins two like shapes that are no plain clouds."""
    if len(matching.label_shifts):
        return True
    worse, better = concordances(matching, shift)
    distance_left = typical_distance(matching, shift) / typical_distance(matching, np.zeros_like(shift))
    # The less the two sides agree in shape, the more of the distance between them the shift must remove.
    if worse < CONCORDANCE_OF_MIXTURES or better < distance_left:
        return False
    return repeats_mixture(matching, shift) or mirror_ratio(matching, shift, rng) < worse


def repeats_mixture(matching: Matching, shift: np.ndarray) -> bool:
    """Whether a gap in the batch also accounts for most of the variance among its landmarks' partners."""
    partners = replace(matching.batch, centres=_partners(matching, shift))
    return any(_bimodality(partners, *sides) > 0.5 for sides in gaps(matching.batch))


def mirror_ratio(matching: Matching, shift: np.ndarray, rng: np.random.Generator) -> float:
    """Return the distance that the shift leaves, over that which is left at best for the batch's mirror image.

    A plain cloud is its own mirror image, so it has about 1. A set of classes has less, even if no gap divides them.
    """
    mirrored = Matching(replace(matching.batch, centres=-matching.batch.centres), matching.reference)
    mirrored_shift, _ = mirrored.shifts(rng)
    return typical_distance(matching, shift) / typical_distance(mirrored, mirrored_shift)


def is_plausible(matching: Matching, shift: np.ndarray) -> bool:
    """Whether a single cluster has the shape of the part that it is laid on, and moves less than the reference is wide.

    A mixture could have confirmed its shift, so it is not given this benefit of the doubt.
    """
    is_short = float(squared_lengths(shift)) < matching.reference.variance
    return is_short and concordance(matching, shift) > CONCORDANCE_OF_SHAPES and not gaps(matching.batch)


def typical_distance(matching: Matching, shift: np.ndarray) -> float:
    """Return the squared distance from a point's shifted landmark to the reference, as a geometric mean."""
    distances = matching.distances(shift).min(axis=1)
    return float(np.exp(np.average(np.log(distances + 1e-12), weights=matching.batch.sizes)))


def concordances(matching: Matching, shift: np.ndarray) -> list[float]:
    """Return the concordance as seen from either side, the lower first."""
    reverse = Matching(matching.reference, matching.batch)
    return sorted([concordance(matching, shift), concordance(reverse, -shift)])


def concordance(matching: Matching, shift: np.ndarray) -> float:
    """Return Lin's concordance between the batch's landmarks and their nearest in the reference, both centred."""
    own, sizes = matching.batch.centres, matching.batch.sizes
    nearest = _partners(matching, shift)
    own = own - np.average(own, axis=0, weights=sizes)
    nearest = nearest - np.average(nearest, axis=0, weights=sizes)
    covariance = sizes @ np.sum(own * nearest, axis=1)
    variances = sizes @ (squared_lengths(own) + squared_lengths(nearest))
    return float(2 * covariance / (variances or 1))


def _partners(matching: Matching, shift: np.ndarray) -> np.ndarray:
    """Return for each landmark of the shifted batch the nearest centre of the reference."""
    return matching.reference.centres[matching.distances(shift).argmin(axis=1)]


def gaps(landmarks: Landmarks) -> list[tuple[list[int], list[int]]]:
    """Return the main splits of Ward's tree that have separate clusters on their sides. A *mixture* has some."""
    if len(landmarks) < 2:
        return []
    nodes = to_tree(ward(landmarks.centres), rd=True)[1][len(landmarks) :]
    splits = [(node.left.pre_order(), node.right.pre_order()) for node in nodes if 2 * node.count >= len(landmarks)]
    return [sides for sides in splits if _bimodality(landmarks, *sides) > LEAST_BIMODALITY]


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
