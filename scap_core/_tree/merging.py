"""Join groups two at a time: as SCAP's runs voted while the data allow it, and then by the least evidence."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import linkage
from sklearn.metrics import pairwise_distances_argmin_min

from scap_core._tree.evidence import Groups, Judge, halved

MOST_BRIDGED = 2000  # Components. Joining them by distance takes the square of their number.


class Merge(NamedTuple):
    """Two groups, each named by a metacell of its own: the two that tie them most closely."""

    one: int
    other: int
    evidence: float
    sure_valley: float
    contrast: float
    inner: float  # of the union


def merge_linked(
    groups: Groups, rows: np.ndarray, weights: np.ndarray, vote: np.ndarray, judge: Judge, min_rows: int
) -> list[Merge]:
    """Average linkage on the `vote` between groups that touch. A merger that the evidence opposes waits till last.

    So a rare kind does not keep its neighbours apart, as it would in a tree that was built first and cut afterwards.
    """
    groups, n_groups = Groups(*(column.astype(float) for column in groups)), len(rows)
    rows, between, vote, counts = rows.copy(), weights.copy(), vote.copy(), np.ones(n_groups)
    sizes, volumes, inner, centres = groups
    ties, owner = weights / np.sqrt(np.outer(volumes, volumes)), np.arange(n_groups)
    costs = np.where(between > 0, -vote - 1e-3 * ties, np.inf)  # The strength of a link only breaks ties.
    judged: dict[tuple[int, int, float], tuple[float, float, float]] = {}
    cheapest, merges = costs.min(axis=1, initial=np.inf), []
    while np.isfinite(cheapest.min(initial=np.inf)):
        a = int(cheapest.argmin())
        a, b = sorted((a, int(costs[a].argmin())))
        if (key := (a, b, sizes[a] + sizes[b])) not in judged:
            pair = groups.take(slice(a, a + 1)), groups.take(slice(b, b + 1)), between[a, b : b + 1]
            valley, sure, contrast = np.ravel([*judge.valley(*pair), judge.contrast(*pair)]) * (
                min(rows[a], rows[b]) >= min_rows
            )
            evidence = valley if judge.flat else max(valley, contrast)
            judged[key] = evidence, sure, contrast
            if evidence > 1:
                costs[a, b] = costs[b, a] = evidence
                cheapest[[a, b]] = costs[[a, b]].min(axis=1)
                continue
        # A part's weakest cut is about twice as strong within the union, where it has more around it.
        parts = [2 * inner[k] for k in (a, b) if sizes[k] > 1]
        inner[a] = min([between[a, b] / halved(volumes[a], volumes[b]), *parts])
        ours, theirs = np.flatnonzero(owner == a), np.flatnonzero(owner == b)
        i, j = divmod(int(ties[ours][:, theirs].argmax()), len(theirs))
        merges.append(Merge(ours[i], theirs[j], *judged[key], inner[a]))

        owner[theirs] = a
        vote[a] = vote[:, a] = (counts[a] * vote[a] + counts[b] * vote[b]) / (counts[a] + counts[b])
        centres[a] += (centres[b] - centres[a]) * sizes[b] / (sizes[a] + sizes[b])
        for column in (sizes, volumes, rows, counts):
            column[a] += column[b]
        between[a] = between[:, a] = between[a] + between[b]
        between[b] = between[:, b] = between[a, a] = 0
        near = np.flatnonzero(between[a])
        costs[b] = costs[:, b] = cheapest[b] = np.inf
        costs[a, near] = costs[near, a] = -vote[a, near] - 1e-3 * between[a, near] / np.sqrt(volumes[a] * volumes[near])
        cheapest[near], cheapest[a] = costs[near].min(axis=1), costs[a].min()
    return merges


def bridge(centres: np.ndarray, sizes: np.ndarray, part: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Join the graph's components by the distance between their centres. Return pairs of metacells, and lengths."""
    totals = np.bincount(part, sizes)
    places = np.column_stack([np.bincount(part, column * sizes) for column in centres.T]) / totals[:, None]
    anchors = np.zeros(len(totals), int)
    anchors[part] = np.arange(len(part))
    main, rest = np.split(np.argsort(-totals, kind="stable"), [MOST_BRIDGED])
    cells = np.flatnonzero(np.isin(part, main))
    ends, lengths = [], []
    if len(rest):
        nearest, distances = pairwise_distances_argmin_min(places[rest], centres[cells])
        ends, lengths = np.column_stack([anchors[rest], cells[nearest]]).tolist(), distances.tolist()
    members = [cells[part[cells] == one] for one in main]
    for left, right, length, _ in linkage(places[main], "average"):
        small, large = sorted((members[int(left)], members[int(right)]), key=lambda side: sizes[side].sum())
        far = large[np.square(centres[large] - centres[small].mean(axis=0)).sum(axis=1).argmin()]
        ends.append([small[np.square(centres[small] - centres[far]).sum(axis=1).argmin()], far])
        lengths.append(length)
        members.append(np.r_[small, large])
    return np.array(ends), np.array(lengths)
