"""The paper's model at finite temperature, on the neighbour graph: each point picks a neighbour or a node.

    e^S(i, j) = w(i, j)               the graph's weights, with rows that sum to 1
    e^S(i, c) = TRUST * E(i, c)       the evidence for node c

A node is the label node of a class, or a candidate for a new cluster. A labelled point is its label node.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from scap_core._engine.run import marginals
from scap_core._input.params import Params
from scap_core._labels.absorption import absorption_probabilities
from scap_core._labels.tables import has_entries, scaled_rows
from scap_core._runtime.progress import Progress

TRUST = 0.5  # A point's own evidence, against 1 for all its neighbours together.


@dataclass(frozen=True)
class Model:
    graph: sp.csr_array  # symmetric
    order: np.ndarray  # all points, with neighbours close together, so that their rows are in the cache

    @cached_property
    def _row_scale(self) -> np.ndarray:
        """What makes each row of the graph sum to 1. A point with no neighbour has 0."""
        degrees = self.graph @ np.ones(self.graph.shape[0], np.float32)
        return np.divide(1, degrees, out=np.zeros_like(degrees), where=degrees > 0)

    def transitions(self, points: np.ndarray) -> sp.csr_array:
        """Return w(i, j) for these points i."""
        return scaled_rows(self.graph[points], self._row_scale[points])

    def neighbor_means(self, table: sp.csr_array) -> sp.csr_array:
        """Return per point the weighted mean of its neighbours' rows."""
        return scaled_rows(sp.csr_array(self.graph @ table), self._row_scale)

    def one_step(self, points: np.ndarray, probabilities: sp.csr_array, evidence: sp.csr_array) -> sp.csr_array:
        """Return the probabilities that these points would get from their neighbours' and their own evidence."""
        steps = self.transitions(points)
        own = TRUST * evidence[points]
        totals = steps.sum(axis=1) + own.sum(axis=1)
        return scaled_rows(sp.csr_array(steps @ probabilities + own), 1 / totals.clip(min=1e-30))

    def node_picks(self, labels: sp.csr_array, evidence: sp.csr_array) -> sp.csr_array:
        """Return the probability of each node for a point that picks a node at once, where nodes cost nothing."""
        weights = self._to_nodes(labels, evidence)
        unlabelled = ~has_entries(labels)
        return scaled_rows(weights, unlabelled / weights.sum(axis=1).clip(min=1e-30)) + labels

    def _to_nodes(self, labels: sp.csr_array, evidence: sp.csr_array) -> sp.csr_array:
        """Return e^S(i, c), to which the edges to labelled neighbours are added."""
        labelled = np.flatnonzero(has_entries(labels))
        to_labels = scaled_rows(sp.csr_array(self.graph[labelled].T @ labels[labelled]), self._row_scale)
        return TRUST * evidence + to_labels

    def solve(
        self, labels: sp.csr_array, evidence: sp.csr_array, penalties: np.ndarray, params: Params, progress: Progress
    ) -> sp.csr_array:
        """Return the probability that a point's picks lead to each node. All three tables are points by nodes.

        `labels` has a 1 for each labelled point, and `penalties` is per node. A picked point costs `params.penalty`.
        """
        unlabelled = ~has_entries(labels)
        to_nodes = self._to_nodes(labels, evidence)
        if params.penalty:
            to_points = sp.csr_array(scaled_rows(self.graph, self._row_scale) * unlabelled)
        else:  # Points that cost nothing are always available, so one column can stand for all of a point's neighbours.
            free_share = self._row_scale * (self.graph @ unlabelled.astype(np.float32))
            to_points = sp.csr_array(free_share[:, None])
        weights = scaled_rows(sp.hstack([to_nodes, to_points], "csr"), unlabelled)
        weights.eliminate_zeros()

        costs = np.r_[penalties, np.full(to_points.shape[1], params.penalty or 0)]
        warm = replace(params, temperature=1 + params.temperature)
        similarities = sp.csr_array((np.log(weights.data), weights.indices, weights.indptr), weights.shape)
        picks = marginals(similarities, costs, warm, progress.part(0, 0.5))

        node_picks = picks[:, : len(penalties)]
        point_picks = picks[:, len(penalties) :]
        if params.penalty:
            step_scale = np.ones_like(self._row_scale)
        else:
            step_scale = self._row_scale * point_picks.toarray().ravel() / free_share.clip(min=1e-30)
            point_picks = self.graph
        ends = absorption_probabilities(point_picks, step_scale, node_picks, self.order, params, progress.part(0.5, 1))
        return ends + labels
