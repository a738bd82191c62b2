"""How well each point fits each class. The logarithm of that is its similarity to the class's label node."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from scap_core._engine.clusters import membership
from scap_core._labels.averaging import Averaging
from scap_core._runtime.progress import Progress
from scap_core._tree.gaussians import Gaussians
from scap_core._tree.layout import Layout
from scap_core._tree.metacells import Metacells

RESTART = 0.04  # Per step: walks of about 25 steps cross a cluster, and seldom leave it. 0.03 to 0.1 score alike.
STEPS = 16  # With Chebyshev's weights, these leave 2% of the error, as 96 plain steps would.
FAR_SHARE = 0.02  # Of the same walk on the metacells, which reaches the places that those steps do not.
DOUBT = 1e-3  # The least probability that the Gaussians give a class: rings and arcs are not Gaussian.
NEIGHBORS_WEIGHT = 2.0  # In smoothing, against 1 for the point itself.
BLURS = 3  # Smoothing steps. Scoring new clusters as classes instead let the false ones grow.
TINY = np.float32(1e-30)


@dataclass(frozen=True)
class ClassScorer:
    averaging: Averaging
    cells: Metacells
    places: np.ndarray

    @classmethod
    def on(cls, layout: Layout, n_jobs: int | None) -> ClassScorer:
        return cls(Averaging(layout.graph, layout.cells.order, n_jobs), layout.cells, layout.places)

    def scores(
        self, seeds: np.ndarray, n_classes: int, weights: np.ndarray | None, progress: Progress
    ) -> tuple[np.ndarray, np.ndarray, Gaussians | None]:
        """From a class per seed (-1 elsewhere), return points by classes, with rows that sum to 1.

        Also return how far each point's surroundings agree with its seed, and the Gaussians around the seeds.
        `weights` are those that hints give.
        """
        seeded = np.flatnonzero(seeds >= 0)
        members, ones = np.zeros((len(seeded), n_classes), np.float32), np.ones(len(seeded), np.float32)
        members[np.arange(len(seeded)), seeds[seeded]] = 1
        steps = self.averaging.steps_from(seeded)
        progress, rest = progress.part(0, 0.7), progress.part(0.7, 1)
        scores, around = _normalised(self._visits(seeded, members, progress)), None
        if weights is not None:
            scores = _normalised(scores * weights)
        if self.places.shape[1]:
            # Fit the seeds and their neighbours, then fit again to all the points as that first fit classes them.
            around = Gaussians.fit(self.places, steps.T @ members + membership(seeded, len(seeds), ones).T @ members)
            guess = self.averaging.means(around.probabilities(self.places, DOUBT), rest)
            guess = _normalised(np.multiply(guess, scores, out=guess))
            guess[seeded] = members
            guess = Gaussians.fit(self.places, np.square(guess, out=guess)).probabilities(self.places, DOUBT)
            scores = _normalised(np.multiply(scores, self._smoothed(guess, rest), out=scores))
            del guess
        agreement = np.zeros(len(seeds), np.float32)
        agreement[seeded] = (steps @ scores)[np.arange(len(seeded)), seeds[seeded]]
        scores[seeded] = members
        return _normalised(self._smoothed(scores, rest)), agreement, around

    def with_new(self, scores: np.ndarray, members: np.ndarray, progress: Progress) -> np.ndarray:
        """Add a column for each new cluster, from its `members`, blurred so that its border can mend."""
        new = self.blurred(members.astype(np.float32), BLURS, progress)
        return _normalised(np.hstack([scores * (1 - new.sum(axis=1, keepdims=True)).clip(min=0), new]))

    def blurred(self, table: np.ndarray, steps: int, progress: Progress) -> np.ndarray:
        for _ in range(steps):
            table = self._smoothed(table, progress)
        return table

    def _visits(self, rows: np.ndarray, members: np.ndarray, progress: Progress) -> np.ndarray:
        """How often restarting walks from each class's members visit each point, over its share by chance."""
        starts, shape = members / members.sum(axis=0).clip(min=1), (len(self.places), members.shape[1])
        source = starts / self.averaging.strengths[rows, None].clip(min=1e-12)
        visits, previous, weight = np.zeros(shape, np.float32), np.zeros(shape, np.float32), 2.0
        visits[rows] = source
        for step in range(STEPS):
            weight, stretch = 1 / (1 - weight * (1 - RESTART) ** 2 / 4), progress.part(step / STEPS, (step + 1) / STEPS)
            visits, previous = self.averaging.mix(visits, weight * (1 - RESTART), previous, 1 - weight, stretch), visits
            visits[rows] += weight * source
        cells = self.cells
        far = far_visits(cells, membership(cells.of_point[rows], len(cells.sizes)).T @ starts, RESTART)[0]
        np.take((FAR_SHARE * far).astype(np.float32), cells.of_point, axis=0, out=previous, mode="clip")
        return np.add(np.maximum(visits, 0, out=visits), previous, out=visits)

    def _smoothed(self, scores: np.ndarray, progress: Progress) -> np.ndarray:
        own = 1 / (1 + NEIGHBORS_WEIGHT)
        return self.averaging.mix(scores, 1 - own, np.array(scores, np.float32, order="C"), own, progress)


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
    scores *= 1 / (scores @ np.ones((scores.shape[1], 1), np.float32))
    return scores
