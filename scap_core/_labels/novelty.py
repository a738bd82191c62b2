"""The odds that a part of the tree is a class that nobody labelled.

    odds = ((surprise + LEAST_SURPRISE) * distance / EVEN_ODDS)^2

The surprise is the log likelihood ratio for the labels having missed the part, against its being of the classes that
its points would join. The distance is that from its centre to the nearest class.
"""

from __future__ import annotations

import numpy as np
from scipy.special import logsumexp

from scap_core._engine.clusters import membership
from scap_core._tree.cluster_tree import ClusterTree
from scap_core._tree.gaussians import Gaussians

STRAYS = 0.15  # The rate of labels in a new class, against that in a labelled one. People make slips.
LEAST_SURPRISE = 0.1  # Labels would miss a rare class anyway, so one that stands apart needs only distance.
EVEN_ODDS = 3.0  # Lower finds more hidden classes, and calls more of the known ones new.
BATCH_CORRELATION = 0.05  # Between the labels of a batch, as to which states they fall in. So at most 20 of them count.


def design_effect(labelled: np.ndarray, batches: np.ndarray | None) -> float:
    """Return Kish's design effect: how many labels are worth one that was drawn at random from all points.

    Where a batch has no labels, the others are no fair sample of it, since batches differ in their mix of states.
    """
    if batches is None or np.bincount(batches, labelled).all():
        return 1.0
    return 1 + BATCH_CORRELATION * float(labelled.sum())


def probability_of_new_class(
    tree: ClusterTree, labels: np.ndarray, members: np.ndarray, discriminant: Gaussians | None, design_effect: float
) -> np.ndarray:
    """Return it per metacell, from the greatest odds of any part of the tree that holds the metacell.

    `labels` and `members` are metacells by classes: the labels, and the points that would join each class.
    """
    dendrogram, components = tree.dendrogram, tree.metacells.components
    if not labels.any():
        return np.ones(dendrogram.n_leaves)
    inside = dendrogram.summed(labels)
    n_labels = labels.sum(axis=0)
    # A class's first label only says where it is, so it is no surprise that it misses what adjoins that place.
    draws = n_labels - (dendrogram.apart <= 1)[:, None]
    surprise = _surprise(inside, dendrogram.summed(members), draws, members.sum(axis=0)) / design_effect
    least = LEAST_SURPRISE * (dendrogram.apart > 1)
    odds = ((surprise + least) * _distance(tree, labels, discriminant) / EVEN_ODDS) ** 2
    # People label in patches, so a part with a fair share of a class's labels is of it, however large the part is.
    claimed = (inside > STRAYS * n_labels).any(axis=1)
    odds[claimed | (surprise < -1e-6) | (dendrogram.sizes < 2)] = 0
    odds = dendrogram.greatest_above(odds)[: dendrogram.n_leaves]
    # As in the paper, a component of the graph that holds no label node is a class of its own.
    unlabelled = np.bincount(components, labels.any(axis=1)) == 0
    unlabelled &= np.bincount(components, tree.metacells.sizes) >= 2
    return np.where(unlabelled[components], 1, odds / (1 + odds))


def _surprise(inside: np.ndarray, members: np.ndarray, draws: np.ndarray, n_members: np.ndarray) -> np.ndarray:
    """Return it per node. `inside` counts its labels of each class, of `draws` in all, and `members` its points."""
    sizes = members.sum(axis=1, keepdims=True) + 1e-30
    shares = sizes / (sizes + (n_members - members).clip(min=0))  # of each class, if the whole node were of it
    outside = (draws - inside).clip(min=0)
    log_missed = outside * np.log1p(-shares * (1 - STRAYS))
    return inside.sum(axis=1) * np.log(STRAYS) - logsumexp(log_missed, b=members / sizes + 1e-30, axis=1)


def _distance(tree: ClusterTree, labels: np.ndarray, discriminant: Gaussians | None) -> np.ndarray:
    """Return per node the squared Mahalanobis distance to the nearest class, where a member's is 1.

    The tree's evidence for the node sets a floor. Without features, and in flat data, where classes are seldom
    Gaussian, that floor is all there is.
    """
    dendrogram = tree.dendrogram
    by_graph = np.sqrt(dendrogram.apart) / 2
    if discriminant is None or tree.null_model.flat:
        return by_graph
    centres = dendrogram.summed(tree.leaves.centres * tree.metacells.sizes[:, None]) / dendrogram.sizes[:, None]
    means = discriminant.means[labels.any(axis=0)]
    # A class may lie in several clusters, far from its mean. Each that holds a fair share of its labels is a mode.
    in_clusters = membership(dendrogram.default_cut).T @ labels
    clusters, classes = np.nonzero(in_clusters > STRAYS * labels.sum(axis=0))
    weights = labels[:, classes] * (dendrogram.default_cut[:, None] == clusters)
    modes = weights.T @ tree.leaves.centres / in_clusters[clusters, classes, None]
    by_chance = 1 / dendrogram.sizes
    distances = discriminant.distances(centres, np.vstack([means, modes])).min(axis=1) - by_chance
    return np.maximum(distances, by_graph)
