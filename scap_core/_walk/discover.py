"""Which clusters of the tree are kinds that nobody labelled."""

from __future__ import annotations

import numpy as np

from scap_core._walk.choose import RARE_ISOLATION, RARE_SHARE
from scap_core._walk.tree import Tree

# Evidence is surprise * isolation^0.25 * remoteness^1.5, from a logistic fit of hidden classes against unlabelled
# pieces of known ones. Each bar keeps the share of points that are wrongly called new near 2%.
LEAST_SURPRISE = 0.05  # So that a tiny group, which labels would miss anyway, can still be new.
HIGHEST_ISOLATION = 30.0
ISOLATION_POWER, REMOTENESS_POWER, BAR = 0.25, 1.5, 6.0
RARE_REMOTENESS = 3.0  # A rare group that is isolated and this remote is new, though its lack of labels is no surprise.
GRAPH_ONLY_BAR = 4.0  # For surprise * isolation, where there are no features.
OVERRULING_BAR = 40.0  # The same where there are: a ring around a class has that class's centre.


def novelty(tree: Tree, labelled: np.ndarray, expected: np.ndarray, remoteness: np.ndarray | None) -> np.ndarray:
    """Return per node the evidence that it is a new kind: above 1 it is, and with a label in it, 0.

    `labelled` and `expected` are metacells by classes: the given labels, and the points that would join each class.
    """
    shares = tree.summed(expected) / np.maximum(expected.sum(axis=0), 1e-30)
    # Minus the log chance that a class's labels all miss a part of it that is this large.
    surprise = LEAST_SURPRISE - np.log1p(-shares.clip(max=0.999)) @ labelled.sum(axis=0)
    isolation = tree.isolation.clip(0.03, HIGHEST_ISOLATION)
    if remoteness is None:
        evidence, remoteness = surprise * isolation / GRAPH_ONLY_BAR, np.full(len(surprise), np.inf)
    else:
        evidence = surprise * isolation**ISOLATION_POWER * remoteness**REMOTENESS_POWER / BAR
        evidence = np.maximum(evidence, surprise * isolation / OVERRULING_BAR)
    rare = np.minimum(tree.cautious_isolation / RARE_ISOLATION, remoteness / RARE_REMOTENESS)
    evidence = np.maximum(evidence, rare * (tree.shares < RARE_SHARE))
    evidence[tree.is_component & (tree.sizes > 1)] = np.inf
    return np.where((tree.summed(labelled.sum(axis=1)) > 0) | tree.bridges, 0, evidence)
