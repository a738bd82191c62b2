"""Turn a vote into an answer: exemplars, energy, probabilities and confidence."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from scap_core._direct.nodes import Nodes
from scap_core._direct.vote import Vote, tally
from scap_core._engine.clusters import arrows, membership
from scap_core._engine.ranking import Ranking
from scap_core._input.labels import UNKNOWN, Known
from scap_core._input.params import Params
from scap_core._problem.answer import N_RANKED, Answer
from scap_core._runtime.findings import Findings
from scap_core._runtime.progress import Progress

N_WITNESSES = 30  # The nearest points, whose clusters say how sure a point can be. 7 or 15 spot fewer mistakes.
BALLOT_SHARE = 0.25  # Runs tend to make the same mistakes, so their tally says less than the witnesses do.


def make_answer(nodes: Nodes, vote: Vote, params: Params, findings: Findings, progress: Progress) -> Answer:
    problem, (n_rows, n_nodes), known = nodes.problem, nodes.shape, nodes.problem.known
    clusters = _known_first(vote.clusters, n_rows)
    stranded = (clusters >= known.n_classes) & (not params.discover)
    if stranded.any():
        clusters[stranded] = np.bincount(known.codes[known.given]).argmax()
        rows = stranded[nodes.of_point][problem.point_of_row]
        message = (
            f"{rows.sum():,} points can reach no labelled point by allowed picks, so their class is a guess with "
            "confidence 0. Label some of them, or let `discover` be True."
        )
        findings.add("stranded", message, rows)
    labels, everyone, chosen = clusters[nodes.of_point], np.arange(problem.n_points), nodes.exemplars(vote.choices)
    exemplars = everyone.copy()
    exemplars[nodes.free[chosen >= 0]] = chosen[chosen >= 0]

    witnesses, closeness = _witnesses(nodes, labels, progress)
    evidence, picks, pick_probabilities = witnesses, None, None
    if likeliest := vote.closest.likeliest:
        marginals = _by_cluster(likeliest.columns, np.exp(likeliest.values), clusters)[nodes.of_point]
        evidence = (witnesses + marginals) / 2
        picks, pick_probabilities = _picks(nodes, likeliest)
    ballots = tally(vote.ballots, clusters, n_rows)[nodes.of_point]
    probabilities = sp.csr_array(BALLOT_SHARE * ballots + (1 - BALLOT_SHARE) * evidence)
    confidence = np.where(known.given, witnesses[everyone, labels], probabilities[everyone, labels])
    confidence[stranded[nodes.of_point]] = 0

    followers = np.bincount(exemplars[nodes.free], nodes.weights, problem.n_points)
    return Answer(
        labels=labels,
        exemplars=exemplars,
        probabilities=probabilities,
        confidence=confidence,
        centrality=(followers + closeness) * confidence,
        patches=arrows(vote.choices, n_nodes)[nodes.of_point],
        run=replace(vote.closest, energy=_energy(nodes, vote, chosen)),
        penalty=vote.penalty,
        params=params,
        picks=picks,
        pick_probabilities=pick_probabilities,
    )


def _known_first(clusters: np.ndarray, n_rows: int) -> np.ndarray:
    order = np.r_[clusters[n_rows:], np.setdiff1d(clusters, clusters[n_rows:])]
    return np.argsort(order)[clusters]


def _energy(nodes: Nodes, vote: Vote, chosen: np.ndarray) -> float:
    """H, over the user's rows. Copies of a labelled row use its label node; copies that are alone pick each other."""
    problem, picking = nodes.problem, chosen >= 0
    followed = problem.point_of_row[~problem.given_rows & problem.known.given[problem.point_of_row]]
    picked = np.union1d(vote.choices[picking], nodes.of_point[followed])
    cost = nodes.penalties(vote.penalty)[picked].sum() + 2 * vote.penalty * np.sum(nodes.weights[~picking] > 1)
    return float(cost - nodes.weights[picking] @ nodes.similarities(nodes.free[picking], chosen[picking]))


def _picks(nodes: Nodes, likeliest: Ranking) -> tuple[np.ndarray, np.ndarray]:
    shape = nodes.problem.n_points, N_RANKED
    picks, probabilities = np.full(shape, -1), np.zeros(shape)
    picks[nodes.free] = np.column_stack([nodes.exemplars(column) for column in likeliest.columns.T[:N_RANKED]])
    probabilities[nodes.free] = np.exp(likeliest.values[:, :N_RANKED])
    return picks, probabilities


def _witnesses(nodes: Nodes, labels: np.ndarray, progress: Progress) -> tuple[sp.csr_array, np.ndarray]:
    """Return the clusters of each point's nearest points, the nearer counting more, and how often each is one."""
    problem = nodes.problem
    if len(nodes.members):
        nodes = Nodes(replace(problem, known=Known(np.full(problem.n_points, UNKNOWN), ())), progress, store=False)
    nearest = nodes.closest(N_WITNESSES, progress)
    # A point has no more witnesses than its cluster has other points, or it could never be sure of a small cluster.
    allowed = (nearest >= 0) & (np.arange(N_WITNESSES) < (np.bincount(labels)[labels, None] - 1).clip(min=1))
    weights = allowed / np.sqrt(np.arange(1, N_WITNESSES + 1))
    cited = np.bincount(nearest[allowed], weights[allowed], problem.n_points)
    return _by_cluster(nearest, weights, labels), cited / (1 + cited.max())


def _by_cluster(columns: np.ndarray, weights: np.ndarray, clusters: np.ndarray) -> sp.csr_array:
    """Return nodes by clusters: the shares of each row's `weights`. A node that has none is sure of its own."""
    row, place = np.nonzero(weights)
    shares, shape = weights[row, place] / weights.sum(axis=1)[row], (len(clusters), clusters.max() + 1)
    silent = np.bincount(row, minlength=len(clusters)) == 0
    spoken = sp.csr_array((shares, (row, clusters[columns[row, place]])), shape=shape)
    return spoken + membership(clusters, shape[1], silent.astype(float))
