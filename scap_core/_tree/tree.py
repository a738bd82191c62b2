"""The tree of clusters, and the evidence for each of its splits."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np
import scipy.sparse as sp
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse.csgraph import connected_components

from scap_core._tree.clouds import SAMPLE, halves_stand_apart, is_symmetric
from scap_core._tree.evidence import Groups, Judge
from scap_core._tree.merging import bridge, merge_linked
from scap_core._tree.metacells import Metacells


@dataclass(frozen=True)
class Tree:
    """Nodes 0 to `n_leaves` - 1 are the metacells, and node `n_leaves` + k joins `children[k]` by link k.

    The links form a spanning tree of the metacells, so that any k cuts make k more clusters, and fewer cuts make
    unions of them. Without features, each component of the graph has its own root.
    """

    children: np.ndarray
    links: np.ndarray  # pairs of metacells
    sizes: np.ndarray  # per node
    inner: np.ndarray  # per node, the conductance of its weakest cut
    evidence: np.ndarray  # per link; above 1 it is cut by default, and at 0 never
    standing: np.ndarray  # per link, what decides that: `evidence` also ranks the links that stand or fall for certain

    @property
    def n_leaves(self) -> int:
        return len(self.sizes) - len(self.children)

    @cached_property
    def parents(self) -> np.ndarray:
        parents = np.full(len(self.sizes), -1)
        parents[self.children] = np.arange(self.n_leaves, len(parents))[:, None]
        return parents

    @cached_property
    def apart(self) -> np.ndarray:
        """Per node, the evidence for the link to its sibling. A root is apart, unless it is everything or too small."""
        separate = (self.sizes > 1) & (self.n_leaves - len(self.links) > 1)
        return np.where(self.parents < 0, 1e3 * separate, np.r_[np.zeros(self.n_leaves), self.evidence][self.parents])

    @cached_property
    def default_cut(self) -> np.ndarray:
        """Per metacell its cluster, once every split that stands is made."""
        return self.cut(np.flatnonzero(self.evidence > 1))

    def summed(self, per_leaf: np.ndarray) -> np.ndarray:
        return _upwards(np.add, self.children, per_leaf)

    def greatest_above(self, values: np.ndarray) -> np.ndarray:
        """Return per node the greatest value at or above it."""
        return _greatest_above(self.children, values)

    def greatest_below(self, values: np.ndarray) -> np.ndarray:
        """Return per node the greatest value at or below it."""
        return _upwards(np.maximum, self.children, values[: self.n_leaves], values[self.n_leaves :])

    def least_of_leaves(self, per_leaf: np.ndarray) -> np.ndarray:
        return _upwards(np.minimum, self.children, per_leaf, np.full(len(self.children), np.inf))

    def cut(self, links: np.ndarray) -> np.ndarray:
        """Return per metacell its cluster, once these links are cut."""
        kept = np.delete(self.links, links, axis=0)
        forest = sp.coo_array((np.ones(len(kept)), tuple(kept.T)), shape=(self.n_leaves,) * 2)
        return connected_components(forest, directed=False)[1]


def grow_tree(
    cells: Metacells,
    leaves: Groups,
    places: np.ndarray,
    rows: np.ndarray,
    vote: np.ndarray,
    judge: Judge,
    min_rows: int,
) -> Tree:
    """`rows` counts the user's rows in each metacell, and `vote` is that of the runs on the linked metacells."""
    linked, n_leaves = cells.linked, len(rows)
    weights = cells.graph[linked][:, linked].toarray().astype(float)
    merges = np.array(merge_linked(leaves.take(linked), rows[linked], weights, vote, judge, min_rows)).reshape(-1, 6)
    links, (own, valleys, contrasts, inner) = linked[merges[:, :2].astype(int)], merges[:, 2:].T
    lengths = np.empty(0)
    if places.shape[1] and cells.parts.any():
        bridges, lengths = bridge(leaves.centres, cells.sizes, cells.parts)
        links = np.vstack([links, bridges])
    children = _children(links, n_leaves)
    sizes = _upwards(np.add, children, cells.sizes)
    can_be_cut = _upwards(np.add, children, rows)[children].min(axis=1) >= min_rows

    within = children[: len(merges)]
    standing = _standing(within, own, valleys, cells, places, judge)
    # What does not stand is ranked by its contrast, each cloud's top just under 1.
    clouds = np.r_[np.zeros(n_leaves), np.where(standing > 1, 0, contrasts)]
    top = _greatest_above(within, clouds)[n_leaves:].clip(min=1)
    evidence = np.where(standing > 1, standing, np.minimum(contrasts / top, 1) / 1.2 + 1e-12)
    shortest = lengths[can_be_cut[len(merges) :] & (lengths > 0)].min(initial=np.inf)
    evidence = np.r_[evidence, 2 * evidence.max(initial=1) * (lengths / shortest).clip(min=1) ** 2] * can_be_cut
    standing = standing * ~_in_plain_clusters(within, standing, cells, places, judge)
    standing = np.where(can_be_cut, np.r_[standing, np.full(len(lengths), np.inf)], 0)
    return Tree(children, links, sizes, np.r_[cells.inner, inner, np.zeros(len(lengths))], evidence, standing)


def _standing(
    children: np.ndarray, own: np.ndarray, valleys: np.ndarray, cells: Metacells, places: np.ndarray, judge: Judge
) -> np.ndarray:
    """Return per link the greatest evidence at or below it. Inside a plain cloud, contrasts do not count."""
    n_leaves = len(cells.sizes)

    def greatest_below(per_link: np.ndarray) -> np.ndarray:
        return _upwards(np.maximum, children, np.zeros(n_leaves), per_link)

    deepest = greatest_below(valleys)
    if judge.flat or not places.shape[1]:  # Here a cloud is a component with no sure valley anywhere.
        return greatest_below(own * (_greatest_above(children, deepest > 1)[n_leaves:] | judge.network))[n_leaves:]
    evidence, mixed = greatest_below(own), deepest > 1
    members, plain = {leaf: [leaf] for leaf in range(n_leaves)}, np.zeros(len(evidence), bool)
    for node, (left, right) in enumerate(children.tolist(), n_leaves):
        sides = members.pop(left), members.pop(right)
        members[node] = sides[0] + sides[1]
        mixed[node] |= mixed[left] | mixed[right]
        if evidence[node] > 1 and not mixed[node]:
            one, other = _sampled(sides, cells, places)
            mixed[node] = halves_stand_apart(one, other)
            plain[node] = not mixed[node] and is_symmetric(np.vstack([one, other]))
    return greatest_below(own * ~_greatest_above(children, plain)[n_leaves:])[n_leaves:]


def _in_plain_clusters(
    children: np.ndarray, standing: np.ndarray, cells: Metacells, places: np.ndarray, judge: Judge
) -> np.ndarray:
    """Return per link whether its default cluster is a plain cloud, which no chance contrast could split."""
    n_leaves = len(cells.sizes)
    plain = np.zeros(n_leaves + len(children), bool)
    if judge.flat or not places.shape[1]:
        return plain[n_leaves:]
    members = {leaf: [leaf] for leaf in range(n_leaves)}
    clusters: dict[int, tuple[list[int], list[int]]] = {}  # by their top node, the metacells of its two sides
    for link in np.flatnonzero(standing <= 1).tolist():
        left, right = children[link].tolist()
        clusters.pop(left, None)
        clusters.pop(right, None)
        clusters[n_leaves + link] = members.pop(left), members.pop(right)
        members[n_leaves + link] = list(chain(*clusters[n_leaves + link]))
    for node, sides in clusters.items():
        one, other = _sampled(sides, cells, places)
        plain[node] = not halves_stand_apart(one, other) and is_symmetric(np.vstack([one, other]))
    return _greatest_above(children, plain)[n_leaves:]


def _sampled(sides: tuple[list[int], list[int]], cells: Metacells, places: np.ndarray) -> list[np.ndarray]:
    """Return the places of evenly spaced points from each of two groups of metacells."""
    step = int(cells.sizes[sides[0] + sides[1]].sum()) // SAMPLE + 1
    return [places[cells.points_of(side)[::step]].astype(float) for side in sides]


def _children(links: np.ndarray, n_leaves: int) -> np.ndarray:
    sets, node_of, children = DisjointSet(range(n_leaves)), list(range(n_leaves)), []
    for node, (one, other) in enumerate(links.tolist(), n_leaves):
        children.append((node_of[sets[one]], node_of[sets[other]]))
        sets.merge(one, other)
        node_of[sets[one]] = node
    return np.array(children, int).reshape(-1, 2)


def _upwards(join: np.ufunc, children: np.ndarray, per_leaf: np.ndarray, own: np.ndarray | None = None) -> np.ndarray:
    totals = np.concatenate([per_leaf, np.zeros((len(children), *per_leaf.shape[1:])) if own is None else own])
    for node, (left, right) in enumerate(children.tolist(), len(per_leaf)):
        totals[node] = join(totals[node], join(totals[left], totals[right]))
    return totals


def _greatest_above(children: np.ndarray, values: np.ndarray) -> np.ndarray:
    found = values.tolist()
    for node, pair in zip(range(len(found) - 1, -1, -1), children.tolist()[::-1], strict=False):
        for child in pair:
            found[child] = max(found[child], found[node])
    return np.array(found, values.dtype)
