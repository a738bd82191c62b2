"""Agglomerate the metacells: by average linkage on the consensus of SCAP's runs, and then across components."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import linkage
from sklearn.metrics import pairwise_distances_argmin_min

from scap_core._tree.null_model import Groups, NullModel, reduced

MOST_BRIDGED = 2000  # Components. Joining them by distance takes the square of their number.
TIE_BREAK = 1e-6  # Of the normalised weight between two groups, which so decides only where the consensus is equal.


class Merges(NamedTuple):
    """An entry or row per merge, in their order."""

    links: np.ndarray  # the two metacells, one of each group, that tie the groups most closely
    valleys: np.ndarray
    contrasts: np.ndarray
    inner_conductances: np.ndarray  # of the union


class Agglomeration:
    """Average linkage among groups that touch. A pair whose separation is above 1 waits till last.

    So a rare class does not keep its neighbours apart, as it would in a tree that was built first and cut afterwards.
    Each round merges all reciprocal nearest neighbours at once.

    Parameters
    ----------
    groups, n_rows
        The metacells, and the number of the user's rows in each.
    weights, consensus
        Metacells by metacells: the weight of their edges, and the share of the runs that joined them.
    least_rows
        A smaller group is never separate.
    """

    def __init__(
        self,
        groups: Groups,
        n_rows: np.ndarray,
        weights: np.ndarray,
        consensus: np.ndarray,
        null_model: NullModel,
        least_rows: int,
    ) -> None:
        self._groups = Groups(*(column.astype(float) for column in groups))
        self._n_rows = n_rows.copy()
        self._cuts = weights.copy()
        self._consensus = consensus.copy()  # summed over the pairs of members
        self._null_model = null_model
        self._least_rows = least_rows
        self._ties = weights / np.sqrt(np.outer(groups.volumes, groups.volumes))
        self._members = list(np.arange(len(n_rows))[:, None])
        self._n_members = np.ones(len(n_rows))
        self._valleys = np.zeros_like(weights)
        self._contrasts = np.zeros_like(weights)
        self._costs = np.full_like(weights, np.inf)

    def run(self) -> Merges:
        """Merge in rounds, until each component of the graph is one group."""
        self._update_pairs(*np.nonzero(np.triu(self._cuts)))
        links, measures = [], [np.empty((len(Merges._fields) - 1, 0))]
        while len(pairs := self._next_pairs()):
            a, b = pairs.T
            links += [self._closest_members(*pair) for pair in pairs.tolist()]
            self._merge(a, b)
            inner = self._groups.inner_conductances[a]
            measures.append(np.array([self._valleys[a, b], self._contrasts[a, b], inner]))

            rows, neighbors = np.nonzero(self._cuts[a])
            self._update_pairs(np.minimum(a[rows], neighbors), np.maximum(a[rows], neighbors))
        return Merges(np.array(links, int).reshape(-1, 2), *np.hstack(measures))

    def _next_pairs(self) -> np.ndarray:
        """Return pairs by 2: all reciprocal nearest neighbours that are not separate, or else the cheapest pair."""
        if not self._costs.size:
            return np.empty((0, 2), int)
        groups = np.arange(len(self._costs))
        nearest = self._costs.argmin(axis=1)
        costs = self._costs[groups, nearest]
        reciprocal = (nearest[nearest] == groups) & (groups < nearest) & np.isfinite(costs)
        chosen = reciprocal & (costs <= max(1, costs.min()))
        return np.column_stack([groups, nearest])[chosen]

    def _update_pairs(self, a: np.ndarray, b: np.ndarray) -> None:
        """Measure the pairs a < b. Each costs its separation if that is above 1, or else minus its consensus."""
        one = self._groups.take(a)
        other = self._groups.take(b)
        cuts = self._cuts[a, b]
        large_enough = np.minimum(self._n_rows[a], self._n_rows[b]) >= self._least_rows
        valleys = self._null_model.valley(one, other, cuts) * large_enough
        contrasts = self._null_model.contrast(one, other, cuts) * large_enough
        separations = self._null_model.separation(valleys, contrasts)
        consensus = self._consensus[a, b] / (self._n_members[a] * self._n_members[b])
        affinities = consensus + TIE_BREAK * cuts / np.sqrt(one.volumes * other.volumes)
        self._valleys[a, b] = valleys
        self._contrasts[a, b] = contrasts
        self._costs[a, b] = self._costs[b, a] = np.where(separations > 1, separations, -affinities)

    def _closest_members(self, a: int, b: int) -> tuple[int, int]:
        ours = self._members[a]
        theirs = self._members[b]
        i, j = divmod(int(self._ties[ours[:, None], theirs].argmax()), len(theirs))
        return ours[i], theirs[j]

    def _merge(self, a: np.ndarray, b: np.ndarray) -> None:
        """Let each group in `a` take in its partner in `b`."""
        sizes, volumes, inner, centres = self._groups
        # A part's weakest cut is about twice as strong within the union, where it has more around it.
        of_parts = np.where(sizes > 1, 2 * inner, np.inf)
        between = self._cuts[a, b] / reduced(volumes[a], volumes[b])
        inner[a] = np.min([between, of_parts[a], of_parts[b]], axis=0)
        centres[a] += (centres[b] - centres[a]) * (sizes[b] / (sizes[a] + sizes[b]))[:, None]
        for column in (sizes, volumes, self._n_rows, self._n_members):
            column[a] += column[b]
        for one, other in zip(a.tolist(), b.tolist(), strict=True):
            self._members[one] = np.sort(np.concatenate([self._members[one], self._members[other]]))

        for sums in (self._consensus, self._cuts):
            sums[a] += sums[b]
            sums[:, a] += sums[:, b]
        self._cuts[b] = self._cuts[:, b] = self._cuts[a, a] = 0
        self._costs[b] = self._costs[:, b] = np.inf


def bridge_components(centres: np.ndarray, sizes: np.ndarray, component: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Join the graph's components by average linkage on their centres. The arguments are per metacell.

    Return the links, as pairs of metacells, and their lengths. Beyond the largest `MOST_BRIDGED`, each component is
    linked to its nearest metacell among those.
    """
    component_sizes = np.bincount(component, sizes)
    sums = np.column_stack([np.bincount(component, column * sizes) for column in centres.T])
    component_centres = sums / component_sizes[:, None]
    largest, rest = np.split(np.argsort(-component_sizes, kind="stable"), [MOST_BRIDGED])
    of_largest = np.flatnonzero(np.isin(component, largest))

    links, lengths = [], []
    if len(rest):
        any_metacell = np.zeros(len(component_sizes), int)
        any_metacell[component] = np.arange(len(component))
        nearest, distances = pairwise_distances_argmin_min(component_centres[rest], centres[of_largest])
        links = np.column_stack([any_metacell[rest], of_largest[nearest]]).tolist()
        lengths = distances.tolist()

    members = [of_largest[component[of_largest] == one] for one in largest]
    for left, right, length, _ in linkage(component_centres[largest], "average"):
        small, large = sorted((members[int(left)], members[int(right)]), key=lambda side: sizes[side].sum())
        end = _nearest(large, centres, centres[small].mean(axis=0))
        links.append([_nearest(small, centres, centres[end]), end])
        lengths.append(length)
        members.append(np.r_[small, large])
    return np.array(links), np.array(lengths)


def _nearest(metacells: np.ndarray, centres: np.ndarray, target: np.ndarray) -> int:
    return int(metacells[np.square(centres[metacells] - target).sum(axis=1).argmin()])
