"""Which points are most worth a label."""

from __future__ import annotations

import numpy as np

from scap_core._engine.clusters import best_of_each


def rank_for_labelling(
    labels: np.ndarray, confidence: np.ndarray, given: np.ndarray, patches: np.ndarray, unnamed: np.ndarray, count: int
) -> np.ndarray:
    """Rank `count` unlabelled rows: the `unnamed` clusters' representatives, one row of each patch, then the rest.

    Neighbours share their doubt, so the least confident points alone would ask one question many times. A patch
    counts by the doubt that it holds, and less for each better patch of its cluster.
    """
    doubt = np.where(given, 0, 1 - confidence)
    held = np.bincount(patches, doubt)
    typical = np.bincount(patches, doubt**2) / np.maximum(held, 1e-12)
    asked = best_of_each(patches, -np.abs(doubt - typical[patches]) - 2 * given)
    asked = asked[asked >= 0]
    worth = held[patches[asked]] / (1 + np.bincount(patches, given)[patches[asked]])
    by_cluster = np.lexsort((-worth, labels[asked]))
    asked, worth = asked[by_cluster], worth[by_cluster]
    place = np.arange(len(asked)) - np.searchsorted(labels[asked], labels[asked])
    ranked = np.r_[unnamed, asked[np.argsort(-worth / (1 + place), kind="stable")]]
    doubtful = np.flatnonzero(~given)
    if count + len(ranked) < len(doubtful):
        doubtful = doubtful[
            doubt[doubtful] >= np.partition(doubt[doubtful], -count - len(ranked))[-count - len(ranked)]
        ]
    ranked = np.r_[ranked, doubtful[np.argsort(-doubt[doubtful], kind="stable")]]
    ranked = ranked[np.sort(np.unique(ranked, return_index=True)[1])]
    return ranked[~given[ranked]][:count]
