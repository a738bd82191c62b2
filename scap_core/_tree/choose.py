"""Choose clusters from the tree, each at its own scale: the set that is worth the most.

A cluster is worth its share of the points, times the information in belonging to it, times how sure its isolation
makes us of it. Metacells that are in no chosen cluster are left over, and join their neighbours later.
"""

from __future__ import annotations

import numpy as np

from scap_core._tree.isolation import Chance
from scap_core._tree.tree import Tree

# These were set together, on real, simulated and featureless data; docs/method.md says how much each matters.
HALF_SURE = 2.0  # The isolation, in multiples of chance, at which a cluster has half its worth.
SURENESS_SLOPE = 0.75  # Gentle, so that a continuum, where nothing is isolated, is still cut at its narrowest places.
CLUSTER_COST = 0.004  # Keeps crumbs from being clusters.
WHOLE = 0.5  # From this isolation a cluster stays whole unless enough of it lies in isolated parts...
ENOUGH = 0.04  # ...which is this share, times the squared odds of overlap, since chance clumps grow with those...
ALWAYS_ENOUGH = 0.7  # ...up to this.
RARE_SHARE = 0.02  # A group below this share weighs too little to win by its worth...
RARE_ISOLATION = 3.0  # ...so it is kept for its cautious isolation alone.
RARE_RESOLUTION = 0.45  # Whoever asks for less than this wants the broad kinds only.
RESOLUTION_POWER = 1.5  # On isolations. Then resolutions from 0.1 to 10 span about the counts that they do in Leiden.
LEFT_OVER_COST = 0.1  # Per share, at a given count: without it, two crumbs could stand for two halves.


def sureness(isolation: np.ndarray) -> np.ndarray:
    odds = (isolation / HALF_SURE) ** SURENESS_SLOPE
    return odds / (1 + odds)


def at_resolutions(tree: Tree, chance: Chance, allowed: np.ndarray, resolutions: np.ndarray) -> np.ndarray:
    """Return leaves by resolutions: the node chosen for each leaf, or -1.

    A resolution divides the cost of a cluster. Above 1 it also multiplies all isolations, so that clusters split.
    """
    boost, shares = resolutions.clip(min=1) ** RESOLUTION_POWER, tree.shares[:, None]
    isolation, allowed = tree.isolation[:, None] * boost, allowed[:, None]
    separate = tree.is_component[:, None] & ((resolutions >= 1) | (tree.parents < 0)[:, None])
    rare = allowed & (shares < RARE_SHARE) & (tree.cautious_isolation[:, None] > RARE_ISOLATION)
    rare = rare & ~tree.bridges[:, None] & (resolutions > RARE_RESOLUTION)
    worth = shares * np.sqrt(-np.log(shares.clip(max=1))) * sureness(isolation)
    worth = np.where(separate | rare, worth + 1e-9, worth - CLUSTER_COST / resolutions)
    worth = np.where(allowed & ~(tree.bridges[:, None] & (resolutions >= 1)), worth, -np.inf)
    whole = ((isolation > WHOLE * boost) | separate) & np.isfinite(worth)
    isolated = np.where((isolation > 1) | separate, shares, 0)
    enough = min(ALWAYS_ENOUGH, ENOUGH * chance.odds**2) * shares

    best, split = worth.clip(min=0), np.zeros(worth.shape, bool)
    for node, (left, right) in enumerate(tree.children.tolist(), tree.n_leaves):
        in_parts, of_parts = isolated[left] + isolated[right], best[left] + best[right]
        split[node] = (of_parts > best[node]) & (~whole[node] | (in_parts > enough[node]))
        best[node] = np.where(split[node], of_parts, best[node])
        isolated[node] = np.maximum(isolated[node], in_parts)

    chosen = tree.highest(~split & ((worth > 0) | (tree.parents < 0)[:, None] | (separate & allowed)))
    # A rare group leaves a cluster that is not rare itself, and is never left over.
    untouched = tree.summed(chosen[: tree.n_leaves] >= 0) == 0
    islands = tree.highest(rare & np.where(chosen < 0, untouched, tree.shares[chosen] >= RARE_SHARE))
    return np.where(islands >= 0, islands, chosen)[: tree.n_leaves]


def exactly(tree: Tree, worth: np.ndarray, left_over: np.ndarray, count: int) -> np.ndarray:
    """Return per leaf its node, or -1, for the `count` disjoint nodes of most worth, or the nearest count there is.

    `left_over` is what it is worth to choose nothing under a node. Minus infinity forbids, in both.
    """
    n_nodes, children = len(worth), tree.children.tolist()
    roots = np.flatnonzero(tree.parents < 0)
    fixed = roots[(roots < tree.n_leaves) & np.isneginf(left_over[roots])]
    count = max(count - len(fixed), 0)
    tables = {leaf: np.array([left_over[leaf], worth[leaf]]) for leaf in range(tree.n_leaves)}
    open_roots = np.setdiff1d(roots, fixed).tolist()
    while len(open_roots) > 1:  # Nodes that cannot be chosen make the forest one tree.
        children.append([open_roots.pop(), open_roots.pop()])
        open_roots.append(tree.n_leaves + len(children) - 1)
    most = max(count, int(np.isneginf(left_over[roots]).sum()) - len(fixed))
    from_left = {}
    for node, (left, right) in enumerate(children, tree.n_leaves):
        tables[node], from_left[node] = _best_shares(tables.pop(left), tables.pop(right), most)
        if node < n_nodes:
            tables[node][0] = left_over[node]
            if most and worth[node] >= tables[node][1]:
                tables[node][1], from_left[node][1] = worth[node], -1

    chosen, pending = np.zeros(n_nodes, bool), []
    chosen[fixed] = True
    for root in open_roots:
        possible = np.flatnonzero(np.isfinite(tables[root]))
        pending.append((root, possible[np.abs(possible - count).argmin()]))
    while pending:
        node, wanted = pending.pop()
        if wanted and (node < tree.n_leaves or from_left[node][wanted] < 0):
            chosen[node] = True
        elif wanted:
            shares = from_left[node][wanted], wanted - from_left[node][wanted]
            pending.extend(zip(children[node - tree.n_leaves], shares, strict=True))
    return tree.highest(chosen)[: tree.n_leaves]


def worth_at_a_count(tree: Tree) -> np.ndarray:
    """With the count given, no cluster needs to pay its way, and the information counts in full."""
    return -tree.shares * np.log(tree.shares.clip(max=1)) * sureness(tree.isolation)


def _best_shares(left: np.ndarray, right: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """From the best worth of each count of clusters on either side, find that of both, and the left side's count."""
    if len(left) > len(right):
        best, from_right = _best_shares(right, left, most)
        return best, np.arange(len(best)) - from_right
    best = np.full(min(most + 1, len(left) + len(right) - 1), -np.inf)
    from_left = np.zeros(len(best), int)
    for k in range(min(len(left), len(best))):
        sums = left[k] + right[: len(best) - k]
        better = k + np.flatnonzero(sums > best[k : k + len(sums)])
        best[better], from_left[better] = sums[better - k], k
    return best, from_left
