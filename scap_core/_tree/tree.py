"""The tree of the clusters that the runs voted for, and how far each of them stands apart."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import linkage
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import squareform

from scap_core._tree.isolation import Chance
from scap_core._tree.metacells import Metacells

MOST_BRIDGED = 2000  # Components. Joining them by distance takes the square of their number.


@dataclass(frozen=True)
class Tree:
    """Nodes 0 to `n_leaves` - 1 are the metacells, and node `n_leaves` + k joins `children[k]`.

    Each component of the graph has its own root, unless there are features: then `bridges` join the components by
    the distance between their centres.
    """

    children: np.ndarray
    parents: np.ndarray  # -1 at a root
    sizes: np.ndarray
    isolation: np.ndarray  # in multiples of what chance gives
    cautious_isolation: np.ndarray
    is_component: np.ndarray
    bridges: np.ndarray

    @property
    def n_leaves(self) -> int:
        return len(self.parents) - len(self.children)

    @property
    def shares(self) -> np.ndarray:
        return self.sizes / self.sizes[: self.n_leaves].sum()

    def summed(self, per_leaf: np.ndarray) -> np.ndarray:
        return _summed(self.children, per_leaf)

    def greatest_above(self, values: np.ndarray) -> np.ndarray:
        """Return per node the greatest value at or above it. `values` may have several columns."""
        found = values.copy()
        for node in range(len(found) - 1, self.n_leaves - 1, -1):
            pair = self.children[node - self.n_leaves]
            found[pair] = np.maximum(found[pair], found[node])
        return found

    def highest(self, marked: np.ndarray) -> np.ndarray:
        """Return per node the highest marked node at or above it, or -1."""
        return self.greatest_above(np.where(marked, np.arange(len(marked)).reshape(-1, *[1] * (marked.ndim - 1)), -1))


def grow_tree(cells: Metacells, together: np.ndarray, chance: Chance, centres: np.ndarray | None) -> Tree:
    """`together` is the vote on the linked metacells, and `centres` are all metacells' places among the features."""
    n_leaves, linked = len(cells.sizes), cells.linked
    weights = cells.graph[linked][:, linked].toarray().astype(float)
    merges = _merge_by_vote(together, weights)
    node_of = np.r_[linked, n_leaves + np.arange(len(merges))]
    children = node_of[merges]
    sizes, volumes = _summed(children, cells.sizes), _summed(children, cells.volumes)
    inner, borders = np.r_[cells.inner, np.zeros(len(merges))], np.zeros(len(sizes))
    weakest, borders[node_of] = _cuts(merges, weights, volumes[node_of])
    inner[n_leaves:] = weakest[len(linked) :]
    is_component = _parents(children, len(sizes)) < 0

    # A border has two sides, and a group that is nearly everything is as isolated as the rest is.
    two_sided = volumes * (1 - volumes / max(cells.volumes.sum(), 1e-30))
    smaller_side = np.minimum(sizes, cells.sizes.sum() - sizes)
    judged = inner, borders, np.where(is_component, volumes, two_sided), np.where(is_component, sizes, smaller_side)
    isolation, cautious = chance.times_exceeded(*judged), chance.times_exceeded(*judged, cautious=True)

    roots, gaps = np.flatnonzero(is_component), np.empty(0)
    if centres is not None and 1 < len(roots) <= MOST_BRIDGED:
        places = _summed(children, centres * cells.sizes[:, None])[roots] / sizes[roots, None]
        joins, gaps = _bridge(places)
        children = np.vstack([children, np.r_[roots, len(sizes) + np.arange(len(joins))][joins]])
    n_nodes = n_leaves + len(children)
    return Tree(
        children,
        _parents(children, n_nodes),
        _summed(children, cells.sizes),
        np.r_[isolation, gaps],
        np.r_[cautious, gaps],
        np.r_[is_component, np.zeros(len(gaps), bool)],
        np.arange(n_nodes) >= len(sizes),
    )


def _merge_by_vote(together: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Average linkage on the vote, within components. The strength of the links only breaks its ties."""
    if not len(weights):
        return np.empty((0, 2), int)
    n_parts, part = connected_components(weights > 0, directed=False)
    strengths = np.sqrt(weights.sum(axis=1))
    apart = np.where(part == part[:, None], 1.001 - together - 1e-3 * weights / strengths / strengths[:, None], 2)
    return linkage(squareform(apart.clip(0), checks=False), "average")[: len(weights) - n_parts, :2].astype(int)


def _cuts(merges: np.ndarray, weights: np.ndarray, volumes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return per node the lowest conductance at which one of its descendants comes off it, and its own border."""
    between = _summed(merges, _summed(merges, weights).T)
    parents, siblings = _parents(merges, len(volumes)), np.zeros(len(volumes), int)
    siblings[merges] = merges[:, ::-1]
    weakest, cuts = np.full(len(volumes), np.inf), np.zeros(len(volumes))
    parts = np.flatnonzero(parents >= 0)
    reached = parts
    while len(parts):
        cuts[parts] += between[parts, siblings[reached]]
        reached = parents[reached]
        rest = np.maximum(volumes[reached] - volumes[parts], 1e-30)
        np.minimum.at(weakest, reached, cuts[parts] * (1 / volumes[parts] + 1 / rest))
        parts, reached = parts[parents[reached] >= 0], reached[parents[reached] >= 0]
    return weakest, cuts


def _bridge(places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Join components by distance. A join's isolation is 1 where the next join is a fifth longer."""
    joins = linkage(places, "average")
    pairs, heights = joins[:, :2].astype(int), joins[:, 2] + 1e-12
    above = _parents(pairs, len(places) + len(pairs))[len(places) :] - len(places)
    return pairs, np.where(above >= 0, heights[above.clip(0)] / heights, 1) ** 4 - 1


def _summed(children: np.ndarray, per_leaf: np.ndarray) -> np.ndarray:
    totals = np.zeros((len(per_leaf) + len(children), *per_leaf.shape[1:]))
    totals[: len(per_leaf)] = per_leaf
    for node, (left, right) in enumerate(children.tolist(), len(per_leaf)):
        totals[node] = totals[left] + totals[right]
    return totals


def _parents(children: np.ndarray, n_nodes: int) -> np.ndarray:
    parents = np.full(n_nodes, -1)
    parents[children] = np.arange(n_nodes - len(children), n_nodes)[:, None]
    return parents
