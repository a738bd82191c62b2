"""The causes that a run found for its clusters, as they apply to the cells' present names."""

from __future__ import annotations

import numpy as np

from scap_scanpy._output.record import Record


def causes_of(record: Record, groups: np.ndarray) -> np.ndarray:
    """Return per group the cause that most of its cells have, or None. `groups` is per cell, or -1.

    A cell keeps its cluster's cause under any name, and through a split that finds none of its own.
    """
    causes = np.concatenate([*(run.get("causes", [""] * len(run["known"])) for run in record.runs), [""]])
    kinds, codes = np.unique(causes.astype(str), return_inverse=True)  # "" comes first.
    of_cell = np.zeros(len(groups), int)
    for clusters in [*(split.clusters for split in record.history.splits), record.clusters]:
        of_cell = np.where(codes[clusters] > 0, codes[clusters], of_cell)
    counts = np.zeros((groups.max() + 1, len(kinds)), int)
    np.add.at(counts, (groups[groups >= 0], of_cell[groups >= 0]), 1)
    has_cause = 2 * counts[:, 1:].max(axis=1, initial=0) > counts.sum(axis=1)
    return np.where(has_cause, kinds.astype(object)[counts.argmax(axis=1)], np.array(None))
