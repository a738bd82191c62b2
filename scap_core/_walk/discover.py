"""Which clusters of the tree are kinds that nobody labelled."""

from __future__ import annotations

import numpy as np

from scap_core._walk.choose import RARE_ISOLATION, RARE_SHARE
from scap_core._walk.layout import FLAT_OVERLAP, Layout

# With features, the evidence is surprise * remoteness^1.25 / 4^attachment, from a logistic fit of hidden classes
# against unlabelled pieces of known ones. Each bar keeps the points that are wrongly called new under 3%.
REMOTENESS_POWER, ATTACHMENT_BASE, BAR = 1.25, 4.0, 2.5
GRAPH_ONLY_BAR = 4.0  # For surprise * isolation, which serves without features, and for rings around a class.
LEAST_SURPRISE = 0.05  # So that a small group, which labels would miss anyway, can still be new.
RARE_REMOTENESS = 3.0  # A rare group that is isolated and this remote is new without any surprise.


def novelty(layout: Layout, labelled: np.ndarray, expected: np.ndarray, remoteness: np.ndarray | None) -> np.ndarray:
    """Return per node of the tree the evidence that it is a new kind: above 1 it is, and with a label in it, 0.

    `labelled` and `expected` are metacells by classes: the given labels, and the points that would join each class.
    """
    tree, n_labels = layout.tree, layout.tree.summed(labelled.sum(axis=1))
    shares = tree.summed(expected) / np.maximum(expected.sum(axis=0), 1e-30)
    # Minus the log chance that a class's labels all miss a part of it that is this large.
    surprise = LEAST_SURPRISE - np.log1p(-shares.clip(max=0.999)) @ labelled.sum(axis=0)
    evidence, rare = surprise * tree.isolation / GRAPH_ONLY_BAR, tree.cautious_isolation / RARE_ISOLATION
    if remoteness is not None:
        # The share of a node that, without labels, would be in one cluster with a labelled point.
        attached = np.where(layout.chosen >= 0, n_labels[layout.chosen] > 0, 0.5)
        attachment = tree.summed(attached * layout.cells.sizes) / tree.sizes
        by_features = surprise * remoteness**REMOTENESS_POWER / ATTACHMENT_BASE**attachment / BAR
        evidence = np.maximum(by_features, evidence * (1 - attachment) * (layout.chance.overlap > FLAT_OVERLAP))
        rare = np.minimum(rare, remoteness / RARE_REMOTENESS)
    evidence = np.maximum(evidence, rare * (tree.shares < RARE_SHARE))
    evidence[tree.is_component & (tree.sizes > 1)] = np.inf
    return np.where((n_labels > 0) | tree.bridges, 0, evidence)
