"""The search for a given number of clusters."""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import replace

import numpy as np

from scap_core._direct.ladder import Ladder, share
from scap_core._direct.rewire import dissolve
from scap_core._direct.vote import Vote
from scap_core._engine.clusters import components
from scap_core._runtime.progress import Progress

PLATEAU_REACH = 5  # Rungs that are tried from the first with the wanted count: about the width of a plateau.
REFINEMENTS = 3  # Bisections between two rungs. Closer penalties differ less than two runs do.


def with_count(ladder: Ladder, count: int, progress: Progress) -> Vote:
    """Vote in the middle of the penalties that give this count. If none does, merge clusters from the next above."""
    nodes = ladder.nodes
    if count <= nodes.problem.known.n_classes:
        # Labels spread best along the short arrows of a low penalty, with the unlabelled pieces joined on after.
        return _merged(ladder, ladder.vote(ladder.penalties[0], progress), 0, progress)
    count = max(count, nodes.fewest_clusters)
    tried = _search(ladder, count, progress)
    if exact := [found for found in tried if found.n_clusters == count]:
        return exact[(len(exact) - 1) // 2]
    nearest = min(tried, key=lambda found: (found.n_clusters < count, abs(found.n_clusters - count)))
    return _merged(ladder, nearest, count, progress)


def _search(ladder: Ladder, count: int, progress: Progress) -> list[Vote]:
    """Return the votes that were taken, by rising penalty."""
    penalties, tried = [0.0, *ladder.penalties], dict[float, Vote]()

    def vote_at(penalty: float) -> Vote:
        tried[penalty] = ladder.vote(penalty, share(progress, len(tried)))
        return tried[penalty]

    # Small clusters that were merged away would hide the trend, so this bisection counts them.
    start = bisect_left(penalties, True, hi=len(penalties) - 1, key=lambda p: vote_at(p).n_found <= count)
    for penalty in penalties[start : start + (1 if count == ladder.nodes.fewest_clusters else PLATEAU_REACH)]:
        if vote_at(penalty).n_clusters < count:
            break
    while start and max(found.n_clusters for found in tried.values()) < count:
        vote_at(penalties[start := start - 1])
    finer, coarser = penalties[max(start - 1, 0)], penalties[start]
    for _ in range(REFINEMENTS):
        if any(found.n_clusters == count for found in tried.values()):
            break
        between = (finer + coarser) / 2
        finer, coarser = (between, coarser) if vote_at(between).n_clusters > count else (finer, between)
    return [tried[penalty] for penalty in sorted(tried)]


def _merged(ladder: Ladder, found: Vote, count: int, progress: Progress) -> Vote:
    rows, rest = ladder.nodes.rows, progress.part(1, 1)
    choices = dissolve(rows, found.choices, found.penalties, lambda pieces: np.bincount(pieces) > 0, rest, fewest=count)
    return replace(found, choices=choices, clusters=components(choices, rows.shape[1]))
