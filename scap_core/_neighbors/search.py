"""Search one part of a table for the rows nearest to some queries.

The answer is defined without reference to parts, batches or threads: the k smallest keys among the rows of the
regions that a query visits. So answers from any division of the table merge to the same result.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from scap_core._input.blocks import spans
from scap_core._input.table import Block
from scap_core._neighbors.dispatch import Part, Queries
from scap_core._neighbors.regions import Regions
from scap_core._neighbors.sort_keys import key_distances, make_keys, no_keys
from scap_core._runtime.threads import thread_map
from scap_core._similarity.dense_distances import Panels, pack, scan_regions
from scap_core._similarity.frame import Frame
from scap_core._similarity.sparse_distances import by_column, sparse_distance_table

TREE_COLUMNS = 4  # Up to here an exact k-d tree keeps up with the regions. Each further column doubles its time.
TREE_TIE_REACH = 8  # A tree looks this many times further to break a tie by row, as the scan does, and then stops.
BATCH_PRODUCTS = 4e9  # Pairs times columns in a batch: a tenth of a second, so that cancelling is prompt.
BATCH_ROWS = 2048  # The most queries in a batch: with their lists they stay in cache.
SPARSE_BATCH_PAIRS = 2**19  # A batch's table of keys is 4 MB.


@dataclass(frozen=True, eq=False)
class Plan:
    """How to search. With no regions, the whole table is one region, and the search is exact."""

    frame: Frame
    k: int
    regions: Regions | None = None
    n_visits: int = 1
    share: float = 1.0  # Of the table, about this much is compared with each query.

    def visits(self, block: Block) -> np.ndarray:
        """Return the regions that each of these rows visits."""
        if self.regions is None:
            return np.zeros((block.shape[0], 1), np.uint8)
        return self.regions.nearest(self.frame.prepare(block), self.n_visits)


def search_part(plan: Plan, queries: Queries, part: Part) -> np.ndarray:
    """Return each query's sorted keys within the part."""
    n_rows, n_columns = part.block.shape
    if n_columns <= TREE_COLUMNS:
        return _search_tree(plan, queries, part)
    n_regions = len(plan.regions) if plan.regions else 1
    panels = pack(part.block, part.homes, n_regions, part.start, plan.frame.prepare, part.progress)

    def search(span: slice, best: np.ndarray) -> None:
        rows = plan.frame.prepare(queries.block[span])
        visits = plan.visits(queries.block[span]) if queries.visits is None else queries.visits[span]
        for some in (visits[:, :1], visits[:, 1:]):  # The own region first: then few rows of the others get in.
            _visit(rows, some, panels, plan.frame.manhattan, best)

    return _in_batches(search, int(BATCH_PRODUCTS / (plan.share * n_rows * n_columns)), plan.k, queries, part)


def search_sparse(plan: Plan, queries: Queries, part: Part) -> np.ndarray:
    """The same for rows so sparse that comparing only the columns they share is faster. Always exact."""
    frame, numbers = plan.frame, part.start + np.arange(part.block.shape[0])
    columns = by_column(frame.prepare_sparse(part.block), frame.manhattan)
    count = min(plan.k, len(numbers))

    def search(span: slice, best: np.ndarray) -> None:
        table = np.empty((len(best), len(numbers)), np.float32)
        sparse_distance_table(frame.prepare_sparse(queries.block[span]), columns, frame.manhattan, table)
        best[:, :count] = np.sort(np.partition(make_keys(table, numbers), count - 1, axis=1)[:, :count], axis=1)

    return _in_batches(search, SPARSE_BATCH_PAIRS // len(numbers), plan.k, queries, part)


def _in_batches(
    search: Callable[[slice, np.ndarray], None], size: int, k: int, queries: Queries, part: Part
) -> np.ndarray:
    keys = no_keys(queries.block.shape[0], k)
    thread_map(
        lambda span: search(span, keys[span]), spans(len(keys), min(size, BATCH_ROWS)), part.n_jobs, part.progress
    )
    return keys


def _visit(rows: np.ndarray, visits: np.ndarray, panels: Panels, manhattan: bool, best: np.ndarray) -> None:
    """Turn each row's list of regions into each region's list of rows, and scan."""
    starts = np.arange(len(rows) + 1) * visits.shape[1]
    shape = (len(rows), len(panels.region_starts) - 1)
    by_region = sparse.csr_array((np.ones(visits.size, bool), visits.ravel(), starts), shape).tocsc()
    scan_regions(rows, by_region.indptr, by_region.indices, panels, manhattan, best)


def _search_tree(plan: Plan, queries: Queries, part: Part) -> np.ndarray:
    frame = plan.frame
    tree = KDTree(frame.prepare(part.block), balanced_tree=False)
    count = min(plan.k, tree.n)

    def search(span: slice, best: np.ndarray) -> None:
        rows = frame.prepare(queries.block[span])
        unsettled, reach = np.arange(len(rows)), count + 1
        while len(unsettled) and reach <= TREE_TIE_REACH * (count + 1):
            ranks = np.arange(1, min(reach, tree.n) + 1)
            distances, found = tree.query(rows[unsettled], ranks, p=1 if frame.manhattan else 2)
            keys = np.sort(make_keys(distances if frame.manhattan else distances**2, found + part.start), axis=1)
            best[unsettled, :count] = keys[:, :count]
            unsettled, reach = unsettled[key_distances(keys[:, count - 1]) == key_distances(keys[:, -1])], 2 * reach

    return _in_batches(search, BATCH_ROWS, plan.k, queries, part)
