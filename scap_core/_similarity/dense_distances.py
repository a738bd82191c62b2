"""Dense rows laid out for `fill_tile`, and the two kernels over them: all distances, or only the nearest."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scap_core._input.blocks import BLOCK_ENTRIES, spans
from scap_core._input.table import Block
from scap_core._runtime.compile import kernel
from scap_core._runtime.progress import Progress
from scap_core._similarity.vector_tile import LANES, TILE_ROWS, copy_lanes, fill_tile, lanes_within, lowest_bit

CACHED_ENTRIES = 2**15  # Panels are taken in runs of 128 kB, which stay in cache while all rows pass over them.
CACHE_LINE = 64  # Bytes. A vector that straddles two lines costs two loads.


class Panels(NamedTuple):
    """Rows in groups of `LANES`, each group transposed. Every region starts a new panel; gaps hold infinity."""

    values: np.ndarray  # float32 (panels, columns, LANES)
    numbers: np.ndarray  # int32 (panels, LANES): which row stands there
    region_starts: np.ndarray  # intp (regions + 1): the first panel of each region


def pack(
    rows: Block,
    regions: np.ndarray | None = None,
    n_regions: int = 1,
    first_number: int = 0,
    prepare: Callable[[Block], np.ndarray] = np.asarray,
    progress: Progress | None = None,
) -> Panels:
    """Prepare rows and lay them out region by region. With no regions, they keep their order."""
    n_rows, n_columns = rows.shape
    if regions is None:
        regions = np.zeros(n_rows, np.uint8)
    sizes = np.bincount(regions, minlength=n_regions)
    gaps = -sizes % LANES
    region_starts = np.r_[0, np.cumsum(sizes + gaps) // LANES].astype(np.intp)
    numbers = np.full((region_starts[-1], LANES), -1, np.int32)
    numbers.ravel()[np.arange(n_rows) + np.repeat(np.cumsum(gaps) - gaps, sizes)] = np.argsort(regions, kind="stable")
    values = _aligned(numbers.size * n_columns).reshape(len(numbers), n_columns, LANES)
    for span in spans(len(numbers), BLOCK_ENTRIES // (n_columns * LANES)):
        if progress:
            progress.report()
        groups = prepare(rows[numbers[span].ravel()]).reshape(-1, LANES, n_columns)
        groups[numbers[span] < 0] = np.inf
        values[span] = groups.transpose(0, 2, 1)
    return Panels(values, numbers + np.int32(first_number), region_starts)


def distance_table(rows: np.ndarray, panels: Panels, manhattan: bool, out: np.ndarray) -> np.ndarray:
    """Fill `out` with the squared or Manhattan distances from prepared rows to rows packed in their own order."""
    _fill_table(rows, panels.values, manhattan, _run_length(panels), *_scratch(np.float32), out)
    return out


def scan_regions(
    rows: np.ndarray, visit_starts: np.ndarray, visitors: np.ndarray, panels: Panels, manhattan: bool, best: np.ndarray
) -> None:
    """Improve `best`, each row's sorted list of keys, from the regions that it visits.

    The rows `visitors[visit_starts[c]:visit_starts[c + 1]]` visit region c.
    """
    visit_starts, visitors = visit_starts.astype(np.intp), visitors.astype(np.intp)
    _scan(rows, visit_starts, visitors, *panels, manhattan, _run_length(panels), *_scratch(np.int32), best)


def _aligned(size: int) -> np.ndarray:
    spare = np.empty(size + CACHE_LINE // 4, np.float32)
    return spare[-spare.ctypes.data % CACHE_LINE // 4 :][:size]


def _run_length(panels: Panels) -> int:
    return max(1, CACHED_ENTRIES // (panels.values.shape[1] * LANES))


def _scratch(dtype: type) -> tuple[np.ndarray, np.ndarray]:
    """Allocating inside a kernel would double its compile time."""
    return np.empty(TILE_ROWS, np.intp), _aligned(TILE_ROWS * LANES).view(dtype).reshape(TILE_ROWS, LANES)


@kernel
def _fill_table(
    rows: np.ndarray,
    values: np.ndarray,
    manhattan: bool,
    run: int,
    picks: np.ndarray,
    tile: np.ndarray,
    out: np.ndarray,
) -> None:
    n_rows, width = out.shape
    for run_start in range(0, len(values), run):
        for first in range(0, n_rows, TILE_ROWS):
            count = min(TILE_ROWS, n_rows - first)
            for r in range(TILE_ROWS):
                picks[r] = first + min(r, count - 1)
            for panel in range(run_start, min(run_start + run, len(values))):
                fill_tile(rows, picks, values, panel, manhattan, tile)
                for r in range(count):
                    if (panel + 1) * LANES <= width:
                        copy_lanes(tile, r, out, (first + r) * width + panel * LANES)
                    else:
                        for lane in range(width - panel * LANES):
                            out[first + r, panel * LANES + lane] = tile[r, lane]


@kernel
def _scan(
    rows: np.ndarray,
    visit_starts: np.ndarray,
    visitors: np.ndarray,
    values: np.ndarray,
    numbers: np.ndarray,
    region_starts: np.ndarray,
    manhattan: bool,
    run: int,
    picks: np.ndarray,
    tile: np.ndarray,
    best: np.ndarray,
) -> None:
    last = best.shape[1] - 1
    for region in range(len(region_starts) - 1):
        for run_start in range(region_starts[region], region_starts[region + 1], run):
            for first in range(visit_starts[region], visit_starts[region + 1], TILE_ROWS):
                count = min(TILE_ROWS, visit_starts[region + 1] - first)
                for r in range(TILE_ROWS):
                    picks[r] = visitors[first + min(r, count - 1)]
                for panel in range(run_start, min(run_start + run, region_starts[region + 1])):
                    fill_tile(rows, picks, values, panel, manhattan, tile)
                    for r in range(count):
                        row = picks[r]
                        lanes = lanes_within(tile, r, best[row, last] >> 32)
                        while lanes:
                            lane = lowest_bit(lanes)
                            lanes &= lanes - 1
                            key = (tile[r, lane] << 32) | numbers[panel, lane]
                            if key < best[row, last]:
                                at = last
                                while at > 0 and best[row, at - 1] > key:
                                    best[row, at] = best[row, at - 1]
                                    at -= 1
                                best[row, at] = key
