"""Notice a batch that nobody named: new clusters repeat known classes, and other classes are shifted the same way.

A class's *home* is its labelled points, or without any its largest part. Every other group of points is a *copy* of a
class, at some offset from its home. Two copies from one batch form a parallelogram with their homes.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from scap_core._batches.landmarks import squared_distances, squared_lengths
from scap_core._batches.matching import N_STARTS, SHIFT_COST
from scap_core._engine.clusters import best_of_each, membership
from scap_core._input.labels import UNKNOWN
from scap_core._problem.problem import Problem
from scap_core._runtime.findings import Findings

BY_CHANCE = 2.2  # In standard errors. About one set of random classes in 200 agrees better.
MOST_COPIES = 1000  # New ones, and as many others. Each pair is compared, so only the largest are.


def note_unnamed_batch(
    problem: Problem, embedding: np.ndarray, labels: np.ndarray, n_known: int, parts: np.ndarray, findings: Findings
) -> None:
    """Note one, wherever the names came from. The arguments are those of `shifted_copies`."""
    repeats = shifted_copies(embedding, labels, n_known, parts, problem.known.given)[problem.point_of_row]
    shifted = repeats != UNKNOWN
    if n_new := np.count_nonzero(shifted & (labels >= n_known)[problem.point_of_row]):
        message = (
            f"The new clusters look like a batch: {n_new:,} of their points repeat known classes, all shifted the "
            "same way. If they come from another sample or plate, pass `batches`."
        )
        findings.add("unnamed_batch", message, shifted, n_new=n_new, repeats=repeats[shifted])


def shifted_copies(
    embedding: np.ndarray, labels: np.ndarray, n_known: int, parts: np.ndarray, labelled: np.ndarray
) -> np.ndarray:
    """Return per point the known cluster that it is a shifted copy of, or UNKNOWN.

    `embedding` is points by dimensions, with noise of variance 1 in each. `labels` has each point's cluster, the
    `n_known` known ones first, and `parts` its cluster when nothing is known.
    """
    n_points, n_dimensions = embedding.shape
    if n_known < 2 or labels.max() < n_known or n_dimensions < 2:
        return np.full(n_points, UNKNOWN)
    parts = np.where(labelled | (labels >= n_known), 0, parts + 1)
    combinations = labels.astype(np.int64) * (parts.max() + 1) + parts
    _, first_points, groups = np.unique(combinations, return_index=True, return_inverse=True)
    sizes = np.bincount(groups)
    sums = membership(groups, weights=np.ones(n_points, np.float32)).T @ embedding
    centres = sums / sizes[:, None] / np.sqrt(n_dimensions)

    clusters = labels[first_points]
    homes = best_of_each(clusters, sizes + n_points * labelled[first_points])[:n_known]
    by_size = np.setdiff1d(np.argsort(-sizes, kind="stable"), homes, assume_unique=True)
    is_new = clusters[by_size] >= n_known
    is_copy = np.isin(np.arange(len(sizes)), np.r_[by_size[is_new][:MOST_COPIES], by_size[~is_new][:MOST_COPIES]])
    copies = Copies(centres[is_copy], sizes[is_copy], clusters[is_copy], clusters[is_copy] >= n_known, centres[homes])
    copies = copies.matched()
    repeats = np.full(len(sizes), UNKNOWN)
    repeats[is_copy] = np.where(copies.shifted(), copies.classes, UNKNOWN)
    return repeats[groups]


@dataclass(frozen=True)
class Copies:
    centres: np.ndarray  # copies by dimensions
    sizes: np.ndarray
    classes: np.ndarray  # for a new cluster, only once it is `matched`
    is_new: np.ndarray
    homes: np.ndarray  # classes by dimensions

    @property
    def offsets(self) -> np.ndarray:
        return self.centres - self.homes[self.classes]

    def matched(self) -> Copies:
        """Give the new clusters the classes that one shift explains best. Each trial lays a large one on a home."""
        largest = np.argsort(-self.sizes[self.is_new], kind="stable")[:N_STARTS]
        starts = self.centres[self.is_new][largest]
        nearest = np.argsort(squared_distances(starts, self.homes), axis=1)[:, :N_STARTS]
        shifts = np.vstack(list(starts[:, None] - self.homes[nearest]))
        return min(map(self._matched_after, shifts), key=Copies._cost)

    def _matched_after(self, shift: np.ndarray) -> Copies:
        classes = self.classes.copy()
        classes[self.is_new] = squared_distances(self.centres[self.is_new] - shift, self.homes).argmin(axis=1)
        return replace(self, classes=classes)

    def _cost(self) -> float:
        """Return the robust misfit that the mean offset leaves, plus a penalty on its length."""
        offsets = self.offsets
        shift = np.average(offsets, axis=0, weights=self.sizes)
        misfit = np.average(np.log1p(squared_lengths(offsets - shift)), weights=self.sizes)
        return float(misfit + SHIFT_COST * np.log1p(squared_lengths(shift)))

    def agreements(self) -> np.ndarray:
        """Return new clusters by copies: how far the two form a parallelogram with their homes, from 0 to 1.

        It is the geometric mean of the cosine between their offsets, and of Lin's concordance between the step from
        one to the other and that between their homes. Two copies of one class have 0.
        """
        new, offsets, homes = self.is_new, self.offsets, self.homes[self.classes]
        directions = offsets / (np.linalg.norm(offsets, axis=1, keepdims=True) + 1e-12)
        cosines = directions[new] @ directions.T
        squared_steps = squared_distances(self.centres[new], self.centres) + squared_distances(homes[new], homes)
        concordances = 1 - squared_distances(offsets[new], offsets) / (squared_steps + 1e-12)
        return np.sqrt(cosines.clip(min=0) * concordances.clip(min=0)) * self._of_other_class

    @property
    def _of_other_class(self) -> np.ndarray:
        return self.classes[self.is_new, None] != self.classes

    def shifted(self) -> np.ndarray:
        """Mark the new clusters that agree with the other classes' copies beyond chance, and those copies."""
        agreements = self.agreements()
        scores = self._z_scores(agreements)
        # Of many new classes one may agree by chance, so the new points as a whole must lean that way too.
        leaning = np.average(scores, weights=self.sizes[self.is_new]) > BY_CHANCE / 2
        repeating = leaning & (scores > BY_CHANCE)
        partners = agreements[repeating]
        shifted = np.any(partners > partners.max(axis=1, keepdims=True) / 2, axis=0)
        shifted[self.is_new] |= repeating
        return shifted

    def _z_scores(self, agreements: np.ndarray) -> np.ndarray:
        """Return per new cluster its mean agreement as Fisher's z, in standard errors. More classes make it surer."""
        lengths = np.linalg.norm(self.offsets, axis=1)
        # A copy that has hardly moved says little about the direction of a shift.
        weights = self._of_other_class * self.sizes * np.minimum(lengths[self.is_new, None], lengths)
        weights /= weights.sum(axis=1, keepdims=True) + 1e-12
        means = np.sum(agreements * weights, axis=1).clip(max=1 - 1e-12)
        class_weights = weights @ membership(self.classes)
        variances = (1 + squared_lengths(class_weights)) / (self.centres.shape[1] - 1)
        return np.arctanh(means) / np.sqrt(variances)
