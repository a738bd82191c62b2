"""Change a few choices so that clusters merge. The clusters stay the connected groups of the arrows."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from scap_core._clusters import arrows, at_the_root, best_of_each, components
from scap_core._engine.ranking import Ranking
from scap_core._engine.rows import Rows
from scap_core._progress import Progress

MOST_ROUNDS = 64  # Each round at least halves the pieces that can go, unless a sparse matrix hems them in.


def dissolve(
    rows: Rows,
    choices: np.ndarray,
    penalties: np.ndarray,
    doomed: Callable[[np.ndarray], np.ndarray],
    progress: Progress,
    inside: np.ndarray | None = None,
    fewest: int = 0,
) -> np.ndarray:
    """Let the pieces that are `doomed`, given each node's piece, join their best neighbours.

    They stay `inside` the given groups of nodes. With `fewest`, they go one by one, down to that many pieces.
    """
    choices, (n_rows, n_nodes) = choices.copy(), rows.shape
    for _ in range(MOST_ROUNDS + (n_rows if fewest else 0)):
        pieces = components(choices, n_nodes)
        going = doomed(pieces)
        going[pieces[n_rows:]] = False
        movers = np.flatnonzero(going[pieces[:n_rows]])
        if not len(movers) or len(going) <= fewest:
            break
        costs = np.where(np.bincount(choices[choices >= 0], minlength=n_nodes) > 0, 0, penalties)
        outward, anywhere = Ranking(rows.shape, 1), Ranking(rows.shape, 1)
        for block in rows.blocks(movers):
            progress.report()
            outward.add(block, costs, pieces, inside)
            anywhere.add(block, costs)
        movers = movers[outward.columns[movers, 0] >= 0]
        if not len(movers):
            break
        # One arrow from a piece's root takes the whole piece along. A root with nowhere to go waits for its followers.
        gains = outward.values[movers, 0] - anywhere.values[movers, 0]
        at_root = at_the_root(arrows(choices, n_nodes))[movers]
        leaders = best_of_each(pieces[movers[at_root]], gains[at_root], len(going))
        led = leaders >= 0
        moving = movers[at_root][leaders[led]]
        if fewest and len(moving):
            sizes = np.bincount(pieces)[led]
            moving = moving[np.argsort(-gains[at_root][leaders[led]] * sizes)[: (len(going) - fewest + 1) // 2]]
        else:
            moving = np.r_[moving, movers[~led[pieces[movers]]]]
        choices[moving] = outward.columns[moving, 0]
    return choices
