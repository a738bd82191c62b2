"""How every kernel is compiled: on first use, cached on disk, without the GIL."""

from __future__ import annotations

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, event
from numba.extending import intrinsic

from scap_core._runtime.kernel_cache import KernelCache

_ALWAYS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
# Sums may be reordered, so that loops vectorise. "ninf" is left out: minus infinity marks a forbidden pick. Code that
# allocates nothing needs no reference counting, which makes its slices free and its compiling quick.
_LEAN: dict[str, Any] = _ALWAYS | {"fastmath": {"nnan", "nsz", "arcp", "contract", "reassoc"}, "_nrt": False}


class _Notice(event.Listener):
    """Says once in a process why a call stalls. Numba tells of real compiling only, not of loading from its cache.

    It is logged, because a warning would raise under `-W error`. By default Python writes it to standard error.
    """

    said = False

    def on_start(self, happening: Any) -> None:
        if not self.said and str(happening.data["dispatcher"].__module__).startswith("scap_core."):
            self.said = True
            logging.getLogger("scap_core").warning(
                "SCAP is compiling its code for this machine, which takes some seconds. Later calls reuse it."
            )

    def on_end(self, happening: Any) -> None:
        """There is nothing to add."""


event.register("numba:compile", _Notice())


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls."""
    return _cached(function, _ALWAYS)


def in_place_kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and that allocates nothing."""
    return _cached(function, _LEAN)


def vectorised(function: Callable[..., Any]) -> Any:
    """Compile an inner loop that only kernels call."""
    options: dict[str, Any] = _LEAN | {"forceinline": True, "no_cpython_wrapper": True}
    return numba.njit(**options)(function)


def _prefetch(context: Any, array: Any, index: Any) -> Any:
    """In a kernel, start loading `array[index]` into the cache. An index out of range is harmless."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        address, number = builder.bitcast(builder.gep(data, [args[1]]), cgutils.voidptr_t), cgutils.int32_t
        function_type = ir.FunctionType(ir.VoidType(), [address.type, number, number, number])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], function_type)
        builder.call(function, [address, number(0), number(3), number(1)])  # To read, from data, into every level.

    return numba.void(array, numba.intp), emit


prefetch: Any = intrinsic(_prefetch)


ROWS_AHEAD = 4  # Rows that are being fetched while one is worked on.


@vectorised
def prefetch_row(matrix: tuple, row: int) -> None:
    """Start loading a row of a CSR matrix, given as its bounds, columns and 32-bit values."""
    bounds, columns, values = matrix
    for entry in range(bounds[row], bounds[row + 1] + 15, 16):  # A cache line holds 16.
        prefetch(columns, entry)
        prefetch(values, entry)


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """Numba caches beside the source, or else in the user's cache folder. With neither, each process compiles."""
    dispatcher: Any = numba.njit(nogil=True, **options)(function)
    with suppress(RuntimeError):
        dispatcher._cache = KernelCache(dispatcher)
    return dispatcher
