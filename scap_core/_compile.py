"""How every kernel is compiled: on first use, cached on disk, without the GIL."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba

# Sums may be reordered, so that loops vectorise. "ninf" is left out: minus infinity marks a forbidden pick.
_FAST_MATH = {"nnan", "nsz", "arcp", "contract", "reassoc"}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls."""
    return numba.njit(cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)


def in_place_kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls and that allocates nothing, so that its slices count no references."""
    options = {"no_cfunc_wrapper": True, "_nrt": False}
    return numba.njit(cache=True, nogil=True, error_model="numpy", fastmath=_FAST_MATH, **options)(function)


def vectorised(function: Callable[..., Any]) -> Any:
    """Compile an inner loop that only kernels call. It cannot allocate, and so counts no references."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return numba.njit(error_model="numpy", fastmath=_FAST_MATH, forceinline=True, **options)(function)
