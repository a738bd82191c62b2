"""Which parts of the tree are kinds that nobody labelled: metacells pick a label node, or pay to found a cluster."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.special import rel_entr

from scap_core._engine.rows import StoredRows
from scap_core._engine.run import run
from scap_core._input.params import Params
from scap_core._runtime.progress import Progress
from scap_core._tree.tree import Tree

FOUNDING = 1.5  # The penalty for a new cluster, as a surprise: minus the log chance that the labels all missed it.
MOST_SURPRISE = 6.0  # People label the clearest points, not random ones, so many labels prove no more than a few.
STRAY_SHARE = 0.25  # A group's labels are strays below this share of its due...
OWN_SHARE = 0.15  # ...unless it holds this share of one class's labels.
ATTACHED = 3.4  # Divides the gain of a group that, with no labels, would share its cluster with labelled points.
RARE_SHARE = 0.02  # Labels would miss so small a group anyway, so it is new if it is clearly apart and remote.
CERTAIN = 1e3


def novelty(
    tree: Tree, counts: np.ndarray, expected: np.ndarray, remoteness: np.ndarray | None, reached: np.ndarray
) -> np.ndarray:
    """Return per node of the tree what it would gain as a new cluster, in penalties. At 0 it cannot be one.

    `counts` and `expected` are metacells by classes: the labels, and the points that would join each class.
    `remoteness` is per node, and `reached` marks the metacells that have a path to a label.
    """
    labelled = counts > 0  # People label in patches, so a metacell's labels are one draw.
    n_labels, sizes = labelled.sum(axis=0), tree.sizes[: tree.n_leaves]
    of_labels = tree.summed(labelled) / n_labels.clip(min=1)
    of_points = (tree.summed(expected) / expected.sum(axis=0).clip(min=1e-30)).clip(1e-9, 0.999)
    per_label = rel_entr(of_labels, of_points) + rel_entr(1 - of_labels, 1 - of_points)
    # A class's first label only says where it is, and so does not surprise by missing what lies close to there.
    draws = (n_labels - 1 / (1 + tree.apart[:, None] / 30)).clip(min=0)
    surprise = np.sum(per_label * draws, axis=1).clip(max=MOST_SURPRISE) + 0.05
    held, totals = tree.summed(counts), counts.sum(axis=0)
    unexplained = (held.sum(axis=1) <= STRAY_SHARE * of_points @ totals) & np.all(held < OWN_SHARE * totals + 1e-9, 1)

    default = tree.cut(np.flatnonzero(tree.evidence > 1))
    explained = (np.bincount(default, labelled.any(axis=1)) > 0)[default] & ~tree.greatest_above(
        unexplained & (tree.apart > 1)
    )[: tree.n_leaves]
    attachment = tree.summed(explained * sizes) / tree.sizes
    remoteness = np.sqrt(tree.apart) / 2 if remoteness is None else remoteness
    gain = surprise * remoteness.clip(0.05, 10) ** 0.6 / ATTACHED**attachment / FOUNDING
    # Labels are asked for at borders, so they often miss the middle of a class. That is new only if it stands apart.
    gain *= np.maximum(remoteness, tree.apart / 2).clip(max=1)
    rare = (tree.sizes < RARE_SHARE * sizes.sum()) & (attachment == 0)
    gain = np.maximum(gain, rare * np.minimum(tree.apart / 2, remoteness / 3))
    gain[tree.summed(reached) == 0] = CERTAIN
    return gain * (unexplained & (tree.apart > 0))


def found_clusters(
    tree: Tree, gains: np.ndarray, expected: np.ndarray, params: Params, progress: Progress
) -> np.ndarray:
    """Mark the nodes that the metacells found. Each pays one penalty, which its members share.

    Nested nodes compete for the same metacells, so the messages also settle how far a new region reaches.
    """
    column, parents, n_classes = np.full(len(gains), -1), tree.parents, expected.shape[1]
    inside_another = np.r_[tree.greatest_above(gains), 0][parents] > 1
    candidates = np.flatnonzero((gains > 1) & ~(inside_another & ((tree.apart <= 1) | (gains == CERTAIN))))
    column[candidates] = n_classes + np.arange(len(candidates))
    cells = nodes = np.arange(tree.n_leaves)
    entries = [(cells, expected.argmax(axis=1), np.zeros(len(cells)))]  # A gain is over the best label node.
    while len(cells):
        cell, node = cells[column[nodes] >= 0], nodes[column[nodes] >= 0]
        entries.append((cell, column[node], gains[node] * tree.sizes[cell] / tree.sizes[node]))
        cells, nodes = cells[parents[nodes] >= 0], parents[nodes][parents[nodes] >= 0]
    rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
    similarities = StoredRows.of(sp.csr_array((values, (rows, columns)), (tree.n_leaves, n_classes + len(candidates))))
    penalties = np.r_[np.zeros(n_classes), np.ones(len(candidates))]
    picked = run(similarities, penalties, replace(params, temperature=0), (), progress, until_best_holds=True).choices
    return (gains > 1) & (tree.summed(picked < n_classes) == 0)
