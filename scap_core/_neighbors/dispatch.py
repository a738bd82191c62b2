"""Run a step of the neighbour search on each part of a table, here or on Dask's workers.

A dense table in memory is one part. A sparse or lazy table is several, so that it is never dense or loaded whole.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from scap_core._input.blocks import join_blocks, lazy_chunks, read_rows, spans
from scap_core._input.table import Block, as_block
from scap_core._neighbors.sort_keys import merge_keys
from scap_core._runtime.dask import compute, constant, kept, task, worker_threads
from scap_core._runtime.progress import Progress
from scap_core._runtime.threads import thread_count
from scap_core._similarity.features import Features

PART_ENTRIES = 2**25  # 128 MB once prepared, the size of chunk that Dask's workers are set up for.
FEWEST_PARTS = 8  # A table that would fit in one part is still held only an eighth at a time.
MERGE_FAN = 8  # Outcomes are merged on the workers, this many at a time.


class Part(NamedTuple):
    """Consecutive rows of a table, and the means to work on them."""

    block: Block
    start: int
    homes: np.ndarray | None  # The region of each row, once that is known.
    n_jobs: int | None
    progress: Progress


class Queries(NamedTuple):
    """Rows to search for, and the regions that each visits if those were chosen ahead."""

    block: Block
    visits: np.ndarray | None = None


Step = Callable[[Queries, Part], Any]
ChooseVisits = Callable[[Block], np.ndarray]


class LocalParts:
    """The parts of a table in memory, one after another, each on all threads."""

    def __init__(self, features: Features, n_jobs: int | None) -> None:
        self.features, self.n_jobs, self.n_threads = features, n_jobs, thread_count(n_jobs)
        self.spans = _part_spans(features, FEWEST_PARTS) if features.is_sparse else [slice(0, features.n_rows)]
        self.homes: list[np.ndarray | None] = [None] * len(self.spans)

    def keep_homes(self, homes: Sequence[np.ndarray]) -> None:
        self.homes = list(homes)

    def map(self, step: Step, queries: Queries, progress: Progress) -> list[Any]:
        """Return the step's outcome for each part."""
        return [step(queries, part) for part in self._parts(progress)]

    def query_spans(self, asking: Features, width: int) -> list[slice]:
        return spans(asking.n_rows, PART_ENTRIES // width if asking.is_lazy else asking.n_rows)

    def search(
        self, step: Step, asking: Features, span: slice, choose: ChooseVisits | None, progress: Progress
    ) -> np.ndarray:
        """Return the best keys over all parts. Visits are left to the step, which never holds them all at once."""
        block = (
            read_rows(asking.table, asking.row_numbers(span), progress.part(0, 0)) if asking.is_lazy else asking.table
        )
        return reduce(merge_keys, (step(Queries(block), part) for part in self._parts(progress)))

    def _parts(self, progress: Progress) -> Iterator[Part]:
        for span, homes in zip(self.spans, self.homes, strict=True):
            stretch = progress.part(span.start / self.features.n_rows, span.stop / self.features.n_rows)
            yield Part(self.features.table[span], span.start, homes, self.n_jobs, stretch)


class WorkerParts:
    """The parts of a lazy table, each a task. Every call reads the table afresh, so no worker has to keep it."""

    def __init__(self, features: Features) -> None:
        self.features, self.n_threads = features, worker_threads()
        self.spans = _part_spans(features, max(FEWEST_PARTS, self.n_threads))
        chunks = lazy_chunks(features.table)
        self.blocks = [_read_task(chunks, span) for span in self.spans]
        self.homes: list[Any] = [None] * len(self.spans)

    def keep_homes(self, homes: Sequence[np.ndarray]) -> None:
        self.homes = [kept(part_homes) for part_homes in homes]

    def map(self, step: Step, queries: Queries, progress: Progress) -> list[Any]:
        """Return the step's outcome for each part."""
        return compute(self._tasks(step, constant(queries)), progress)

    def query_spans(self, asking: Features, width: int) -> list[slice]:
        return _part_spans(asking, FEWEST_PARTS if asking.is_lazy else 1, width)

    def search(
        self, step: Step, asking: Features, span: slice, choose: ChooseVisits | None, progress: Progress
    ) -> np.ndarray:
        """Return the best keys over all parts. Visits are chosen once for all of them, spread over the workers."""
        block = _read_task(lazy_chunks(asking.table), span) if asking.is_lazy else constant(asking.table[span])
        shares = spans(span.stop - span.start, -((span.start - span.stop) // self.n_threads))
        chooser = constant(choose)
        visits = [task(partial(_choose_for, share), chooser, block) for share in shares if choose]
        tasks = self._tasks(step, task(_join_queries, block, *visits))
        while len(tasks) > 1:
            tasks = [task(merge_keys, *tasks[group]) for group in spans(len(tasks), MERGE_FAN)]
        return compute(tasks, progress)[0]

    def _tasks(self, step: Step, queries: Any) -> list[Any]:
        shared = constant(step)
        parts = zip(self.blocks, self.spans, self.homes, strict=True)
        return [task(_on_worker, shared, queries, block, span.start, homes) for block, span, homes in parts]


def _part_spans(features: Features, fewest: int, width: int = 0) -> list[slice]:
    return spans(features.n_rows, min(PART_ENTRIES // (width or features.n_columns), -(-features.n_rows // fewest)))


def _read_task(chunks: Sequence[tuple[slice, Any]], span: slice) -> Any:
    touched = [(where, chunk) for where, chunk in chunks if where.start < span.stop and span.start < where.stop]
    cuts = [slice(max(0, span.start - where.start), span.stop - where.start) for where, _ in touched]
    return task(partial(_join_cuts, cuts), *(chunk for _, chunk in touched))


def _join_cuts(cuts: list[slice], *chunks: Any) -> Block:
    return join_blocks([as_block(chunk)[cut] for cut, chunk in zip(cuts, chunks, strict=True)])


def _choose_for(share: slice, choose: ChooseVisits, block: Block) -> np.ndarray:
    return choose(block[share])


def _join_queries(block: Block, *visits: np.ndarray) -> Queries:
    return Queries(block, np.concatenate(visits) if visits else None)


def _on_worker(step: Step, queries: Queries, block: Block, start: int, homes: np.ndarray | None) -> Any:
    return step(queries, Part(block, start, homes, 1, Progress()))
