"""E(i, c): the evidence that point i is of class c, apart from what its neighbours are.

    E = sqrt(D * V), scaled to sum to 1      for a point without a hint
    E = (D + H)^2                            for a point with the hint H

D are the probabilities of a linear discriminant on the embedding, and V the visits of random walks from the classes'
members. E is largest where D and H agree, so such a point trusts itself, and one in doubt follows its neighbours.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from scap_core._engine.vector_math import larger
from scap_core._input.blocks import spans
from scap_core._labels.short_rows import NEGLIGIBLE, as_csr, empty_table, scratch_for, share_by_softmax
from scap_core._labels.walks import Walks
from scap_core._runtime.compile import in_place_kernel
from scap_core._runtime.progress import Progress
from scap_core._runtime.threads import thread_map
from scap_core._tree.cluster_tree import ClusterTree
from scap_core._tree.gaussians import Gaussians


@dataclass(frozen=True)
class ClassShapes:
    """Where the classes lie, in the embedding and on the graph."""

    tree: ClusterTree
    discriminant: Gaussians | None  # Without features there is none.
    visits: np.ndarray  # metacells by classes
    log_priors: np.ndarray  # the same: added to the discriminant's scores of points with a hint

    @classmethod
    def fit(
        cls, tree: ClusterTree, walks: Walks, starts: np.ndarray, members: sp.csr_array, with_priors: bool
    ) -> ClassShapes:
        """`starts` is metacells by classes, for the walks. `members` is points by classes, for the discriminant.

        The priors are the roots of the classes' shares around a metacell. They quell hints that err at random, as
        those from one cell's genes do. They would amplify the bias of a classifier.
        """
        discriminant = Gaussians.fit(tree.embedding, members) if tree.embedding.shape[1] else None
        visits = walks.visits(starts / starts.sum(axis=0).clip(min=1))
        log_priors = np.zeros(visits.shape, np.float32)
        if with_priors:
            log_priors += np.log(_against_highest(walks.visits(tree.metacells.sums(members))) + NEGLIGIBLE) / 2
        return cls(tree, discriminant, visits, log_priors)

    def evidence(self, hints: np.ndarray | None, n_jobs: int | None, progress: Progress) -> sp.csr_array:
        """Return E, points by classes. `hints` may lack the last classes, and a row of zeros in it is no hint."""
        n_points = len(self.tree.embedding)
        n_classes = self.visits.shape[1]
        table = empty_table(n_points)
        log_visits = np.log(_against_highest(self.visits) + 1e-12).astype(np.float32)
        # Without features, nothing speaks for any class where no walk arrives.
        informed = np.logical_or(self.visits.any(axis=1), self.discriminant is not None)

        def work(span: slice) -> None:
            metacells = self.tree.metacells.of_point[span]
            log_likelihoods = self._log_likelihoods(span)
            logs = log_visits[metacells]
            logs += log_likelihoods
            logs /= 2
            totals = informed[metacells].astype(np.float32)
            if hints is not None:
                hinted = hints[span].any(axis=1)
                log_posteriors = log_likelihoods[hinted] + self.log_priors[metacells[hinted]]
                squares = self._with_hints(log_posteriors, hints[span][hinted])
                logs[hinted] = np.log(squares + 1e-30)
                totals[hinted] = squares.sum(axis=1)
            share_by_softmax(logs, totals, scratch_for(n_classes), table[span])

        thread_map(work, spans(n_points, 2**18 // n_classes), n_jobs, progress)
        return as_csr(table, n_classes)

    def _log_likelihoods(self, points: slice) -> np.ndarray:
        """Return them against each point's best class. They have a floor, since rings and arcs are not Gaussian."""
        embedding = self.tree.embedding[points]
        if self.discriminant is None:
            return np.zeros((len(embedding), self.visits.shape[1]), np.float32)
        slopes, offsets = self.discriminant.linear
        scores = np.ascontiguousarray(embedding @ slopes.T, np.float32)
        _against_best(scores, offsets)
        return scores

    def _with_hints(self, log_likelihoods: np.ndarray, hints: np.ndarray) -> np.ndarray:
        sums = np.zeros_like(log_likelihoods)
        if self.discriminant is not None:
            sums = np.exp(log_likelihoods)
            sums /= sums.sum(axis=1, keepdims=True)
        sums[:, : hints.shape[1]] += hints
        return sums**2


@in_place_kernel
def _against_best(scores: np.ndarray, offsets: np.ndarray) -> None:
    """Add the offsets to each row, subtract its highest score, and apply the floor."""
    floor = np.float32(np.log(NEGLIGIBLE))
    for i in range(len(scores)):
        row = scores[i]
        best = row[0] + offsets[0]
        for column in range(len(row)):
            row[column] += offsets[column]
            best = larger(best, row[column])
        for column in range(len(row)):
            row[column] = larger(row[column] - best, floor)


def _against_highest(rows: np.ndarray) -> np.ndarray:
    return rows / rows.max(axis=1, keepdims=True).clip(min=1e-300)
