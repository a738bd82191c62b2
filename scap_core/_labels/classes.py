"""How well each point fits each class. The logarithm of that is its similarity to the class's label node."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from scap_core._engine.clusters import membership
from scap_core._runtime.progress import Progress
from scap_core._runtime.threads import thread_map
from scap_core._tree.gaussians import Gaussians
from scap_core._tree.metacells import Metacells

RESTART = 0.04  # Per step: walks of about 25 steps cross a cluster, and seldom leave it. 0.03 to 0.1 score alike.
STEPS = 16  # With Chebyshev's weights, these leave 2% of the error, as 96 plain steps would.
FAR_SHARE = 0.02  # Of the same walk on the metacells, which reaches the places that those steps do not.
DOUBT = 1e-3  # The least probability that the Gaussians give a class: rings and arcs are not Gaussian.
NEIGHBORS_WEIGHT = 2.0  # In smoothing, against 1 for the point itself.
BLURS = 3  # Smoothing steps. Scoring new clusters as classes instead let the false ones grow.
ENTRIES_PER_PIECE = 2**25
TINY = np.float32(1e-30)


@dataclass(frozen=True)
class ClassScorer:
    graph: sp.csr_array
    cells: Metacells
    places: np.ndarray
    n_jobs: int | None

    def scores(
        self, seeds: np.ndarray, n_classes: int, weights: np.ndarray | None, progress: Progress
    ) -> tuple[np.ndarray, np.ndarray, Gaussians | None]:
        """From a class per seed (-1 elsewhere), return points by classes, with rows that sum to 1.

        Also return how far each point's surroundings agree with its seed, and the Gaussians around the seeds.
        `weights` are those that hints give.
        """
        members = np.zeros((len(seeds), n_classes), np.float32)
        seeded = np.flatnonzero(seeds >= 0)
        members[seeded, seeds[seeded]] = 1
        progress, rest = progress.part(0, 0.7), progress.part(0.7, 1)
        scores, around = _normalised(self._visits(members, progress)), None
        if weights is not None:
            scores = _normalised(scores * weights)
        if self.places.shape[1]:
            # Fit the seeds and their neighbours, then fit again to all the points as that first fit classes them.
            around = Gaussians.fit(self.places, members + self._product(members / self._strengths, rest))
            guess = _normalised(scores * self._step(around.probabilities(self.places) + DOUBT, rest))
            guess[seeded] = members[seeded]
            everywhere = Gaussians.fit(self.places, guess**2).probabilities(self.places)
            scores = _normalised(scores * self._smoothed(everywhere + DOUBT, rest))
        support = self._step(scores, rest)[seeded, seeds[seeded]]
        scores[seeded] = members[seeded]
        agreement = np.zeros(len(seeds), np.float32)
        agreement[seeded] = support
        return _normalised(self._smoothed(scores, rest)), agreement, around

    def with_new(self, scores: np.ndarray, members: np.ndarray, progress: Progress) -> np.ndarray:
        """Add a column for each new cluster, from its `members`, blurred so that its border can mend."""
        new = self.blurred(members.astype(np.float32), BLURS, progress)
        return _normalised(np.hstack([scores * (1 - new.sum(axis=1, keepdims=True)).clip(min=0), new]))

    def blurred(self, table: np.ndarray, steps: int, progress: Progress) -> np.ndarray:
        for _ in range(steps):
            table = self._smoothed(table, progress) / (1 + NEIGHBORS_WEIGHT)
        return table

    @cached_property
    def _strengths(self) -> np.ndarray:
        return np.maximum(self.graph @ np.ones(self.graph.shape[0], np.float32), TINY)[:, None]

    def _visits(self, members: np.ndarray, progress: Progress) -> np.ndarray:
        """How often restarting walks from each class's members visit each point, over its share by chance."""
        starts = members / members.sum(axis=0).clip(min=1)
        source = starts / self._strengths.clip(min=1e-12)
        visits, previous, weight, going_on = source, np.zeros_like(source), 2.0, 1 - RESTART
        for step in range(STEPS):
            weight = 1 / (1 - weight * going_on**2 / 4)
            following = self._step(visits, progress.part(step / STEPS, (step + 1) / STEPS))
            following *= going_on
            following += source
            following -= previous
            following *= weight
            following += previous
            visits, previous = following, visits
        far = far_visits(self.cells, membership(self.cells.of_point).T @ starts, RESTART)[0]
        return visits.clip(min=0) + (FAR_SHARE * far).astype(np.float32)[self.cells.of_point]

    def _smoothed(self, scores: np.ndarray, progress: Progress) -> np.ndarray:
        return scores + NEIGHBORS_WEIGHT * self._step(scores, progress)

    def _step(self, scores: np.ndarray, progress: Progress) -> np.ndarray:
        """The mean over each point's neighbours."""
        means = self._product(scores, progress)
        means /= self._strengths
        return means

    def _product(self, scores: np.ndarray, progress: Progress) -> np.ndarray:
        graph, out = self.graph, np.empty_like(scores)
        step = max(1, ENTRIES_PER_PIECE * len(scores) // max(1, graph.nnz * scores.shape[1]))

        def work(start: int) -> None:
            bounds = graph.indptr[start : start + step + 1]
            edges = slice(bounds[0], bounds[-1])
            rows = graph.data[edges], graph.indices[edges], bounds - bounds[0]
            out[start : start + step] = sp.csr_array(rows, shape=(len(bounds) - 1, len(scores))) @ scores

        thread_map(work, range(0, len(scores), step), self.n_jobs, progress)
        return out


def far_visits(cells: Metacells, starts: np.ndarray, restart: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the visits of restarting walks on the metacells, per volume, and those of one walk to its own start."""
    linked, staying = cells.linked, restart * cells.volumes + 1e-12
    links = (1 - restart) * cells.graph[linked][:, linked].toarray().astype(float)
    visits, returns = starts / staying[:, None], 1 / staying
    spread = np.linalg.inv(np.diag(staying[linked] + links.sum(axis=1)) - links)
    visits[linked], returns[linked] = spread @ starts[linked], np.diag(spread)
    return visits.clip(min=0), returns


def _normalised(scores: np.ndarray) -> np.ndarray:
    scores += TINY
    scores /= scores.sum(axis=1, keepdims=True)
    return scores
