"""Several runs at one penalty, and the clusters that they agree on."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np
import scipy.sparse as sp

from scap_core._direct.nodes import Nodes
from scap_core._direct.rewire import best_picks, dissolve, regroup
from scap_core._engine.clusters import agreement, best_of_each, components, overlaps
from scap_core._engine.rows import Rows
from scap_core._engine.run import Run, run
from scap_core._runtime.progress import Progress

N_LIKELY = 16  # Picks per point that its probabilities are summed from.


@dataclass(frozen=True)
class Vote:
    penalty: float
    penalties: np.ndarray  # per node, as the engines saw them
    choices: np.ndarray
    clusters: np.ndarray  # per node
    n_found: int  # clusters, before those that are too small or not wanted joined others
    ballots: list[np.ndarray]  # each run's clusters
    closest: Run  # the run that agrees best with the others

    @property
    def n_clusters(self) -> int:
        return int(self.clusters.max()) + 1

    @property
    def accord(self) -> float:
        """How well the runs agree with the outcome, as their mean adjusted Rand index."""
        return float(np.mean([agreement(ballot, self.clusters) for ballot in self.ballots]))


def vote(nodes: Nodes, penalty: float, progress: Progress) -> Vote:
    """Take the run that agrees best with the others, and move each point to where most runs put it."""
    problem, rows, (n_rows, n_nodes) = nodes.problem, nodes.rows, nodes.shape
    params, rest = problem.params, progress.part(1, 1)
    penalties = nodes.penalties(penalty).clip(max=nodes.highest_penalty)
    runs = problem.map(partial(_run, nodes, penalties), range(params.n_runs), progress)
    ballots = [components(one.choices, n_nodes) for one in runs]
    closest = _most_typical(ballots, [one.energy for one in runs])

    choices, majority = runs[closest].choices, _majority(ballots, ballots[closest], n_rows)
    if not np.array_equal(majority, ballots[closest]):
        choices = regroup(rows, choices, penalties, majority, rest)
    if np.any(penalties[n_rows:] <= penalty):
        choices = _with_idle_classes_used(nodes.rows, choices, penalties, rest)
    n_found = int(components(choices, n_nodes).max()) + 1

    weights = np.r_[nodes.weights, np.zeros(n_nodes - n_rows)]
    smallest = params.min_cluster_size if params.discover else np.inf
    choices = dissolve(rows, choices, penalties, lambda pieces: np.bincount(pieces, weights) < smallest, rest)
    return Vote(penalty, penalties, choices, components(choices, n_nodes), n_found, ballots, runs[closest])


def tally(ballots: list[np.ndarray], clusters: np.ndarray, n_rows: int) -> sp.csr_array:
    """Return nodes by `clusters`: the share of the runs that put each node there.

    A run's cluster stands for the one with its label node, or else for the one that it overlaps most.
    """
    votes = []
    for ballot in ballots:
        theirs, ours, shared = overlaps(ballot, clusters, np.ones(len(clusters)))
        matches = ours[best_of_each(theirs, shared)]
        matches[ballot[n_rows:]] = clusters[n_rows:]
        votes.append(matches[ballot])
    voted, nodes = np.concatenate(votes), np.tile(np.arange(len(clusters)), len(ballots))
    counts = sp.csr_array((np.ones(len(voted)), (nodes, voted)), shape=(len(clusters), clusters.max() + 1))
    return counts / len(ballots)


def _run(nodes: Nodes, penalties: np.ndarray, progress: Progress, k: int) -> Run:
    return run(nodes.rows, penalties, nodes.problem.params, (k,), progress, n_ranked=N_LIKELY)


def _most_typical(ballots: list[np.ndarray], energies: list[float]) -> int:
    """Return the run that agrees best with the others; of equals, that of the lowest energy."""
    support = np.zeros(len(ballots))
    for pair in combinations(range(len(ballots)), 2):
        support[list(pair)] += agreement(ballots[pair[0]], ballots[pair[1]])
    return int(np.lexsort((np.array(energies), -support.round(9)))[0])


def _majority(ballots: list[np.ndarray], clusters: np.ndarray, n_rows: int) -> np.ndarray:
    """Return per node the one of `clusters` where most runs put it. In a tie it stays."""
    entries = tally(ballots, clusters, n_rows).tocoo()
    stays = entries.col == clusters[entries.row]
    return entries.col[best_of_each(entries.row, entries.data + stays * 0.5 / len(ballots))]


def _with_idle_classes_used(rows: Rows, choices: np.ndarray, penalties: np.ndarray, progress: Progress) -> np.ndarray:
    """Give a class that nobody picked the new cluster around its labels: that where most points are nearest to it.

    A label at the rim of its cluster is a worse exemplar than the centre, so no penalty would make the two meet.
    """
    n_rows, n_nodes = rows.shape
    clusters, picked = components(choices, n_nodes), np.bincount(choices[choices >= 0], minlength=n_nodes) > 0
    idle, unnamed = ~picked & (np.arange(n_nodes) >= n_rows), np.flatnonzero(~np.isin(clusters, clusters[n_rows:]))
    if not idle.any():
        return choices
    nearest = best_picks(rows, unnamed, np.where(picked | idle, 0, np.inf), progress).columns[:, 0]
    near = np.flatnonzero((nearest >= 0) & idle[nearest])
    if not len(near):
        return choices
    classes, around, counts = overlaps(clusters[nearest[near]], clusters[near], np.ones(len(near)))
    claims = np.setdiff1d(best_of_each(classes, counts), -1)
    claims = claims[np.setdiff1d(best_of_each(around[claims], counts[claims]), -1)]
    owners = np.arange(clusters.max() + 1)
    owners[around[claims]] = classes[claims]
    return regroup(rows, choices, penalties, owners[clusters], progress)
