"""Which clusters of the tree are kinds that nobody labelled."""

from __future__ import annotations

import numpy as np
from scipy.special import rel_entr

from scap_core._tree.choose import RARE_ISOLATION, RARE_SHARE
from scap_core._tree.layout import FLAT_OVERLAP, Layout

# The evidence is surprise * remoteness^1.25 / 2.5^attachment, from a logistic fit of hidden classes against unlabelled
# pieces of known ones. The bar keeps the points that are wrongly called new under 3%.
REMOTENESS_POWER, ATTACHMENT_BASE, BAR = 1.25, 2.5, 2.0
LEAST_SURPRISE = 0.05  # So that a small group, which labels would miss anyway, can still be new.
PLACING_LABELS = 1.5  # Inside one cluster, a class's first label or two only say where it is, and must miss most of it.
MOST_SURPRISE = 6.0  # People label the clearest points, not random ones, so many labels prove no more than a few.
MOST_REMOTENESS = 10.0  # Beyond this, the labels were too close together to show how wide their class is.
RARE_REMOTENESS = 3.0  # A rare group that is isolated and this remote is new without any surprise.
ISOLATION_POWER = 0.5  # Isolation stands in for remoteness without features, and for a ring around a class.
# Labels are strays in a cluster that holds under this share of what its size would give it. One of five never is.
STRAY_SHARE = 0.15


def novelty(layout: Layout, labelled: np.ndarray, expected: np.ndarray, remoteness: np.ndarray | None) -> np.ndarray:
    """Return per node of the tree the evidence that it is a new kind: above 1 it is, and at 0 it cannot be.

    `labelled` and `expected` are metacells by classes: where labels are, and the points that would join each class.
    """
    tree, odds = layout.tree, layout.chance.odds
    # Each node's share of each class's labels, and of its points.
    of_labels = tree.summed(labelled) / labelled.sum(axis=0)
    of_points = (tree.summed(expected) / np.maximum(expected.sum(axis=0), 1e-30)).clip(1e-9, 0.999)
    unlabelled, unexplained = ~of_labels.any(axis=1), np.all(of_labels <= STRAY_SHARE * of_points, axis=1)
    # The share of a node that, without labels, would be in one cluster with labels that explain it.
    attached = np.where(layout.chosen >= 0, ~unexplained[layout.chosen], 0.5)
    attachment = tree.summed(attached * layout.cells.sizes) / tree.sizes
    # Minus the log chance that labels drawn at random would fall this seldom in so large a part of their class.
    draws = (labelled.sum(axis=0) - PLACING_LABELS * attachment[:, None]).clip(min=0)
    per_draw = rel_entr(of_labels, of_points) + rel_entr(1 - of_labels, 1 - of_points)
    surprise = (LEAST_SURPRISE + np.sum(draws * per_draw, axis=1)).clip(max=MOST_SURPRISE)

    apart, rare = tree.isolation**ISOLATION_POWER, tree.cautious_isolation / RARE_ISOLATION
    if remoteness is not None:
        apart = np.maximum(remoteness, apart * (layout.chance.overlap > FLAT_OVERLAP))
        rare = np.minimum(rare, remoteness / RARE_REMOTENESS)
    # In few dimensions one cluster can reach far from its labels, so attachment weighs more there.
    evidence = surprise * apart.clip(max=MOST_REMOTENESS) ** REMOTENESS_POWER / BAR
    evidence /= ATTACHMENT_BASE ** (attachment * max(1, odds**2))
    evidence = np.maximum(evidence, rare * (unlabelled & (tree.shares < RARE_SHARE)))
    evidence[unlabelled & tree.is_component & (tree.sizes > 1)] = np.inf
    return np.where(unexplained & ~tree.bridges, evidence, 0)
