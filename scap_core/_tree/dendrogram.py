"""A binary tree over the metacells, and sums and maxima along it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse.csgraph import connected_components, dijkstra

from scap_core._engine.clusters import components

CERTAIN = 1000  # The separation of a whole component of the graph.


@dataclass(frozen=True)
class Dendrogram:
    """Nodes 0 to `n_leaves` - 1 are the metacells, and node `n_leaves` + k joins `children[k]` by link k.

    The links form a spanning tree of the metacells, so that any k cuts make k more clusters, and fewer cuts make
    unions of them. Without features, each component of the graph has its own root.
    """

    children: np.ndarray  # links by 2
    links: np.ndarray  # links by 2: pairs of metacells
    sizes: np.ndarray  # per node
    inner_conductances: np.ndarray  # per node, of its weakest cut
    separations: np.ndarray  # per link; above 1 it is cut by default
    priorities: np.ndarray  # The same, but it also ranks the links that stand or fall for certain. At 0, never cut.

    @property
    def n_leaves(self) -> int:
        return len(self.sizes) - len(self.children)

    @property
    def n_roots(self) -> int:
        return self.n_leaves - len(self.links)

    @cached_property
    def parents(self) -> np.ndarray:
        """Per node, and -1 for a root."""
        parents = np.full(len(self.sizes), -1)
        parents[self.children] = np.arange(self.n_leaves, len(parents))[:, None]
        return parents

    @cached_property
    def apart(self) -> np.ndarray:
        """Per node, the priority of the link to its sibling. A root is apart, unless it is everything or one point."""
        of_roots = CERTAIN * ((self.sizes > 1) & (self.n_roots > 1))
        of_own_link = np.r_[np.zeros(self.n_leaves), self.priorities]
        return np.where(self.parents < 0, of_roots, of_own_link[self.parents])

    @cached_property
    def default_cut(self) -> np.ndarray:
        """Per metacell its cluster, once every link with a separation above 1 is cut."""
        return self.cut(np.flatnonzero(self.priorities > 1))

    def cut(self, links: np.ndarray) -> np.ndarray:
        """Return per metacell its cluster, once these links are cut."""
        arrows, tails = self._rooted
        arrows = arrows.copy()
        arrows[tails[links]] = -1
        return components(arrows)

    @cached_property
    def _rooted(self) -> tuple[np.ndarray, np.ndarray]:
        """The links as arrows: per metacell the next one towards a root, or -1, and per link where its arrow starts."""
        one, other = self.links.T.astype(np.int32)  # Older SciPy searches no graph with wider indices.
        forest = sp.coo_array((np.ones(len(one)), (one, other)), shape=(self.n_leaves,) * 2).tocsr()
        roots = np.unique(connected_components(forest, directed=False)[1], return_index=True)[1]
        arrows = dijkstra(forest, directed=False, indices=roots, return_predecessors=True, min_only=True)[1].clip(
            min=-1
        )
        return arrows, np.asarray(np.where(arrows[one] == other, one, other))

    def summed(self, per_leaf: np.ndarray) -> np.ndarray:
        """Return per node the sum over its leaves."""
        return accumulate_upwards(np.add, self.children, per_leaf)

    def least_of_leaves(self, per_leaf: np.ndarray) -> np.ndarray:
        """Return per node the least value among its leaves."""
        return accumulate_upwards(np.minimum, self.children, per_leaf, np.full(len(self.children), np.inf))

    def greatest_above(self, per_node: np.ndarray) -> np.ndarray:
        """Return per node the greatest value at or above it."""
        return greatest_above(self.children, per_node)

    def greatest_below(self, per_node: np.ndarray) -> np.ndarray:
        """Return per node the greatest value at or below it."""
        return accumulate_upwards(np.maximum, self.children, per_node[: self.n_leaves], per_node[self.n_leaves :])


def children_of(links: np.ndarray, n_leaves: int) -> np.ndarray:
    """Return links by 2: the nodes that each link joins, when the links are made in their order."""
    sets = DisjointSet(range(n_leaves))
    node_of = list(range(n_leaves))
    children = []
    for node, (one, other) in enumerate(links.tolist(), n_leaves):
        children.append((node_of[sets[one]], node_of[sets[other]]))
        sets.merge(one, other)
        node_of[sets[one]] = node
    return np.array(children, int).reshape(-1, 2)


def accumulate_upwards(
    join: np.ufunc, children: np.ndarray, per_leaf: np.ndarray, per_link: np.ndarray | None = None
) -> np.ndarray:
    """Return per node the `join` of its own value, by default 0, and of all the values below it."""
    if per_link is None:
        per_link = np.zeros((len(children), *per_leaf.shape[1:]))
    totals = np.concatenate([per_leaf, per_link])
    for node, (left, right) in enumerate(children.tolist(), len(per_leaf)):
        totals[node] = join(totals[node], join(totals[left], totals[right]))
    return totals


def greatest_above(children: np.ndarray, per_node: np.ndarray) -> np.ndarray:
    """Return per node the greatest value at or above it."""
    greatest = per_node.tolist()
    n_leaves = len(per_node) - len(children)
    for node, pair in reversed(list(enumerate(children.tolist(), n_leaves))):
        for child in pair:
            greatest[child] = max(greatest[child], greatest[node])
    return np.array(greatest, per_node.dtype)
