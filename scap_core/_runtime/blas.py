"""Keep BLAS to one thread for as long as a call lasts.

SCAP's own threads call it, so `n_jobs` then counts every thread. And BLAS rounds differently on more threads.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Set the limit, and afterwards put back what the user had.

    Some libraries have a limit for each thread, and some have one for the process. A library that is at one thread
    already is left alone: another call may have set that, and putting it back after that call would make it last.
    """
    with ExitStack() as limit:
        with _lock:
            if threaded := [one.filepath for one in _libraries().lib_controllers if one.num_threads != 1]:
                limit.enter_context(_libraries().select(filepath=threaded).limit(limits=1))
        yield


@cache  # Finding them takes milliseconds. NumPy's and SciPy's are loaded with the package.
def _libraries() -> Any:
    return ThreadpoolController().select(user_api="blas")
