"""Known labels under the walk affinity: every unlabelled point picks a label node, or a new cluster."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from scap_core._engine.clusters import membership
from scap_core._engine.rows import StoredRows
from scap_core._engine.run import pick_freely, run
from scap_core._input.params import Params
from scap_core._labels.classes import TINY, ClassScorer
from scap_core._labels.discover import novelty
from scap_core._problem.problem import Problem
from scap_core._runtime.progress import Progress
from scap_core._runtime.warn import warn
from scap_core._tree.layout import Layout
from scap_core._tree.mend import keep_sizes

SHARPNESS = 0.65  # The power on class scores that makes them match how often they are right.
NOVELTY_DOUBT = 0.5  # How far doubt about known or new lowers confidence: 0 suits complete labels, and 1 hidden kinds.
NEGLIGIBLE = 1e-4  # Smaller probabilities are stored as 0.


class Naming:
    def __init__(self, problem: Problem, layout: Layout, progress: Progress) -> None:
        self._problem, self._layout = problem, layout
        known, cells = problem.known, layout.cells
        self._scorer = ClassScorer(layout.graph, cells, problem.features, problem.params.n_jobs)
        self._scores, self._agreement, around = self._scorer.scores(known.codes, progress)
        labelled = np.zeros((len(cells.sizes), known.n_classes), bool)
        labelled[cells.of_point[known.given], known.codes[known.given]] = True
        self.labelled_cells = labelled.any(axis=1)
        self.reached_cells = (np.bincount(layout.parts, self.labelled_cells) > 0)[layout.parts]
        expected = membership(cells.of_point).T @ self._scores
        tree, remoteness = layout.tree, None
        if around and layout.centres is not None:
            remoteness = around.remoteness(tree.summed(layout.centres * cells.sizes[:, None]) / tree.sizes[:, None])
        self.novelty = novelty(layout, labelled, expected, remoteness)

    def assign(
        self, new: np.ndarray, params: Params, progress: Progress
    ) -> tuple[np.ndarray, sp.csr_array, np.ndarray]:
        """From each metacell's new cluster (0 and up, or -1), return labels, probabilities and confidence."""
        known, of_point, n_known = self._problem.known, self._layout.cells.of_point, self._problem.known.n_classes
        # New clusters that border on known classes compete for points. Those in components of their own do not.
        bordering = np.unique(new[(new >= 0) & self.reached_cells])
        clusters = np.r_[:n_known, n_known + bordering]
        homes, reached = np.where(new >= 0, n_known + new, -1)[of_point], self.reached_cells[of_point]
        homes[known.given], scores = -1, self._scores
        if len(bordering):
            scores = self._scorer.with_new(scores, homes[:, None] == clusters[n_known:], progress)

        apart = (homes >= 0) & ~reached
        labels = np.where(apart, homes, known.codes)
        free = np.flatnonzero(labels < 0)
        labels[free] = clusters[_pick_label_nodes(scores[free], n_known, params, progress)]
        copies = self._problem.copies
        floor = np.r_[np.zeros(n_known), np.bincount(homes[homes >= 0] - n_known, copies[homes >= 0])]
        labels = keep_sizes(labels, homes, copies, floor.clip(max=max(2, params.min_cluster_size)))

        shares = scores**SHARPNESS
        shares /= shares.sum(axis=1, keepdims=True)
        shares[(shares < NEGLIGIBLE) | apart[:, None]] = 0
        kept = sp.csr_array(shares)
        probabilities = sp.csr_array((kept.data, clusters[kept.indices], kept.indptr), (len(labels), len(floor)))
        probabilities = probabilities + membership(labels, len(floor), apart.astype(np.float32))
        confidence = probabilities[np.arange(len(labels)), labels]
        if params.discover:
            chance_of_new = 1 - 1 / (1 + self._layout.tree.greatest_above(self.novelty))[of_point]
            confidence *= 1 - NOVELTY_DOUBT * np.where(labels < n_known, chance_of_new, 1 - chance_of_new)
        confidence[known.given] = self._agreement[known.given]
        if (stranded := ~reached & ~apart).any():
            confidence[stranded] = 0
            warn(
                f"{copies[stranded].sum():,} points have no path in the graph to any labelled point, so their class "
                "is a guess with confidence 0. Label some of them, raise `n_neighbors`, or let `discover` be True."
            )
        return labels, probabilities, confidence


def _pick_label_nodes(scores: np.ndarray, n_known: int, params: Params, progress: Progress) -> np.ndarray:
    rows = StoredRows.of(np.log(scores + TINY))
    penalties = np.zeros(scores.shape[1])
    penalties[:n_known] = (params.penalty or 0) if params.label_penalty is None else params.label_penalty
    return run(rows, penalties, params, (), progress).choices if penalties.any() else pick_freely(rows)[0]
