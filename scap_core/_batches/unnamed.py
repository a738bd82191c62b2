"""Notice a batch that nobody named: its new clusters repeat the known classes, all moved the same way."""

from __future__ import annotations

import numpy as np

from scap_core._batches.landmarks import squared_distances
from scap_core._runtime.warn import warn

LARGEST = 20  # Clusters on either side that are compared.
LEAST_SHARE = 0.15  # Of all points, in the clusters that repeat a class.
ALIKE = 0.3  # Two shifts agree if they differ by this part of their length, and of the gap between their classes.


def warn_of_unnamed_batch(centres: np.ndarray, sizes: np.ndarray, n_known: int) -> None:
    """`centres` and `sizes` are per cluster, the known ones first. In few dimensions shifts agree by chance."""
    if min(n_known, len(sizes) - n_known) < 2 or centres.shape[1] < 4:
        return
    known, new = np.argsort(-sizes[:n_known])[:LARGEST], n_known + np.argsort(-sizes[n_known:])[:LARGEST]
    starts, ends = np.tile(known, len(new)), np.repeat(new, len(known))
    shifts = centres[ends] - centres[starts]
    lengths, gaps = np.square(shifts).sum(axis=1), squared_distances(centres[starts], centres[starts])
    agree = squared_distances(shifts, shifts) < ALIKE * np.minimum(gaps, np.minimum(lengths, lengths[:, None]))
    agree &= (starts != starts[:, None]) & (ends != ends[:, None])
    agree |= np.diag(agree.any(axis=1))
    repeated = agree.reshape(len(shifts), len(new), len(known)).any(axis=2) @ sizes[new]
    if repeated.max() > max(LEAST_SHARE * sizes.sum(), sizes[n_known:].sum() / 2):
        warn(
            f"The new clusters look like a batch: {repeated.max():,.0f} of their points repeat known classes, all "
            "shifted the same way. If they come from another sample or plate, pass `batches` (`batch_key` in scanpy)."
        )
