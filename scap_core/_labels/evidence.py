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

from scap_core._engine.clusters import rows_of_groups
from scap_core._engine.vector_math import larger
from scap_core._input.blocks import spans
from scap_core._labels.short_rows import NEGLIGIBLE, as_csr, empty_table, scratch_for, share_by_softmax
from scap_core._labels.tables import has_entries
from scap_core._labels.walks import Walks
from scap_core._runtime.compile import in_place_kernel
from scap_core._runtime.progress import Progress
from scap_core._runtime.threads import thread_map
from scap_core._tree.cluster_tree import FEWEST_METACELLS, ClusterTree
from scap_core._tree.gaussians import Gaussians


@dataclass(frozen=True)
class ClassShapes:
    """Where the classes lie, in the embedding and on the graph."""

    tree: ClusterTree
    discriminant: Gaussians | None  # Without features there is none.
    walks: Walks
    starts: sp.csr_array  # metacells by nodes: the known classes, and then the candidates
    shares: sp.csr_array | None  # metacells by nodes: their members, if there are priors
    common: np.ndarray  # the nodes that every point weighs: the known classes, and the largest candidates

    @classmethod
    def fit(
        cls, tree: ClusterTree, walks: Walks, starts: sp.csr_array, n_known: int, members: sp.csr_array, priors: bool
    ) -> ClassShapes:
        """`starts` is metacells by nodes, for the walks. `members` is points by nodes, for the discriminant.

        The priors are the roots of the classes' shares around a metacell. They quell hints that err at random, as
        those from one cell's genes do. They would amplify the bias of a classifier.
        """
        discriminant = Gaussians.fit(tree.embedding, members) if tree.embedding.shape[1] else None
        starts = sp.csr_array(starts / starts.sum(axis=0).clip(min=1))
        common = np.union1d(np.arange(n_known), np.argsort(-members.sum(axis=0), kind="stable")[:FEWEST_METACELLS])
        return cls(tree, discriminant, walks, starts, tree.metacells.sums(members) if priors else None, common)

    def evidence(self, hints: np.ndarray | None, n_jobs: int | None, progress: Progress) -> sp.csr_array:
        """Return E, points by nodes. `hints` is points by known classes, and a row of zeros in it is no hint.

        Each component of the graph may be a candidate, and no walk leaves it. So where many metacells are whole
        components they are taken in blocks, and a point weighs only the common nodes and its own block's candidates.
        """
        metacells = self.tree.metacells
        is_whole = ~has_entries(metacells.graph)
        blocks = is_whole * np.cumsum(is_whole) // FEWEST_METACELLS
        points_of_blocks = rows_of_groups(blocks[metacells.of_point])
        table = empty_table(len(metacells.of_point))
        bounds = np.linspace(0, 1, len(points_of_blocks) + 1)
        for k, block in enumerate(rows_of_groups(blocks)):
            self._fill(table, block, points_of_blocks[k], hints, n_jobs, progress.part(bounds[k], bounds[k + 1]))
        return as_csr(table, self.starts.shape[1])

    def _fill(
        self,
        table: np.ndarray,
        block: np.ndarray,
        points: np.ndarray,
        hints: np.ndarray | None,
        n_jobs: int | None,
        progress: Progress,
    ) -> None:
        """Write the rows of these `points`, which are those of a `block` of metacells."""
        nodes = np.union1d(self.common, self.starts[block].indices)
        visits = self.walks.visits(self.starts[block][:, nodes].toarray(), block)
        log_visits = np.log(_against_highest(visits) + 1e-12).astype(np.float32)
        log_priors = np.zeros_like(log_visits)
        if self.shares is not None:
            around = self.walks.visits(self.shares[block][:, nodes].toarray(), block)
            log_priors += np.log(_against_highest(around) + NEGLIGIBLE) / 2
        # Without features, nothing speaks for any class where no walk arrives.
        informed = np.logical_or(visits.any(axis=1), self.discriminant is not None)
        place_in_block = np.zeros(self.starts.shape[0], int)
        place_in_block[block] = np.arange(len(block))

        def work(span: slice) -> None:
            rows = points[span]
            metacells = place_in_block[self.tree.metacells.of_point[rows]]
            log_likelihoods = self._log_likelihoods(rows, nodes)
            logs = log_visits[metacells]
            logs += log_likelihoods
            logs /= 2
            totals = informed[metacells].astype(np.float32)
            if hints is not None:
                hinted = hints[rows].any(axis=1)
                log_posteriors = log_likelihoods[hinted] + log_priors[metacells[hinted]]
                squares = self._with_hints(log_posteriors, hints[rows[hinted]])
                logs[hinted] = np.log(squares + 1e-30)
                totals[hinted] = squares.sum(axis=1)
            part = empty_table(len(rows))
            share_by_softmax(logs, totals, scratch_for(len(nodes)), part)
            table["node"][rows] = nodes[part["node"]]
            table["value"][rows] = part["value"]

        thread_map(work, spans(len(points), 2**18 // len(nodes)), n_jobs, progress)

    def _log_likelihoods(self, points: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """Return them against each point's best node. They have a floor, since rings and arcs are not Gaussian."""
        if self.discriminant is None:
            return np.zeros((len(points), len(nodes)), np.float32)
        slopes, offsets = self.discriminant.linear
        scores = np.ascontiguousarray(self.tree.embedding.take(points, axis=0) @ slopes[nodes].T, np.float32)
        _against_best(scores, offsets[nodes])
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
