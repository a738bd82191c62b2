"""Broader and finer partitions around an answer, and how firmly its clusters stand apart."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from scap_core._engine.clusters import best_of_each, membership, renumbered
from scap_core._tree.evidence import Groups
from scap_core._tree.layout import Layout
from scap_core._walk.partitions import in_turn

N_LEVELS = 2  # On either side of the answer.
LEAST_STEP, MOST_STEP = 1.5, 3.0  # From one level's count to the next.


def nested_levels(layout: Layout, labels: np.ndarray, shared: sp.csr_array) -> np.ndarray:
    """Return points by levels. `shared` is metacells by clusters. Each level is the steadiest count in its range."""
    tree = layout.tree
    n_first = tree.n_leaves - len(tree.links)
    order, resolutions = in_turn(tree.evidence, n_first)
    counts, spans = n_first + 1 + np.arange(len(order)), np.diff(np.log(np.r_[resolutions, resolutions[-1:]]))

    def steadiest(low: float, high: float) -> np.ndarray | None:
        within = np.flatnonzero((counts >= low) & (counts <= high))
        return tree.cut(order[: within[spans[within].argmax()] + 1]) if len(within) else None

    # The work is done on pieces: the points that share a metacell and a cluster.
    pieces = shared.tocoo()
    keys = pieces.row.astype(np.int64) * shared.shape[1] + pieces.col
    by_key = np.argsort(keys)
    cell, sizes, levels = pieces.row[by_key], pieces.data[by_key], [pieces.col[by_key]]
    for _ in range(N_LEVELS):
        count = levels[0].max() + 1
        if (cut := steadiest(count / MOST_STEP, count / LEAST_STEP)) is not None:
            broader = renumbered(_commonest(levels[0], cut[cell], sizes)[levels[0]])
            levels = [broader, *levels] if 0 < broader.max() < count - 1 else levels
    count = levels[-1].max() + 1
    for _ in range(N_LEVELS):
        if (cut := steadiest(count * LEAST_STEP, count * MOST_STEP)) is not None:
            finer, count = _inside(levels[-1], cut, cell, sizes, layout.cells.graph), cut.max() + 1
            levels = [*levels, finer] if finer.max() > levels[-1].max() else levels
    piece = np.searchsorted(keys[by_key], layout.cells.of_point.astype(np.int64) * shared.shape[1] + labels)
    return np.column_stack(levels).astype(np.int32)[piece]


def support(layout: Layout, shared: sp.csr_array) -> np.ndarray:
    """Per cluster e / (1 + e), where e is the evidence against joining it to its nearest cluster."""
    tree, leaves, n_clusters = layout.tree, layout.leaves, shared.shape[1]
    sizes, shares = shared.sum(axis=0), sp.diags_array(1 / leaves.sizes) @ shared
    home = np.ravel(shared.argmax(axis=1))
    between = sp.triu(membership(home, n_clusters).T @ layout.cells.graph @ membership(home, n_clusters), 1).tocoo()
    # A cluster's weakest cut is that of the largest node that lies mostly in it.
    pieces = shared.tocoo()
    owner = np.r_[home, np.zeros(len(tree.links), int)]
    for node, (left, right) in enumerate(tree.children.tolist(), tree.n_leaves):
        owner[node] = owner[left if tree.sizes[left] > tree.sizes[right] else right]
    inner = tree.inner[best_of_each(owner, -np.abs(tree.sizes - sizes[owner]), n_clusters)]
    groups = Groups(sizes, shares.T @ leaves.volumes, inner, shared.T @ leaves.centres / sizes[:, None])
    pair = groups.take(between.row), groups.take(between.col), between.data
    evidence = np.maximum(layout.judge.valley(*pair)[0], layout.judge.contrast(*pair))
    # The tree has the last word on which splits stand: it knows of clouds.
    default = _commonest(pieces.col, tree.default_cut[pieces.row], pieces.data)
    stands = default[between.row] != default[between.col]
    evidence = np.where(stands, evidence.clip(min=1), evidence / (1 + evidence))
    least = np.full(n_clusters, np.inf)
    np.minimum.at(least, np.r_[between.row, between.col], np.tile(evidence, 2))
    least[np.bincount(home, minlength=n_clusters) == 0] = 0
    return 1 - 1 / (1 + least)


def _commonest(groups: np.ndarray, values: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    return np.ravel(sp.csr_array((sizes, (groups, values))).argmax(axis=1))


def _inside(
    parents: np.ndarray, cut: np.ndarray, cell: np.ndarray, sizes: np.ndarray, graph: sp.csr_array
) -> np.ndarray:
    """Split the pieces by `cut`. Each part has one parent; a piece of another joins the nearest part of its own."""
    finer, n_parts = cut[cell], cut.max() + 1
    home = _commonest(finer, parents, sizes)
    strays = np.flatnonzero(home[finer] != parents)
    largest = best_of_each(home, np.bincount(finer, sizes), parents.max() + 1)
    finer[strays] = np.where(largest >= 0, largest, n_parts + np.arange(len(largest)))[parents[strays]]
    ties = (graph[cell[strays]] @ membership(cut)).tocoo()
    fitting = np.flatnonzero(home[ties.col] == parents[strays][ties.row])
    best = best_of_each(ties.row[fitting], ties.data[fitting], len(strays))
    finer[strays[best >= 0]] = ties.col[fitting[best[best >= 0]]]
    return renumbered(finer)
