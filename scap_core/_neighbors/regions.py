"""Cut the prepared space into regions by k-means, so that a search can skip the regions far from a row."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from scap_core._input.blocks import spans
from scap_core._runtime.progress import Progress
from scap_core._runtime.threads import thread_map
from scap_core._similarity.dense_distances import Panels, distance_table, pack

REGIONS_PER_ROOT = 2.0  # Times the root of the row count. More regions cost more to choose among than they save.
ROWS_PER_CENTRE = 32  # Sample rows for each centre; more barely improves the regions.
SAMPLE_SHARE = 8  # The sample is held dense, so it is at most one row in this many.
LLOYD_STEPS = 6  # Regions only have to be compact, not converged.
FEW_VISITS = 16  # Up to this many, finding the nearest regions one by one is quicker than a partial sort.
TABLE_ENTRIES = 2**18  # Distances to the centres are ranked 1 MB at a time, while they are in cache.


@dataclass(frozen=True, eq=False)
class Regions:
    """Each row belongs to the region of its nearest centre."""

    centres: np.ndarray
    manhattan: bool

    def __len__(self) -> int:
        return len(self.centres)

    def __reduce__(self) -> tuple[type, tuple[np.ndarray, bool]]:
        return Regions, (self.centres, self.manhattan)

    @property
    def batch_rows(self) -> int:
        return max(1, TABLE_ENTRIES // len(self))

    def nearest(self, rows: np.ndarray, count: int) -> np.ndarray:
        """Return each prepared row's `count` nearest regions: its own first, the others in no order."""
        nearest = np.empty((len(rows), count), np.min_scalar_type(len(self)))
        for span in spans(len(rows), self.batch_rows):
            distances = self._distances(rows[span])
            each = np.arange(len(distances))
            n_singly = count if count <= FEW_VISITS else 1
            for visit in range(n_singly):
                nearest[span, visit] = distances.argmin(axis=1)
                distances[each, nearest[span, visit]] = np.inf
            if count > n_singly:
                nearest[span, 1:] = np.argpartition(distances, count - 2, axis=1)[:, : count - 1]
        return nearest

    def visits_to_reach(self, rows: np.ndarray, regions: np.ndarray) -> np.ndarray:
        """Count the regions that each row visits, nearest first, up to each of its given `regions`."""
        places = np.argsort(np.argsort(self._distances(rows), axis=1, kind="stable"), axis=1)
        return np.take_along_axis(places, regions, axis=1) + 1

    @cached_property
    def _panels(self) -> Panels:
        return pack(self.centres)

    def _distances(self, rows: np.ndarray) -> np.ndarray:
        return distance_table(rows, self._panels, self.manhattan, np.empty((len(rows), len(self)), np.float32))


def region_count(n_rows: int) -> int:
    return max(1, min(round(REGIONS_PER_ROOT * math.sqrt(n_rows)), sample_size(n_rows) // SAMPLE_SHARE))


def sample_size(n_rows: int) -> int:
    return min(round(ROWS_PER_CENTRE * REGIONS_PER_ROOT * math.sqrt(n_rows)), n_rows // SAMPLE_SHARE)


def fit_regions(
    sample: np.ndarray, count: int, manhattan: bool, seed: int, n_jobs: int | None, progress: Progress
) -> Regions:
    """Run Lloyd's algorithm from random rows of the sample. A region that empties is dropped."""
    regions = Regions(sample[np.random.default_rng(seed).choice(len(sample), count, replace=False)], manhattan)
    for step in range(LLOYD_STEPS):
        regions = _move_centres(regions, sample, n_jobs, progress.part(step / LLOYD_STEPS, (step + 1) / LLOYD_STEPS))
    return regions


def _move_centres(regions: Regions, sample: np.ndarray, n_jobs: int | None, progress: Progress) -> Regions:
    batches = spans(len(sample), regions.batch_rows)
    homes = np.concatenate(thread_map(lambda span: regions.nearest(sample[span], 1)[:, 0], batches, n_jobs, progress))
    _, homes, sizes = np.unique(homes, return_inverse=True, return_counts=True)
    means = sparse.csr_array(((1 / sizes[homes]).astype(np.float32), (homes, np.arange(len(sample)))))
    return Regions(means @ sample, regions.manhattan)
