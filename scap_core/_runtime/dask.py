"""Run work on Dask: on the active distributed client if there is one, otherwise on the default scheduler."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass
from types import ModuleType
from typing import Any, TypeVar

from scap_core._runtime.progress import Cancelled, Progress
from scap_core._runtime.threads import POLL_SECONDS, thread_count

Piece = TypeVar("Piece")
Outcome = TypeVar("Outcome")


def import_dask() -> ModuleType:
    """Return `dask` with its arrays loaded, or say how to install it."""
    try:
        import dask.array
    except ImportError as error:
        raise ImportError(
            '`X` is a Dask or Zarr array, which needs the `dask` extra. Install it with: pip install ".[dask]"'
        ) from error
    return dask


def worker_map(work: Callable[[Piece], Outcome], pieces: Iterable[Piece], progress: Progress) -> list[Outcome]:
    """Apply `work` to each piece on Dask's workers, and return the outcomes in order."""
    shared = constant(work)
    return compute([task(apply, shared, constant(piece)) for piece in pieces], progress)


def worker_threads() -> int:
    """Count the threads that run tasks."""
    client = _active_client()
    return max(1, sum(client.nthreads().values())) if client else thread_count(None)


def constant(value: Any) -> Any:
    """Put a value in the task graph once, however many tasks use it.

    Unlike scattered data, it survives the death of the worker that holds it.
    """
    return task(_Sealed(value))


def kept(value: Any) -> Any:
    """Like `constant`, for a value that many computations use: a cluster is sent it once, now."""
    client = _active_client()
    return client.persist(constant(value)) if client else constant(value)


def task(function: Callable[..., Any], *arguments: Any) -> Any:
    """Describe a call for later. Arguments that are tasks stand for their outcomes."""
    return import_dask().delayed(function, pure=False, traverse=False)(*arguments)


def compute(tasks: Sequence[Any], progress: Progress) -> list[Any]:
    """Run tasks and return their outcomes in order. On cancelling, no further task starts."""
    progress.report()
    if _inside_worker():
        with sys.modules["distributed"].worker_client() as client:  # Gives up the thread's slot while it waits.
            return _compute_on_cluster(client, tasks, progress)
    if client := _active_client():
        return _compute_on_cluster(client, tasks, progress)
    return _compute_here(tasks, progress)


@dataclass(frozen=True, eq=False, repr=False)
class _Sealed:
    """Keeps Dask from searching a value for tasks and keys."""

    value: Any

    def __call__(self) -> Any:
        return self.value


def apply(work: Callable[[Piece], Outcome], piece: Piece) -> Outcome:
    """The task for a function that is itself in the graph, as a `constant`."""
    return work(piece)


def _active_client() -> Any:
    owner = getattr(import_dask().base.get_scheduler(), "__self__", None)
    return owner if hasattr(owner, "gather") else None


def _inside_worker() -> bool:
    if "distributed" in sys.modules:
        with suppress(ValueError):
            return sys.modules["distributed"].get_worker() is not None
    return False


def _compute_on_cluster(client: Any, tasks: Sequence[Any], progress: Progress) -> list[Any]:
    futures = client.compute(list(tasks))
    try:
        while pending := [future for future in futures if not future.done()]:
            for future in futures:
                if future.status == "error":
                    future.result()
            progress.report(1 - len(pending) / len(futures))
            with suppress(TimeoutError):
                sys.modules["distributed"].wait(pending, timeout=POLL_SECONDS)
        return client.gather(futures)
    except BaseException:
        client.cancel(futures)
        raise


def _compute_here(tasks: Sequence[Any], progress: Progress) -> list[Any]:
    """Dask's own schedulers block until a task ends, so they run on a thread while this one reports."""
    keys = {one.key for one in tasks}
    finished: list[Any] = []
    stopped = threading.Event()

    def before_task(*_: Any) -> None:
        if stopped.is_set():
            raise Cancelled

    def after_task(key: Any, *_: Any) -> None:
        if key in keys:
            finished.append(key)

    pool = ThreadPoolExecutor(1)
    try:
        future = pool.submit(import_dask().compute, *tasks, callbacks=[(None, None, before_task, after_task, None)])
        while wait([future], POLL_SECONDS).not_done:
            progress.report(len(finished) / max(1, len(keys)))
        return list(future.result())
    finally:
        stopped.set()
        pool.shutdown(wait=False)
