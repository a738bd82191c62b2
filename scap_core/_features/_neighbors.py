"""Nearest neighbours."""

from __future__ import annotations

import numpy as np

from scap_core._features._blocks import spans
from scap_core._features._keys import key_distances, key_rows, no_keys
from scap_core._features._panels import pack, scan_cells
from scap_core._features._rows import Features
from scap_core._parallel import thread_map
from scap_core._progress import Progress


def nearest_neighbors(
    features: Features, k: int, *, seed: int, n_jobs: int | None, progress: Progress, queries: Features | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's nearest rows and their distances, nearest first."""
    rows = features.embedding(features.n_columns)
    asked = rows if queries is None else queries.embedding(features.n_columns)
    panels = pack(rows)
    keys = no_keys(len(asked), min(k + (queries is None), len(rows)))

    def search(span: slice) -> None:
        count = span.stop - span.start
        scan_cells(asked[span], np.array([0, count]), np.arange(count), panels, features.frame.manhattan, keys[span])

    thread_map(search, spans(len(asked), 600), n_jobs, progress)
    if queries is None:
        own = key_rows(keys) == np.arange(len(keys))[:, None]
        own[~own.any(axis=1), -1] = True
        keys = keys[~own].reshape(len(keys), -1)
    distances = key_distances(keys)
    return key_rows(keys), distances if features.frame.manhattan else np.sqrt(distances)
