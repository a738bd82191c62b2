"""Float32 maximum, exponential and logarithm in a form that LLVM turns into vector instructions.

Numba's own `exp` and `log` are calls into the C library, one number at a time, and its `max` stops a loop
from vectorising. These are accurate to a few units in the last place.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from scap_core._runtime.compile import vectorised

f32 = np.float32
ZERO, ONE, NEVER = f32(0), f32(1), f32(-np.inf)
LN2, LOG2E = f32(math.log(2)), f32(1 / math.log(2))
SMALLEST_EXPONENT = f32(-60)  # e^-60 is far below float32's precision beside 1, and far above its slow denormals.
NEGLIGIBLE = f32(1e-20)  # Added to a square, it changes no result and keeps it from those denormals.
STRETCH = 64  # Values that are compared at once, into the bits of one integer.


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


def _compare_stretch(context: Any, stretch: Any, least: Any) -> Any:
    """Bit k of the result says whether `stretch[k] >= least`, for the `STRETCH` values that must be there."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = ir.VectorType(ir.FloatType(), STRETCH)
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        values = builder.load(builder.bitcast(data, vector.as_pointer()), align=4)
        first = builder.insert_element(vector(ir.Undefined), args[1], ir.IntType(32)(0))
        repeated = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), STRETCH)(None))
        return builder.bitcast(builder.fcmp_ordered(">=", values, repeated), ir.IntType(STRETCH))

    return types.int64(stretch, types.float32), emit


def _count_trailing_zeros(context: Any, bits: Any) -> Any:
    return types.int64(types.int64), lambda _, builder, __, args: builder.cttz(args[0], ir.IntType(1)(0))


_bits, _from_bits = _reinterpret(types.float32, types.int32), _reinterpret(types.int32, types.float32)
larger, smaller = _select(">"), _select("<")
_reaching: Any = intrinsic(_compare_stretch)
_lowest_bit: Any = intrinsic(_count_trailing_zeros)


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
def log1p_of_fraction(x: f32) -> f32:
    """ln(1 + x) for x from 0 to 1, as twice the series of artanh. It is quicker than `log1p`."""
    z = x / (f32(2) + x)
    square = z * z + NEGLIGIBLE
    tail = f32(2 / 7) + square * (f32(2 / 9) + square * f32(2 / 11))
    return z * (f32(2) + square * (f32(2 / 3) + square * (f32(2 / 5) + square * tail)))


@vectorised
def positions_from(values: np.ndarray, least: f32, found: np.ndarray) -> int:
    """List where the values reach `least`, and return how many do, or 0 if `found` may have no room for them.

    `found` is no longer than `values`.
    """
    count = 0
    for start in range(0, len(values), STRETCH):
        if count + STRETCH > len(found):
            return 0
        first = min(start, len(values) - STRETCH)  # The last stretch may overlap the one before.
        bits = _reaching(values[first:], least) & (-1 << (start - first))
        while bits:
            found[count] = first + _lowest_bit(bits)
            count += 1
            bits &= bits - 1
    return count


@vectorised
def position(values: np.ndarray, highest: f32) -> int:
    """Where the highest of the values first stands."""
    start = 0
    while start + STRETCH < len(values):
        bits = _reaching(values[start:], highest)
        if bits:
            return start + _lowest_bit(bits)
        start += STRETCH
    while start + 1 < len(values) and values[start] != highest:
        start += 1
    return start
