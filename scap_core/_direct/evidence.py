"""Turn a vote into an answer: exemplars, energy, probabilities and confidence."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from scap_core._answer import N_RANKED, Answer
from scap_core._clusters import arrows, membership
from scap_core._direct.nodes import Nodes
from scap_core._direct.vote import Vote, tally
from scap_core._engine.ranking import Ranking
from scap_core._input.labels import UNKNOWN, Known
from scap_core._params import Params
from scap_core._progress import Progress
from scap_core._warn import warn

N_WITNESSES = 7  # The nearest points, whose clusters say how sure a point can be of its own.


def make_answer(nodes: Nodes, vote: Vote, penalty: float, params: Params, progress: Progress) -> Answer:
    problem, (n_rows, n_nodes), known = nodes.problem, nodes.shape, nodes.problem.known
    clusters = _known_first(vote.clusters, n_rows)
    stranded = (clusters >= known.n_classes) & (not params.discover)
    if stranded.any():
        clusters[stranded] = np.bincount(known.codes[known.given]).argmax()
        warn(
            f"{stranded.sum():,} points can reach no labelled point by allowed picks, so their class is a guess with "
            "confidence 0. Label some of them, or let `discover` be True."
        )
    labels = clusters[nodes.of_point]
    chosen = nodes.exemplars(vote.choices)
    exemplars = np.arange(problem.n_points)
    exemplars[nodes.free[chosen >= 0]] = chosen[chosen >= 0]

    witnesses, closeness = _witnesses(nodes, labels, progress)
    votes = tally(vote.ballots, clusters, n_rows)
    likeliest, picks, pick_probabilities = vote.closest.likeliest, None, None
    if likeliest:
        own = _by_cluster(likeliest.columns, np.exp(likeliest.values), clusters)
        own = sp.vstack([own, membership(clusters[n_rows:], own.shape[1])], format="csr")[nodes.of_point]
        picks, pick_probabilities = np.full((problem.n_points, N_RANKED), -1), np.zeros((problem.n_points, N_RANKED))
        picks[nodes.free] = np.column_stack([nodes.exemplars(column) for column in likeliest.columns.T[:N_RANKED]])
        pick_probabilities[nodes.free] = np.exp(likeliest.values[:, :N_RANKED])
    probabilities = sp.csr_array((votes[nodes.of_point] + (own if likeliest else witnesses)) / 2)
    everyone = np.arange(problem.n_points)
    confidence = np.where(known.given, witnesses[everyone, labels], probabilities[everyone, labels])
    confidence[stranded[nodes.of_point]] = 0

    followers = np.bincount(exemplars[nodes.free], nodes.weights, problem.n_points)
    centrality = (followers + closeness) * confidence
    patches = arrows(vote.choices, n_nodes)[nodes.of_point]
    picking = chosen >= 0
    picked = np.unique(vote.choices[picking])
    label_penalty = penalty if params.label_penalty is None else params.label_penalty
    energy = np.where(picked < n_rows, penalty, label_penalty).sum()
    energy -= nodes.weights[picking] @ nodes.similarities(nodes.free[picking], chosen[picking])
    run = replace(vote.closest, energy=energy)
    return Answer(
        labels,
        exemplars,
        probabilities,
        confidence,
        centrality,
        patches,
        run,
        penalty,
        params,
        picks,
        pick_probabilities,
    )


def _known_first(clusters: np.ndarray, n_rows: int) -> np.ndarray:
    order = np.r_[clusters[n_rows:], np.setdiff1d(clusters, clusters[n_rows:])]
    return np.argsort(order)[clusters]


def _witnesses(nodes: Nodes, labels: np.ndarray, progress: Progress) -> tuple[sp.csr_array, np.ndarray]:
    """Return the clusters of each point's nearest points, the nearer counting more, and how often each is one."""
    problem = nodes.problem
    plain = (
        Nodes(replace(problem, known=Known(np.full(problem.n_points, UNKNOWN), ()))) if len(nodes.members) else nodes
    )
    nearest = Ranking(plain.shape, N_WITNESSES)
    for block in plain.rows.blocks(np.arange(problem.n_points)):
        progress.report(1)
        nearest.add(block)
    # A point cannot have more witnesses than its cluster has other points.
    allowed = (nearest.columns >= 0) & (np.arange(N_WITNESSES) < np.bincount(labels)[labels, None] - 1)
    weights = allowed / np.arange(1, N_WITNESSES + 1)
    cited = np.bincount(nearest.columns[allowed], weights[allowed], problem.n_points)
    return _by_cluster(nearest.columns, weights, labels), cited / (1 + cited.max())


def _by_cluster(columns: np.ndarray, weights: np.ndarray, clusters: np.ndarray) -> sp.csr_array:
    row, place = np.nonzero(weights)
    shares = weights[row, place] / weights.sum(axis=1)[row]
    return sp.csr_array((shares, (row, clusters[columns[row, place]])), shape=(len(columns), clusters.max() + 1))
