"""Run independent pieces of work on threads, with results in a fixed order."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import TypeVar

from scap_core._runtime.blas import one_blas_thread
from scap_core._runtime.cgroups import cpu_quota
from scap_core._runtime.progress import Progress

Piece = TypeVar("Piece")
Outcome = TypeVar("Outcome")

POLL_SECONDS = 0.1  # How often the caller's thread looks up, to report and to notice Ctrl-C.


def thread_count(n_jobs: int | None) -> int:
    """Read `n_jobs`: None and -1 mean all the cores that this process may use, -2 all but one, and so on."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    cores = math.ceil(min(cores, cpu_quota()))
    if n_jobs is None:
        return cores
    return n_jobs if n_jobs > 0 else max(1, cores + 1 + n_jobs)


@one_blas_thread()
def thread_map(
    work: Callable[[Piece], Outcome], pieces: Iterable[Piece], n_jobs: int | None, progress: Progress
) -> list[Outcome]:
    """Apply `work` to each piece. A piece that takes long must call `progress.report` now and then.

    The pool lives for this call only, so a fork or another calling thread never meets it.
    """
    pieces = list(pieces)
    n_threads = min(thread_count(n_jobs), len(pieces))
    if n_threads <= 1:
        outcomes: list[Outcome] = []
        for piece in pieces:
            progress.report(len(outcomes) / len(pieces))
            outcomes.append(work(piece))
        return outcomes
    with ThreadPoolExecutor(n_threads) as pool:
        try:
            futures = [pool.submit(one_blas_thread()(work), piece) for piece in pieces]
            pending = set(futures)
            while pending:
                finished, pending = wait(pending, POLL_SECONDS, FIRST_EXCEPTION)
                for future in finished:
                    future.result()
                progress.report(1 - len(pending) / len(pieces))
        except BaseException:
            progress.abandon()
            pool.shutdown(cancel_futures=True)
            raise
    return [future.result() for future in futures]
