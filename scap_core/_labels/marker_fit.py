"""The chosen types as hints: which each point is most like, and whether a group of points is of its type at all.

A type's *core* is its points around which it scores at least half of its best. A group is of its type unless
- the core itself shows too little of the list, so that the type is not here at all;
- the group lacks markers that the core has and also lies apart from it, as a relative does and a shallow cell does not;
- or the group shows markers that the type lacks.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.special import softmax
from sklearn.preprocessing import normalize

from scap_core._engine.clusters import membership
from scap_core._labels.hints import subgroups
from scap_core._labels.marker_choice import WEAK_SCORE, Choice, stepped
from scap_core._labels.separation import apartness
from scap_core._labels.tables import mean_rows
from scap_core._markers.lists import lengths
from scap_core._markers.markers import Markers
from scap_core._markers.scale import reliability
from scap_core._tree.cluster_tree import ClusterTree

SHARPNESS = 9.0  # The log odds of a point's type, per unit of its score.
N_BANDS = 4  # Into which a type's points are sorted by the score around them. The upper half of these is its core.


@dataclass(frozen=True)
class MarkerFit:
    """The tables have only the chosen types, and the features that mark any of them."""

    tree: ClusterTree
    choice: Choice
    ratings: sp.csr_array  # points by features
    background: np.ndarray
    weights: np.ndarray  # types by features, as for the choice, but each list counts in full...
    refined: np.ndarray  # ...and by how far each marker sets the type's own groups apart

    @classmethod
    def of(cls, markers: Markers, rows: np.ndarray, tree: ClusterTree, choice: Choice) -> MarkerFit:
        scale, lists = choice.scale, markers._lists
        columns = np.unique(lists.signs[choice.types].indices)
        ratings = markers._read(rows, columns)
        ratings.data /= scale.units[columns][ratings.indices]
        listed = lists.weights[choice.types][:, columns].toarray()
        weights = scale.weights[choice.types][:, columns].toarray() / lengths(listed)[:, None]
        profiles, background = choice.profiles[:, columns], scale.background[columns]
        contrasts = np.where(listed > 0, profiles - background, profiles.max(axis=0) - profiles)
        # A long list has errors. A short one was chosen with care, so there each marker counts nearly in full.
        refined = listed * np.maximum(contrasts, 2 / np.count_nonzero(listed, axis=1, keepdims=True))
        refined /= lengths(refined)[:, None]
        return cls(tree, choice, ratings, background, weights, refined)

    def probabilities(self) -> np.ndarray:
        """Return points by types. The root keeps one high count from outweighing the other markers.

        A type's own points score, on average, their contrast with the median of the other types. So a long list gains
        nothing from genes that all the points have. But in a sample of one lineage they all have its markers too, so
        for the largest types these make up a contrast that is less than 1. A point that shows no marker is left to its
        neighbours. A type that few points chose may be absent after all, and counts less.
        """
        choice, roots = self.choice, self.ratings.sqrt()
        sizes = np.bincount(choice.picks, choice.counts)
        means = (mean_rows(choice.picks, choice.counts) @ roots[choice.points]).toarray()
        own = np.sum(self.refined * means, axis=1)
        contrasts = own - np.sum(self.refined * _medians_of_others(means), axis=1)
        least = (own - self.refined.clip(max=0) @ self.background).clip(max=1) * sizes / sizes.max()
        scores = roots @ self.refined.T - own + np.maximum(contrasts, least)
        return softmax(SHARPNESS * scores + np.log(reliability(sizes) ** 2), axis=1)

    def fit(self, groups: np.ndarray, types_of_groups: np.ndarray) -> np.ndarray:
        """Return per point the probability that it is of its group's type. Doubt alone takes it down to 1/2 at most."""
        n_types = len(self.weights)
        point_types = types_of_groups[groups]
        scores = (self.ratings @ self.refined.T - self.refined @ self.background)[np.arange(len(groups)), point_types]
        bands, variances = self._bands(scores, point_types)
        groups = subgroups(groups, bands)
        types = np.zeros(groups.max() + 1, int)
        types[groups] = point_types

        in_cores = mean_rows(point_types, bands < N_BANDS / 2, n_types)
        in_tops = mean_rows(point_types, bands == 0, n_types)
        shown, cores, tops = ((one @ self.ratings).toarray() for one in (mean_rows(groups), in_cores, in_tops))
        errors = np.sqrt(variances[types] / np.bincount(groups)) / (in_cores @ scores).clip(min=1e-6)[types]
        lacking = (self._lacking(shown, cores, types) - errors).clip(min=0)
        lacking *= apartness(self.tree.embedding, groups, (in_cores @ self.tree.embedding)[types])
        # The more of the lists stay unused, the likelier it is that they hold every type that is here.
        by_core = odds_of((1 - lacking) ** 2) * len(self.choice.priors) / n_types
        present = self._odds_of_presence(cores, in_cores)
        odds = np.minimum.reduce([present[types], by_core, self._odds_by_absent(shown, types)])

        doubt = np.maximum(self._rivalry(groups, types), self._lacking(shown, tops, types) - errors)
        return np.minimum(odds / (1 + odds), 1 - doubt.clip(0, 1 - 1e-6) / 2)[groups]

    def _bands(self, scores: np.ndarray, types: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return per point its band, from 0 where its type scores best; and per type the variance of a point's score.

        The scores are averaged over two steps on the graph between the metacells' parts of one type.
        """
        parts = subgroups(self.tree.metacells.of_point, types)
        sizes = np.bincount(parts)
        type_of_part = np.zeros(len(sizes), int)
        type_of_part[parts] = types
        members = membership(parts, weights=np.ones(len(parts), np.float32))
        links = sp.coo_array(normalize(members.T @ self.tree.graph @ members, "l1"))
        links.data *= type_of_part[links.row] == type_of_part[links.col]
        step = stepped(membership(np.arange(len(sizes))), links)
        kernel = step @ step
        means = kernel @ (np.bincount(parts, scores) / sizes)

        n_types = len(self.weights)
        squares = (scores - means[parts]) ** 2
        n_points = np.bincount(types, minlength=n_types)
        variances = (np.bincount(types, squares, n_types) + squares.mean()) / (n_points + 1)
        errors = np.sqrt(variances[type_of_part] * (kernel.power(2) @ (1 / sizes)))
        best = np.full(n_types, -np.inf)
        np.maximum.at(best, type_of_part, means - errors)
        shortfalls = (best[type_of_part] - means) / best[type_of_part].clip(min=1e-6)
        return (shortfalls * N_BANDS).clip(0, N_BANDS - 1).astype(int)[parts], variances

    def _lacking(self, shown: np.ndarray, models: np.ndarray, types: np.ndarray) -> np.ndarray:
        """Return per group the share that it lacks of the markers of its type's row in `models`.

        By the root, one marker that is off counts for more than two that are halved.
        """
        weights = normalize((models * (self.weights > 0)) ** 2, "l1")[types]
        return np.sum(weights * (1 - np.sqrt((shown / (models[types] + 1e-6)).clip(max=1))), axis=1)

    def _odds_of_presence(self, cores: np.ndarray, in_cores: sp.csr_array) -> np.ndarray:
        """Per type. A long list reaches a score on a small part of itself, so its mean rating counts too.

        A core is chosen for its high score, and its type as the best of many. So the score loses what the best of that
        many would have by chance, and at least one standard error.
        """
        present = self.weights > 0
        scores = np.sum((cores - self.background) * self.weights, axis=1)
        variances = np.sum(((in_cores @ self.ratings.power(2)).toarray() - cores**2) * self.weights**2, axis=1)
        errors = np.sqrt(variances.clip(min=0) * in_cores.power(2).sum(axis=1))
        by_chance = errors * np.sqrt(max(1, 2 * np.log(len(self.choice.priors) / len(cores))))
        scores = (scores - by_chance).clip(min=0)
        mean_ratings = np.sum(cores * present, axis=1) / present.sum(axis=1).clip(min=1)
        return np.where(present.any(axis=1), (scores * mean_ratings / WEAK_SCORE**2) ** 2, 1e6)

    def _odds_by_absent(self, shown: np.ndarray, types: np.ndarray) -> np.ndarray:
        """Per group. Lists have errors, so each absent marker that it shows counts only by its share of the list."""
        weights = self.weights[types]
        unwanted = (2 * (shown - self.background)).clip(0, 1) * (weights < 0)
        return odds_of((1 - np.sum(unwanted * normalize(weights) ** 2, axis=1)) ** 2)

    def _rivalry(self, groups: np.ndarray, types: np.ndarray) -> np.ndarray:
        """Per group, from 0 to 1: whether another type, chosen or not, scores as high by other markers."""
        choice, scale = self.choice, self.choice.scale
        ratings = np.nan_to_num(choice.ratings(groups)) + scale.background
        scores = (scale.scores(ratings) * choice.priors).clip(min=0)
        directions = normalize(scale.weights)
        unlike = 1 - (directions[choice.types] @ directions.T).toarray().clip(0, 1)[types]
        own = scores[np.arange(len(types)), choice.types[types]]
        return np.exp(SHARPNESS * (np.max(scores * unlike, axis=1) / (own + 1e-6) - 1).clip(max=0))


def _medians_of_others(rows: np.ndarray) -> np.ndarray:
    """Return for each row the median of the other rows, column by column. A single row is its own median."""
    if len(rows) == 1:
        return rows
    ascending = np.sort(rows, axis=0)
    lower, upper = (
        np.where(rows > ascending[middle], ascending[middle], ascending[middle + 1])
        for middle in (len(rows) // 2 - 1, (len(rows) - 1) // 2)
    )
    return (lower + upper) / 2


def odds_of(share: np.ndarray) -> np.ndarray:
    """Even at a share of 1/2, and nine to one at 3/4."""
    return (share.clip(min=0) / (1 - share).clip(min=1e-6)) ** 2
