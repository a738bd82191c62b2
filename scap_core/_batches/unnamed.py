"""Notice a batch that nobody named: one shift lays its new clusters on the known classes."""

from __future__ import annotations

import numpy as np

from scap_core._batches.confounding import CONCORDANCE_OF_SHAPES, concordances, distance_ratios, is_confirmed
from scap_core._batches.landmarks import Landmarks
from scap_core._batches.matching import Matching
from scap_core._input.labels import UNKNOWN
from scap_core._runtime.warn import warn

BY_CHANCE = 1.5  # Over the number of dimensions: the concordance that chance adds. In three or fewer none is enough.


def warn_of_unnamed_batch(centres: np.ndarray, sizes: np.ndarray, n_known: int) -> None:
    """Match the new clusters to the known ones as if they were two batches, wherever the names came from.

    `centres` is clusters by dimensions, with noise of variance 1 in each, and `sizes` is per cluster. The `n_known`
    known clusters come first.
    """
    n_clusters, n_dimensions = centres.shape
    if min(n_known, n_clusters - n_known) < 2:
        return
    centres = centres / np.sqrt(n_dimensions)
    no_labels = np.full(n_clusters, UNKNOWN)
    known = Landmarks(centres[:n_known], sizes[:n_known], no_labels[:n_known])
    new = Landmarks(centres[n_known:], sizes[n_known:], no_labels[n_known:])
    matching = Matching(new.largest(), known.largest())
    shift, _ = matching.shifts(np.random.default_rng(0))

    closer = distance_ratios(matching, shift) < 0.5
    n_repeated = matching.batch.sizes[closer].sum()
    repeated_classes = np.unique(matching.distances(shift).argmin(axis=1)[closer])
    if n_repeated <= new.sizes.sum() / 2 or len(repeated_classes) < 2:
        return
    # Nobody said that there are batches, so more agreement is asked for than in correcting them.
    least_concordance = CONCORDANCE_OF_SHAPES + BY_CHANCE / n_dimensions
    if is_confirmed(matching, shift) and max(concordances(matching, shift)) > least_concordance:
        warn(
            f"The new clusters look like a batch: {n_repeated:,.0f} of their points repeat known classes, all "
            "shifted the same way. If they come from another sample or plate, pass `batches` (`batch_key` in scanpy)."
        )
