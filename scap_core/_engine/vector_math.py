"""Float32 maximum, exponential and logarithm in a form that LLVM turns into vector instructions.

Numba's own `exp` and `log` are calls into the C library, one number at a time, and its `max` stops a loop
from vectorising. These are accurate to a few units in the last place.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from scap_core._runtime.compile import vectorised

f32 = np.float32
ZERO, ONE, NEVER = f32(0), f32(1), f32(-np.inf)
LN2, LOG2E = f32(math.log(2)), f32(1 / math.log(2))
SMALLEST_EXPONENT = f32(-60)  # e^-60 is far below float32's precision beside 1, and far above its slow denormals.
NEGLIGIBLE = f32(1e-20)  # Added to a square, it changes no result and keeps it from those denormals.
STRETCH = 64


def _reinterpret(source: Any, target: Any) -> Any:
    def typer(context: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
            return builder.bitcast(args[0], context.get_value_type(target))

        return target(source), emit

    return intrinsic(typer)


def _select(comparison: str) -> Any:
    def typer(context: Any, a: Any, b: Any) -> Any:
        def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
            flags = ("nnan", "nsz")
            return builder.select(builder.fcmp_ordered(comparison, *args, flags=flags), *args, flags=flags)

        return types.float32(types.float32, types.float32), emit

    return intrinsic(typer)


_bits, _from_bits = _reinterpret(types.float32, types.int32), _reinterpret(types.int32, types.float32)
larger, smaller = _select(">"), _select("<")


@vectorised
def exp(x: f32) -> f32:
    """e^x for x up to 80, as 2^n times a Taylor series in the remainder."""
    bounded = larger(x, SMALLEST_EXPONENT)
    n = np.floor(bounded * LOG2E + f32(0.5))
    r = bounded - n * LN2
    tail = f32(1 / 6) + r * (f32(1 / 24) + r * (f32(1 / 120) + r * f32(1 / 720)))
    series = ONE + r * (ONE + r * (f32(1 / 2) + r * tail))
    return series * _from_bits(np.int32((np.int32(n) + 127) << 23)) if x > SMALLEST_EXPONENT else ZERO


@vectorised
def log1p(x: f32) -> f32:
    """ln(1 + x) for x of 0 and up, as n ln 2 plus twice the series of artanh."""
    n = np.int32((_bits((ONE + x) * f32(math.sqrt(2))) >> 23) - 127)
    power = _from_bits(np.int32((n + 127) << 23))
    above = x if n == 0 else ONE + x - power
    z = above / (above + power + power)
    square = z * z + NEGLIGIBLE
    return f32(n) * LN2 + z * (f32(2) + square * (f32(2 / 3) + square * (f32(2 / 5) + square * f32(2 / 7))))


@vectorised
def position(values: np.ndarray, wanted: f32) -> int:
    """Where `wanted` first stands. It skips ahead by stretches, whose search has no early exit and so vectorises."""
    start = 0
    while start + STRETCH < len(values):
        stretch, found = values[start : start + STRETCH], False
        for k in range(STRETCH):
            found |= stretch[k] == wanted
        if found:
            break
        start += STRETCH
    while start + 1 < len(values) and values[start] != wanted:
        start += 1
    return start
