"""Each row's nearest rows: exact where that is cheap, and otherwise at a recall measured on the data."""

from __future__ import annotations

from functools import partial

import numpy as np

from scap_core._input.blocks import BLOCK_ENTRIES, spans
from scap_core._neighbors.dispatch import LocalParts, WorkerParts
from scap_core._neighbors.planning import plan_search, plan_sparse_search, refuse_if_too_large, sparse_is_faster
from scap_core._neighbors.search import search_part, search_sparse
from scap_core._neighbors.sort_keys import key_distances, key_rows
from scap_core._runtime.progress import Progress
from scap_core._similarity.features import Features

PLANNING_SHARE = 0.15  # Of the progress bar.


def nearest_neighbors(
    features: Features, k: int, *, seed: int, n_jobs: int | None, progress: Progress, queries: Features | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the int32 indices and float32 distances of each row's `k` nearest other rows, nearest first.

    With `queries`, from `features.like`, return their nearest rows of `features`. `k` is capped at the rows there
    are to pick. Distances are Euclidean or Manhattan in the prepared space, and ties go to the lower row.
    """
    asking, n_own = queries or features, int(queries is None)
    k = min(k, features.n_rows - n_own)
    refuse_if_too_large(features, asking.n_rows, k)
    indices, distances = np.empty((asking.n_rows, k), np.int32), np.empty((asking.n_rows, k), np.float32)
    if not indices.size:
        return indices, distances

    parts = WorkerParts(features) if features.is_lazy else LocalParts(features, n_jobs)
    if sparse_is_faster(features, asking):
        search, plan = search_sparse, plan_sparse_search(parts, asking, k + n_own)
    else:
        search = search_part
        plan = plan_search(parts, queries, k + n_own, seed, n_jobs, progress.part(0, PLANNING_SHARE))
    progress = progress.part(PLANNING_SHARE, 1)

    for span in parts.query_spans(asking, features.n_columns + plan.n_visits):
        stretch = progress.part(span.start / asking.n_rows, span.stop / asking.n_rows)
        keys = parts.search(partial(search, plan), asking, span, plan.visits if plan.regions else None, stretch)
        for batch in spans(len(keys), BLOCK_ENTRIES // k):
            found = _without_own(keys[batch], span.start + batch.start) if n_own else keys[batch]
            indices[span][batch], distances[span][batch] = key_rows(found), key_distances(found)
    return indices, distances if features.frame.manhattan else np.sqrt(distances, out=distances)


def _without_own(keys: np.ndarray, first_row: int) -> np.ndarray:
    """Drop each row from its own list. Where its copies have crowded it out, drop the last of them."""
    own = key_rows(keys) == first_row + np.arange(len(keys))[:, None]
    own[~own.any(axis=1), -1] = True
    return keys[~own].reshape(len(keys), -1)
