"""How firmly each cluster of an answer stands apart."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from scap_core._engine.clusters import best_of_each, commonest, membership
from scap_core._tree.cluster_tree import ClusterTree
from scap_core._tree.dendrogram import Dendrogram
from scap_core._tree.null_model import Groups


def support(tree: ClusterTree, shared: sp.csr_array) -> np.ndarray:
    """Return per cluster s / (1 + s), where s is its least separation from any cluster that it touches.

    `shared` counts the points of each metacell in each cluster.
    """
    n_clusters = shared.shape[1]
    metacell_labels = np.ravel(shared.argmax(axis=1))
    members = membership(metacell_labels, n_clusters)
    cuts = sp.triu(members.T @ tree.metacells.graph @ members, 1).tocoo()

    sizes = shared.sum(axis=0)
    clusters = Groups(
        sizes,
        volumes=shared.T @ (tree.leaves.volumes / tree.leaves.sizes),
        inner_conductances=_inner_conductances(tree.dendrogram, metacell_labels, sizes),
        centres=shared.T @ tree.leaves.centres / sizes[:, None],
    )
    pairs = clusters.take(cuts.row), clusters.take(cuts.col), cuts.data
    separations = np.maximum(tree.null_model.valley(*pairs), tree.null_model.contrast(*pairs))

    # The dendrogram has the last word on which splits stand, since it has tested for homogeneous clouds.
    pieces = shared.tocoo()
    default_clusters = commonest(pieces.col, tree.dendrogram.default_cut[pieces.row], pieces.data)
    stands = default_clusters[cuts.row] != default_clusters[cuts.col]
    separations = np.where(stands, separations.clip(min=1), separations / (1 + separations))

    least = np.full(n_clusters, np.inf)
    np.minimum.at(least, np.r_[cuts.row, cuts.col], np.tile(separations, 2))
    least[np.bincount(metacell_labels, minlength=n_clusters) == 0] = 0
    return 1 - 1 / (1 + least)


def _inner_conductances(dendrogram: Dendrogram, metacell_labels: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """A cluster takes that of the node, among those that lie mostly in it, whose size is nearest to its own."""
    owners = np.r_[metacell_labels, np.zeros(len(dendrogram.links), int)]
    for node, (left, right) in enumerate(dendrogram.children.tolist(), dendrogram.n_leaves):
        owners[node] = owners[left if dendrogram.sizes[left] > dendrogram.sizes[right] else right]
    nearest = best_of_each(owners, -np.abs(dendrogram.sizes - sizes[owners]), len(sizes))
    return dendrogram.inner_conductances[nearest]
