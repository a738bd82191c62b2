"""Visit a table block by block, in memory or on Dask's workers."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain, pairwise
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from scap_core._input.table import Block, Table, as_block, is_lazy
from scap_core._runtime.dask import apply, compute, constant, task
from scap_core._runtime.progress import Progress

Outcome = TypeVar("Outcome")

BLOCK_ENTRIES = 2**16  # As float64 a block and its temporaries stay in the processor's cache.
SPARSE_BLOCK_ENTRIES = 2**20  # Making a sparse array has a fixed cost, which larger blocks spread.


def spans(n_rows: int, step: int) -> list[slice]:
    """Cut a count of rows into consecutive slices."""
    step = max(1, step)
    return [slice(start, min(start + step, n_rows)) for start in range(0, n_rows, step)]


def spread_rows(n_rows: int, count: int, seed: int = 0) -> np.ndarray:
    """Draw a repeatable sample of rows, ascending: all of them if there are no more than `count`."""
    if n_rows <= count:
        return np.arange(n_rows)
    return np.sort(np.random.default_rng(seed).choice(n_rows, count, replace=False))


def map_blocks(work: Callable[[Block], Outcome], table: Table, progress: Progress | None = None) -> Iterator[Outcome]:
    """Apply `work` to consecutive small blocks of rows. For a lazy table it must be picklable."""
    progress = progress or Progress()
    if is_lazy(table):
        shared = constant(partial(_map_chunk, work))
        tasks = [task(apply, shared, chunk) for _, chunk in lazy_chunks(table)]
        yield from chain.from_iterable(compute(tasks, progress))
        return
    n_rows, n_columns = table.shape
    step = SPARSE_BLOCK_ENTRIES * n_rows // (table.nnz + 1) if sparse.issparse(table) else BLOCK_ENTRIES // n_columns
    for span in spans(n_rows, step):
        progress.report(span.start / n_rows)
        yield work(table[span])


def stack_blocks(work: Callable[[Block], np.ndarray], table: Table, progress: Progress | None = None) -> np.ndarray:
    """Like `map_blocks`, for work that gives one entry or one row for each row."""
    parts = map_blocks(work, table, progress) if table.shape[0] else iter([work(np.empty(table.shape))])
    first = next(parts)
    stacked = np.empty((table.shape[0], *first.shape[1:]), first.dtype)
    start = 0
    for part in chain([first], parts):
        stacked[start : start + len(part)] = part
        start += len(part)
    return stacked


def read_rows(
    table: Table, rows: np.ndarray, progress: Progress | None = None, convert: Callable[[Block], Block] = as_block
) -> Block:
    """Bring these rows into memory. A lazy table is read only where they lie, and converted on the workers."""
    if not is_lazy(table):
        return convert(table[rows])
    if not len(rows):
        return convert(np.empty((0, table.shape[1])))
    wanted, order = np.unique(rows, return_inverse=True)
    shared, tasks = constant(convert), []
    for span, chunk in lazy_chunks(table):
        start, stop = np.searchsorted(wanted, [span.start, span.stop])
        if start < stop:
            tasks.append(task(_pick, shared, chunk, wanted[start:stop] - span.start))
    return join_blocks(compute(tasks, progress or Progress()))[order]


def join_blocks(blocks: Sequence[Block]) -> Block:
    if any(sparse.issparse(block) for block in blocks):
        return as_block(sparse.vstack([sparse.csr_array(block) for block in blocks]))
    return np.concatenate(blocks)


def lazy_chunks(table: Table) -> list[tuple[slice, Any]]:
    """List a Dask array's chunks that hold rows: where each lies, and the task that gives it."""
    bounds = pairwise(np.cumsum([0, *table.chunks[0]]).tolist())
    chunks = zip(bounds, table.to_delayed().ravel(), strict=True)
    return [(slice(start, stop), chunk) for (start, stop), chunk in chunks if start < stop]


def _map_chunk(work: Callable[[Block], Outcome], chunk: Any) -> list[Outcome]:
    return list(map_blocks(work, as_block(chunk)))


def _pick(convert: Callable[[Block], Block], chunk: Any, rows: np.ndarray) -> Block:
    return convert(as_block(chunk)[rows])
