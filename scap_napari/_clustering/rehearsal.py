"""Fill numba's cache before the first run, by clustering made-up rows in another process.

A thread would not do: compiling holds the GIL, which stalls the window, and it swaps the filters of `warnings`.
"""

import atexit
import os
import subprocess
import sys
from functools import cache
from typing import Any

import numpy as np

from scap_core import scan

SHAPES = ((300, 13), (3000, 2))  # The core has other kernels for few columns, and for many rows.
N_CLASSES = 3
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}  # Leaves the other cores to the person.


@cache
def rehearsal() -> subprocess.Popen[bytes] | None:
    """Start the process, once. Where none can be started, the first run compiles for itself."""
    if not sys.executable or getattr(sys, "frozen", False):  # A frozen program would open its own window again.
        return None
    try:
        env = os.environ | ONE_THREAD | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
        quiet: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        no_window = getattr(subprocess, "CREATE_NO_WINDOW", 0)
        process = subprocess.Popen([sys.executable, "-P", __file__], env=env, creationflags=no_window, **quiet)
    except OSError:
        return None
    atexit.register(process.wait)
    atexit.register(process.terminate)
    return process


def _rehearse() -> None:
    rng = np.random.default_rng(0)
    for n_rows, n_columns in SHAPES:
        classes = np.arange(n_rows) % N_CLASSES
        rows = rng.normal(size=(n_rows, n_columns)) + 3 * classes[:, None]
        for labels in (None, np.where((np.arange(n_rows) < 30) & (classes > 0), classes, -1)):
            found = scan(rows, labels, n_jobs=1, progress=False)
            for result in (found.result, *(plateau.result for plateau in found.plateaus)):
                result.worth_labelling(1)


if __name__ == "__main__":
    _rehearse()
