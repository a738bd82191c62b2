"""Several runs at one penalty, and the clusters that they agree on."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse as sp

from scap_core._clusters import agreement, arrows, best_of_each, components, membership, overlaps
from scap_core._direct.nodes import Nodes
from scap_core._direct.rewire import dissolve
from scap_core._engine.run import Run, run
from scap_core._progress import Progress

N_LIKELY = 16  # Picks per point that its probabilities are summed from.


@dataclass(frozen=True)
class Vote:
    penalties: np.ndarray
    choices: np.ndarray
    clusters: np.ndarray  # per node
    ballots: list[np.ndarray]  # each run's clusters
    closest: Run  # the run that agrees best with the others

    @property
    def n_clusters(self) -> int:
        return int(self.clusters.max()) + 1


def vote(nodes: Nodes, penalty: float, progress: Progress) -> Vote:
    """Take the run that agrees best with the others, and move each point to where most runs put it."""
    problem, rows, (n_rows, n_nodes) = nodes.problem, nodes.rows, nodes.shape
    params = problem.params
    penalties = np.full(n_nodes, penalty, float)
    penalties[n_rows:] = penalty if params.label_penalty is None else params.label_penalty
    # No exemplar is worth more than this, and a larger penalty would round the similarities away.
    penalties = penalties.clip(max=2 * nodes.spread.reach * max(1, nodes.weights.sum()))
    runs = problem.map(partial(_run, nodes, penalties), range(params.n_runs), progress)
    ballots = [components(one.choices, n_nodes) for one in runs]
    support = [
        (sum(agreement(one, other) for other in ballots), -r.energy) for one, r in zip(ballots, runs, strict=True)
    ]
    closest = support.index(max(support))

    majority = tally(ballots, ballots[closest], n_rows)
    entries = majority.tocoo()
    own = entries.col == ballots[closest][entries.row]
    wanted = entries.col[best_of_each(entries.row, entries.data + 1e-6 * own)]
    choices = runs[closest].choices
    choices = np.where(wanted[arrows(choices, n_nodes)[:n_rows]] == wanted[:n_rows], choices, -1)
    rest = progress.part(1, 1)
    choices = dissolve(rows, choices, penalties, partial(_loose, wanted, choices), rest, inside=wanted)
    choices = np.where(choices < 0, runs[closest].choices, choices)
    weights = np.r_[nodes.weights, np.zeros(n_nodes - n_rows)]
    smallest = params.min_cluster_size if params.discover else np.inf
    choices = dissolve(rows, choices, penalties, lambda pieces: np.bincount(pieces, weights) < smallest, rest)
    return Vote(penalties, choices, components(choices, n_nodes), ballots, runs[closest])


def tally(ballots: list[np.ndarray], clusters: np.ndarray, n_rows: int) -> sp.csr_array:
    """Return nodes by `clusters`: the share of the runs that put each node there.

    A run's cluster stands for the one with its label node, or else for the one that it overlaps most.
    """
    shares = sp.csr_array((len(clusters), clusters.max() + 1))
    for ballot in ballots:
        theirs, ours, shared = overlaps(ballot, clusters, np.ones(len(clusters)))
        matches = ours[best_of_each(theirs, shared)]
        matches[ballot[n_rows:]] = clusters[n_rows:]
        shares += membership(matches[ballot], shares.shape[1]) / len(ballots)
    return shares


def _run(nodes: Nodes, penalties: np.ndarray, progress: Progress, k: int) -> Run:
    return run(nodes.rows, penalties, nodes.problem.params, (k,), progress, n_ranked=N_LIKELY)


def _loose(wanted: np.ndarray, choices: np.ndarray, pieces: np.ndarray) -> np.ndarray:
    """Every piece but the main one of each wanted cluster: that with the label node, or else the largest."""
    sizes = np.bincount(pieces).astype(float)
    sizes[pieces[len(choices) :]] = np.inf
    loose = np.ones(len(sizes), bool)
    main = best_of_each(wanted, sizes[pieces])
    loose[pieces[main[main >= 0]]] = False
    return loose
