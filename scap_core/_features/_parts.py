"""Run a step of the neighbour search on each part of a table, here or on Dask's workers.

A dense table in memory is one part. A sparse or lazy table is several, so that it is never dense or loaded whole.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from scap_core._dask import compute, constant, task, worker_threads
from scap_core._features._blocks import join_blocks, lazy_chunks, read_rows, spans
from scap_core._features._rows import Features
from scap_core._features._table import Block, as_block
from scap_core._parallel import thread_count
from scap_core._progress import Progress

PART_ENTRIES = 2**25  # 128 MB once prepared, the size of chunk that Dask's workers are set up for.
FEWEST_PARTS = 8  # A table that would fit in one part is still held only an eighth at a time.
MERGE_FAN = 8  # Outcomes are merged on the workers, this many at a time.


class Part(NamedTuple):
    """Consecutive rows of a table, and the means to work on them."""

    block: Block
    start: int
    homes: np.ndarray | None  # The cell of each row, once that is known.
    n_jobs: int | None
    progress: Progress


Step = Callable[[Any, Part], Any]


@dataclass(frozen=True)
class LocalParts:
    """The parts of a table in memory, one after another, each on all threads."""

    features: Features
    n_jobs: int | None

    @property
    def n_threads(self) -> int:
        return thread_count(self.n_jobs)

    def query_spans(self, queries: Features, width: int) -> list[slice]:
        return spans(queries.n_rows, PART_ENTRIES // width if queries.is_lazy else queries.n_rows)

    def share(self, make: Callable[[Block, bool], Any], queries: Features, span: slice) -> Any:
        """Return `make(rows of queries, False)`, to be given to `map` or `merge`."""
        if queries.is_lazy:
            return make(read_rows(queries.table, queries.row_numbers(span)), False)
        return make(queries.table, False)

    def map(self, step: Step, shared: Any, progress: Progress) -> list[Any]:
        return [step(shared, self._part(span, None, progress)) for span in self._spans()]

    def merge(self, step: Step, shared: Any, homes: np.ndarray | None, merge: Callable, progress: Progress) -> Any:
        return reduce(merge, (step(shared, self._part(span, homes, progress)) for span in self._spans()))

    def _spans(self) -> list[slice]:
        return _part_spans(self.features, FEWEST_PARTS) if self.features.is_sparse else [slice(0, self.features.n_rows)]

    def _part(self, span: slice, homes: np.ndarray | None, progress: Progress) -> Part:
        stretch = progress.part(span.start / self.features.n_rows, span.stop / self.features.n_rows)
        return Part(self.features.table[span], span.start, None if homes is None else homes[span], self.n_jobs, stretch)


@dataclass(frozen=True)
class WorkerParts:
    """The parts of a lazy table, each a task. Every call reads the table afresh, so no worker has to keep it."""

    features: Features
    n_threads: int = field(default_factory=worker_threads)

    def query_spans(self, queries: Features, width: int) -> list[slice]:
        return (
            _part_spans(queries, FEWEST_PARTS, width)
            if queries.is_lazy
            else spans(queries.n_rows, PART_ENTRIES // width)
        )

    def share(self, make: Callable[[Block, bool], Any], queries: Features, span: slice) -> Any:
        """Return a task for `make(rows of queries, True)`, to be given to `merge`."""
        block = _read_task(lazy_chunks(queries.table), span) if queries.is_lazy else constant(queries.table[span])
        return task(make, block, True)

    def map(self, step: Step, shared: Any, progress: Progress) -> list[Any]:
        return compute(self._tasks(step, constant(shared), None), progress)

    def merge(self, step: Step, shared: Any, homes: np.ndarray | None, merge: Callable, progress: Progress) -> Any:
        tasks = self._tasks(step, shared, homes)
        while len(tasks) > 1:
            tasks = [task(merge, *tasks[span]) for span in spans(len(tasks), MERGE_FAN)]
        return compute(tasks, progress)[0]

    def _tasks(self, step: Step, shared: Any, homes: np.ndarray | None) -> list[Any]:
        chunks = lazy_chunks(self.features.table)
        return [
            task(
                partial(_on_worker, step, span.start, None if homes is None else homes[span]),
                shared,
                _read_task(chunks, span),
            )
            for span in _part_spans(self.features, max(FEWEST_PARTS, self.n_threads))
        ]


def _part_spans(features: Features, fewest: int, width: int = 0) -> list[slice]:
    return spans(features.n_rows, min(PART_ENTRIES // (width or features.n_columns), -(-features.n_rows // fewest)))


def _read_task(chunks: Sequence[tuple[slice, Any]], span: slice) -> Any:
    touched = [(where, chunk) for where, chunk in chunks if where.start < span.stop and span.start < where.stop]
    cuts = [slice(max(0, span.start - where.start), span.stop - where.start) for where, _ in touched]
    return task(partial(_join_cuts, cuts), *(chunk for _, chunk in touched))


def _join_cuts(cuts: list[slice], *chunks: Any) -> Block:
    return join_blocks([as_block(chunk)[cut] for cut, chunk in zip(cuts, chunks, strict=True)])


def _on_worker(step: Step, start: int, homes: np.ndarray | None, shared: Any, block: Block) -> Any:
    return step(shared, Part(block, start, homes, 1, Progress()))
