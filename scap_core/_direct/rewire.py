"""Change a few choices so that clusters merge or trade points. They stay the connected groups of the arrows."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from scap_core._engine.clusters import arrows, at_the_root, best_of_each, components
from scap_core._engine.ranking import Ranking
from scap_core._engine.rows import Rows
from scap_core._runtime.progress import Progress

MOST_ROUNDS = 100  # A round removes at least a quarter of the surplus pieces. Only one-way picks can stall that.
FREE_STEP = 1e-30  # To Dijkstra's algorithm an edge of length 0 may pass for no edge.


def regroup(
    rows: Rows, choices: np.ndarray, penalties: np.ndarray, groups: np.ndarray, progress: Progress
) -> np.ndarray:
    """Make each of the `groups` of nodes one cluster, as far as the allowed picks let it."""
    n_rows, n_nodes = rows.shape
    kept = np.where(groups[arrows(choices, n_nodes)[:n_rows]] == groups[:n_rows], choices, -1)
    kept = dissolve(rows, kept, penalties, partial(_loose, groups, n_rows), progress, inside=groups)
    orphans = np.flatnonzero(kept < 0)
    kept[orphans] = best_picks(rows, orphans, _costs(kept, penalties), progress, inside=groups).columns[orphans, 0]
    return np.where(kept < 0, choices, kept)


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

    They stay `inside` the given groups of nodes. With `fewest`, the cheapest go first, down to that many pieces.
    """
    choices, (n_rows, n_nodes) = choices.copy(), rows.shape
    for _ in range(MOST_ROUNDS):
        pieces = components(choices, n_nodes)
        going = doomed(pieces)
        going[pieces[n_rows:]] = False
        members = np.flatnonzero(going[pieces[:n_rows]])
        if not len(members) or len(going) <= fewest:
            break
        at_root = at_the_root(arrows(choices, n_nodes))[:n_rows]
        hops, losses = _ways_out(rows, members, at_root, pieces, _costs(choices, penalties), inside, progress)
        # One way out from a piece's root takes the whole piece along.
        roots = np.flatnonzero(at_root & (hops >= 0))
        leaders = roots[(best := best_of_each(pieces[roots], -losses[roots]))[best >= 0]]
        if fewest:
            cheapest = np.argsort(losses[leaders] * np.bincount(pieces)[pieces[leaders]], kind="stable")
            leaders = leaders[cheapest[: (len(going) - fewest + 1) // 2]]
        if not len(leaders):
            if fewest or hops.max() < 0:
                break
            choices[hops >= 0] = hops[hops >= 0]  # Where one-way picks trap a root, its followers leave without it.
        while len(leaders):
            choices[leaders] = hops[leaders]
            leaders = hops[leaders][pieces[hops[leaders]] == pieces[leaders]]
    return choices


def _ways_out(
    rows: Rows,
    members: np.ndarray,
    at_root: np.ndarray,
    pieces: np.ndarray,
    costs: np.ndarray,
    inside: np.ndarray | None,
    progress: Progress,
) -> tuple[np.ndarray, np.ndarray]:
    """Return per row its next pick on the cheapest way out of its piece, or -1, and the similarity that this loses."""
    outward, best = (
        best_picks(rows, members, costs, progress, pieces, inside),
        best_picks(rows, members, costs, progress),
    )
    hops, losses = outward.columns[:, 0], np.full(rows.shape[0], np.inf)
    exits = np.flatnonzero(hops >= 0)
    losses[exits] = best.values[exits, 0] - outward.values[exits, 0]
    # Forbidden picks can keep a root from leaving by itself. Then it leaves by a chain of picks through its piece.
    hemmed_in = np.setdiff1d(pieces[exits], pieces[exits[at_root[exits]]])
    if len(hemmed_in):
        members, exits = (some[np.isin(pieces[some], hemmed_in)] for some in (members, exits))
        pickers, picks, values = _allowed_picks(rows, members)
        own, outside = pieces[pickers] == pieces[picks], len(pieces)
        lengths = np.r_[(best.values[pickers, 0] - (values - costs[picks]))[own], losses[exits]].clip(min=FREE_STEP)
        ends = np.r_[picks[own], np.full(len(exits), outside)], np.r_[pickers[own], exits]
        backwards = sp.csr_array((lengths, np.array(ends, np.int32)), shape=(outside + 1, outside + 1))
        distances, previous = dijkstra(backwards, indices=outside, return_predecessors=True)
        chained = members[(previous[members] >= 0) & (previous[members] != outside)]
        hops[chained], losses[chained] = previous[chained], distances[chained]
    return hops, losses


def _allowed_picks(rows: Rows, members: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the row, column and similarity of each pick that these rows may make."""
    found = []
    for block in rows.blocks(members):
        sizes = block.stops - block.starts
        offsets = np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        entries = offsets + np.repeat(block.starts, sizes)
        parts = np.repeat(block.rows, sizes), block.columns[entries] if len(block.columns) else offsets
        found.append([part[block.values[entries] > -np.inf] for part in (*parts, block.values[entries])])
    return tuple(map(np.concatenate, zip(*found, strict=True)))


def best_picks(
    rows: Rows,
    members: np.ndarray,
    costs: np.ndarray,
    progress: Progress,
    outside: np.ndarray | None = None,
    inside: np.ndarray | None = None,
) -> Ranking:
    """Return the best pick of each of these rows, as `Ranking.add` ranks them."""
    ranking = Ranking(rows.shape, 1)
    for block in rows.blocks(members):
        progress.report()
        ranking.add(block, costs, outside, inside)
    return ranking


def _costs(choices: np.ndarray, penalties: np.ndarray) -> np.ndarray:
    """A node that somebody picks already is free for others to pick."""
    return np.where(np.bincount(choices[choices >= 0], minlength=len(penalties)) > 0, 0, penalties)


def _loose(groups: np.ndarray, n_rows: int, pieces: np.ndarray) -> np.ndarray:
    """Mark every piece but the main one of each group: that with the label node, or else the largest."""
    sizes = np.bincount(pieces).astype(float)
    sizes[pieces[n_rows:]] = np.inf
    loose = np.ones(len(sizes), bool)
    main = best_of_each(groups, sizes[pieces])
    loose[pieces[main[main >= 0]]] = False
    return loose
