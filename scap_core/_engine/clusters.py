"""From choices to clusters, and how two clusterings compare."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from scap_core._runtime.compile import in_place_kernel


def arrows(choices: np.ndarray, n_nodes: int | None = None) -> np.ndarray:
    """Return where each node points. One that picks nobody, such as a label node, points at itself."""
    targets = np.arange(len(choices) if n_nodes is None else n_nodes, dtype=np.int32)
    np.copyto(targets[: len(choices)], choices, where=choices >= 0, casting="unsafe")
    return targets


def components(choices: np.ndarray, n_nodes: int | None = None) -> np.ndarray:
    """Number the connected groups of the arrows i -> c(i)."""
    targets = arrows(choices, n_nodes)
    groups = np.full(len(targets), -1, np.int32)
    _follow(targets, groups)
    return groups


@in_place_kernel
def _follow(targets: np.ndarray, groups: np.ndarray) -> None:
    """Follow the arrows from each node, until they reach a numbered group or close a cycle, which starts a new one."""
    n_groups, underway = 0, -2
    for start in range(len(targets)):
        node = start
        while groups[node] == -1:
            groups[node], node = underway, targets[node]
        group = n_groups if groups[node] == underway else groups[node]
        n_groups += group == n_groups
        node = start
        while groups[node] == underway:
            groups[node], node = group, targets[node]


def at_the_root(targets: np.ndarray) -> np.ndarray:
    """Mark the nodes where arrows end up: each component's one cycle, or its node that picks nobody."""
    ends = targets
    for _ in range(len(targets).bit_length()):
        ends = ends[ends]
    return np.bincount(ends, minlength=len(targets)) > 0


def membership(labels: np.ndarray, n_groups: int | None = None, weights: np.ndarray | None = None) -> sp.csr_array:
    """Return items by groups, with each item's weight in its group's column."""
    n_groups = int(labels.max(initial=-1)) + 1 if n_groups is None else n_groups
    weights = np.ones(len(labels)) if weights is None else weights
    bounds = np.arange(len(labels) + 1, dtype=np.int32)
    return sp.csr_array((weights, labels.astype(np.int32), bounds), shape=(len(labels), n_groups))


def rows_of_groups(groups: np.ndarray) -> list[np.ndarray]:
    """Return the rows of each group, given the group of each row."""
    ends = np.cumsum(np.bincount(groups))
    return np.split(np.argsort(groups, kind="stable"), ends[:-1])


def renumbered(labels: np.ndarray) -> np.ndarray:
    """Close the gaps in non-negative labels, and keep their order."""
    return (np.cumsum(np.bincount(labels) > 0) - 1)[labels]


def best_of_each(groups: np.ndarray, scores: np.ndarray, n_groups: int | None = None) -> np.ndarray:
    """Return per group its first item of the highest score, or -1 if it has none."""
    n_groups = int(groups.max(initial=-1)) + 1 if n_groups is None else n_groups
    highest = np.full(n_groups, -np.inf)
    np.maximum.at(highest, groups, scores.astype(float))
    items = np.flatnonzero(scores == highest[groups])[::-1]
    best = np.full(n_groups, -1)
    best[groups[items]] = items
    return best


def commonest(groups: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return per group the value that has the most weight among its items."""
    return np.ravel(sp.csr_array((weights, (groups, values))).argmax(axis=1))


def overlaps(one: np.ndarray, other: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the pairs of clusters that share items, and the weight that each pair shares."""
    width = int(other.max()) + 1
    pairs, inverse = np.unique(one.astype(np.int64) * width + other, return_inverse=True)
    return pairs // width, pairs % width, np.bincount(inverse, weights)


def agreement(one: np.ndarray, other: np.ndarray, weights: np.ndarray | None = None) -> float:
    """Return the adjusted Rand index, where an item may stand for several points."""
    weights = np.ones(len(one)) if weights is None else weights
    shared, first, second, everything = (
        float(np.sum(sizes * (sizes - 1)))
        for sizes in (
            overlaps(one, other, weights)[2],
            np.bincount(one, weights),
            np.bincount(other, weights),
            weights.sum(),
        )
    )
    if shared == first == second:
        return 1.0
    chance = first * second / everything
    return (shared - chance) / ((first + second) / 2 - chance)
