"""Build the dendrogram, and decide which of its splits stand."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from scap_core._tree.dendrogram import Dendrogram, accumulate_upwards, children_of, greatest_above
from scap_core._tree.homogeneity import SAMPLE, Halves, is_symmetric, stand_apart
from scap_core._tree.linkage import Agglomeration, Merges, bridge_components
from scap_core._tree.metacells import Metacells
from scap_core._tree.null_model import Groups, NullModel

DEEP = 1.5  # Outside flat data, only a deeper valley proves a mixture. Those in noise reach 1.4.
MARGIN = 1.2  # A split that does not stand is made from this resolution on, at the earliest.

Sides = tuple[list[int], list[int]]


def build_dendrogram(
    metacells: Metacells,
    leaves: Groups,
    embedding: np.ndarray,
    n_rows: np.ndarray,
    consensus: np.ndarray,
    null_model: NullModel,
    least_rows: int,
) -> Dendrogram:
    """`n_rows` counts the user's rows in each metacell, and `consensus` is that of the linked metacells."""
    linked = metacells.linked
    weights = metacells.graph[linked][:, linked].toarray().astype(float)
    merges = Agglomeration(leaves.take(linked), n_rows[linked], weights, consensus, null_model, least_rows).run()
    links = linked[merges.links]
    n_merges = len(links)
    bridge_lengths = np.empty(0)
    if embedding.shape[1] and metacells.components.any():
        bridges, bridge_lengths = bridge_components(leaves.centres, metacells.sizes, metacells.components)
        links = np.vstack([links, bridges])
    children = children_of(links, len(n_rows))
    can_be_cut = accumulate_upwards(np.add, children, n_rows)[children].min(axis=1) >= least_rows

    separations = _separations(children[:n_merges], merges, metacells, embedding, null_model)
    priorities = _priorities(children[:n_merges], len(n_rows), separations, merges.contrasts)
    if embedding.shape[1] and not null_model.flat:
        separations *= ~_in_homogeneous_clusters(children[:n_merges], separations, metacells, embedding)
    # Bridges are cut before all else, the longest first.
    shortest = bridge_lengths[can_be_cut[n_merges:] & (bridge_lengths > 0)].min(initial=np.inf)
    of_bridges = 2 * priorities.max(initial=1) * (bridge_lengths / shortest).clip(min=1) ** 2
    return Dendrogram(
        children,
        links,
        sizes=accumulate_upwards(np.add, children, metacells.sizes),
        inner_conductances=np.r_[metacells.inner_conductances, merges.inner_conductances, 0 * bridge_lengths],
        separations=np.where(can_be_cut, np.r_[separations, bridge_lengths + np.inf], 0),
        priorities=np.where(can_be_cut, np.r_[priorities, of_bridges], 0),
    )


def _separations(
    children: np.ndarray, merges: Merges, metacells: Metacells, embedding: np.ndarray, null_model: NullModel
) -> np.ndarray:
    """Return per merge the greatest separation at or below it. Inside a homogeneous cloud none counts."""
    n_leaves = len(metacells.sizes)

    def greatest_below(per_link: np.ndarray) -> np.ndarray:
        return accumulate_upwards(np.maximum, children, np.zeros(n_leaves), per_link)

    own = null_model.separation(merges.valleys, merges.contrasts)
    has_valley = greatest_below(merges.valleys) > (1 if null_model.flat else DEEP)
    if embedding.shape[1] and not null_model.flat:
        clouds = _clouds(children, greatest_below(own) > 1, has_valley, metacells, embedding)
        in_cloud = greatest_above(children, clouds)
    else:  # With no contrast or no features to test, a cloud is a component of a neighbour graph that has no valley.
        in_cloud = ~greatest_above(children, has_valley | null_model.network)
    return greatest_below(own * ~in_cloud[n_leaves:])[n_leaves:]


def _clouds(
    children: np.ndarray, in_question: np.ndarray, has_valley: np.ndarray, metacells: Metacells, embedding: np.ndarray
) -> np.ndarray:
    """Mark those nodes `in_question` that are symmetric, and hold no valley and no halves that stand apart."""
    is_mixture = has_valley.copy()
    is_cloud = np.zeros(len(has_valley), bool)
    for node, sides in _sides(children, len(metacells.sizes)):
        is_mixture[node] |= is_mixture[children[node - len(metacells.sizes)]].any()
        if in_question[node] and not is_mixture[node]:
            halves = _halves(sides, metacells, embedding)
            is_mixture[node] = stand_apart(halves)
            is_cloud[node] = not is_mixture[node] and is_symmetric(halves)
    return is_cloud


def _in_homogeneous_clusters(
    children: np.ndarray, separations: np.ndarray, metacells: Metacells, embedding: np.ndarray
) -> np.ndarray:
    """Mark the merges inside a default cluster that is a cloud. No chance contrast could split it, however near 1."""
    n_leaves = len(metacells.sizes)
    is_cluster = np.r_[np.zeros(n_leaves, bool), separations <= 1]
    is_cluster[children[separations <= 1]] = False
    is_cloud = np.zeros_like(is_cluster)
    for node, sides in _sides(children, n_leaves):
        if is_cluster[node]:
            halves = _halves(sides, metacells, embedding)
            is_cloud[node] = not stand_apart(halves) and is_symmetric(halves)
    return greatest_above(children, is_cloud)[n_leaves:]


def _sides(children: np.ndarray, n_leaves: int) -> Iterator[tuple[int, Sides]]:
    """Yield each merge's node, from the bottom up, with the metacells of its two children."""
    members = {leaf: [leaf] for leaf in range(n_leaves)}
    for node, (left, right) in enumerate(children.tolist(), n_leaves):
        sides = members.pop(left), members.pop(right)
        members[node] = sides[0] + sides[1]
        yield node, sides


def _halves(sides: Sides, metacells: Metacells, embedding: np.ndarray) -> Halves:
    """Sample evenly spaced points from each side."""
    stride = int(metacells.sizes[sides[0] + sides[1]].sum()) // SAMPLE + 1
    return Halves.of(*(embedding.take(metacells.points_of(side)[::stride], axis=0) for side in sides))


def _priorities(children: np.ndarray, n_leaves: int, separations: np.ndarray, contrasts: np.ndarray) -> np.ndarray:
    """A split that stands keeps its separation. The rest rank by contrast, with the top of each cloud just below 1."""
    stands = separations > 1
    per_node = np.r_[np.zeros(n_leaves), contrasts * ~stands]
    tops = greatest_above(children, per_node)[n_leaves:].clip(min=1)
    return np.where(stands, separations, contrasts / tops / MARGIN + 1e-12)
