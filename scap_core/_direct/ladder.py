"""A ladder of penalties, the vote on each rung, and the plateaus among them."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

import numpy as np

from scap_core._direct.nodes import Nodes
from scap_core._direct.vote import Vote, vote
from scap_core._problem.answer import Level
from scap_core._problem.plateaus import Stretch, is_plateau, stretches
from scap_core._runtime.progress import Progress

STEP = np.log(2) / 4  # Four rungs to a doubling: the paper's narrowest plateau spans about one doubling.
KNEE = 4  # In gaps. Below it rungs are evenly spaced, since on a log scale any count would hold still near 0.
REFERENCE = 1 / 6  # Times depth * sqrt(N), the penalty at resolution 1: on the paper's planted plateau.
LEAP = 3  # Runs at fine scales seldom converge, and cost the most. So only every third rung is tried...
MANY_CLUSTERS, FAST_FALL = 25, 1.4  # ...while there are this many clusters, and a leap divides them by this much.
CHANCE_ACCORD = 0.6  # Runs that cut one round blob agree about this well, so such a rung counts for nothing.
N_CLOSEST = 5  # Runs also agree on the clusters of pure noise, but those lack most of each point's few closest.
REAL = 2.0  # A plateau is worth this many perfect rungs. The paper's at alpha = 3 nearly always is, noise seldom.
OUTWEIGHS_LABELS = 4.0  # Pieces of a known class often hold for three rungs, so a new class must be worth more.
PROGRESS_LEFT = 0.9  # How many votes a search needs is not known ahead, so each leaves this share of the bar.


class Ladder:
    """Penalties rise from the gap between a point's two best picks to where they can change nothing more."""

    def __init__(self, nodes: Nodes) -> None:
        self.nodes, spread = nodes, nodes.spread
        self.reference = float(REFERENCE * spread.depth * np.sqrt(max(1, nodes.weights.sum())))
        knee = KNEE * spread.gap
        angles = np.arange(np.arcsinh(1 / KNEE), np.arcsinh(nodes.highest_penalty / knee) + STEP, STEP)
        # They are derived from resolutions, so that a rung's resolution leads back to the very same penalty.
        self.resolutions: list[float] = (self.reference / (knee * np.sinh(angles))).tolist()
        self.penalties = [self.reference / resolution for resolution in self.resolutions]
        self._votes: dict[float, Vote] = {}

    def vote(self, penalty: float, progress: Progress) -> Vote:
        if penalty not in self._votes:
            self._votes[penalty] = vote(self.nodes, penalty, progress)
        return self._votes[penalty]

    def survey(self, progress: Progress) -> tuple[list[Level], list[Stretch]]:
        """Return the levels by rising resolution, and their plateaus: the default one, then by falling stability.

        A plateau's stability is the worth of its levels, over the number of all levels. One cluster is no plateau.
        Any other coarsest level is one, since it holds at every higher penalty. It is the default unless a rival is
        worth more than it, and enough to be believed.
        """
        problem, n_known = self.nodes.problem, self.nodes.problem.known.n_classes
        votes, weights = self._climb(progress), np.r_[self.nodes.weights, np.ones(n_known)]
        levels = [
            Level(
                self.resolutions[rung],
                found.clusters,
                weights,
                found.n_clusters if problem.params.discover else n_known,
            )
            for rung, found in votes.items()
        ]
        closest = self.nodes.closest(N_CLOSEST, progress.part(1, 1))
        worth = [_worth(found, closest) for found in votes.values()]
        coarsest, *others = (replace(s, stability=sum(worth[s.first : s.last + 1])) for s in stretches(levels))
        rivals = [s for s in others if is_plateau(s) and s.stability >= REAL]
        plateaus = [s for s in [coarsest, *rivals] if levels[s.first].n_clusters > 1 or n_known]
        plateaus.sort(key=lambda stretch: -round(stretch.stability, 6))
        if coarsest in plateaus and round(plateaus[0].stability, 6) <= (OUTWEIGHS_LABELS if n_known else REAL):
            plateaus.remove(coarsest)
            plateaus.insert(0, coarsest)
        return levels, [replace(stretch, stability=stretch.stability / len(levels)) for stretch in plateaus]

    def _climb(self, progress: Progress) -> dict[int, Vote]:
        """Return the votes by rung, from the first that has the fewest clusters downwards."""
        votes: dict[int, Vote] = {}

        def vote_on(rung: int) -> None:
            votes[rung] = self.vote(self.penalties[rung], share(progress, len(votes)))

        discover = self.nodes.problem.params.discover
        for rung in range(0, len(self.penalties) if discover else 1, LEAP):
            vote_on(rung)
            if votes[rung].n_found <= self.nodes.fewest_clusters:
                break
        for low, high in pairwise(list(votes)):
            if not MANY_CLUSTERS <= votes[high].n_found <= votes[low].n_found / FAST_FALL:
                for rung in range(low + 1, high):
                    vote_on(rung)
        top = min(votes, key=lambda rung: (votes[rung].n_found, rung))
        return {rung: votes[rung] for rung in sorted(votes, reverse=True) if rung <= top}


def _worth(found: Vote, closest: np.ndarray) -> float:
    """From 0 to 1: how far the runs agree on the clusters, times the share of points' closest that are in their own."""
    clusters, own = found.clusters, found.clusters[: len(closest), None]
    counted = (closest >= 0) & (np.arange(N_CLOSEST) < np.bincount(clusters)[own] - 1)
    cohesion = np.mean((clusters[closest] == own)[counted]) if counted.any() else 1
    return float(cohesion * max(0, found.accord - CHANCE_ACCORD) / (1 - CHANCE_ACCORD))


def share(progress: Progress, n_done: int) -> Progress:
    """Return the stretch of a search's progress for its next vote."""
    return progress.part(1 - PROGRESS_LEFT**n_done, 1 - PROGRESS_LEFT ** (n_done + 1))
