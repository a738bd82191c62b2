"""The innermost step of every dense distance: a few rows against a panel of 16, held in vector registers.

It sums differences, where a matrix product would subtract large squares, so near rows keep their digits however
far from the centre they lie. Each distance is summed in column order, so it is the same bits in any block and on
any thread. Numba cannot keep a tile in registers by itself, so the loop is written with LLVM's portable vectors.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

LANES = 16  # Rows in a panel: one AVX-512 register, two of AVX2, four of NEON.
TILE_ROWS = 6  # With two registers for each, the sums fill 12 of AVX2's 16.

intrinsic: Any = extending.intrinsic  # Callers leave out the first argument, which a type checker cannot know.

_INT = ir.IntType(32)
_VECTOR = ir.VectorType(ir.FloatType(), LANES)


@intrinsic
def fill_tile(_typing: Any, rows: Any, picks: Any, panels: Any, panel: Any, manhattan: Any, tile: Any) -> Any:
    """Set `tile[r, lane]` to the squared or Manhattan distance from `rows[picks[r]]` to `panels[panel, :, lane]`.

    All arrays are in C order. `tile` is float32, or int32 to receive the bits.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        row_array, pick_array, panel_array, tile_array = (
            context.make_array(signature.args[at])(context, builder, values[at]) for at in (0, 1, 2, 5)
        )
        n_columns = builder.extract_value(row_array.shape, 1)
        picked = [builder.load(cgutils.gep(builder, pick_array.data, r)) for r in range(TILE_ROWS)]
        starts = [builder.gep(row_array.data, [builder.mul(pick, n_columns)]) for pick in picked]
        columns = builder.gep(_vectors(builder, panel_array), [builder.mul(values[3], n_columns)])
        sums = [cgutils.alloca_once_value(builder, ir.Constant(_VECTOR, None)) for _ in starts]
        with builder.if_else(values[4]) as branches:
            for branch, add in zip(branches, (_add_magnitude, _add_square), strict=True):
                with branch, cgutils.for_range(builder, n_columns) as loop:
                    column = builder.load(builder.gep(columns, [loop.index]), align=4)
                    for start, total in zip(starts, sums, strict=True):
                        value = _broadcast(builder, builder.load(builder.gep(start, [loop.index])))
                        builder.store(add(builder, builder.fsub(column, value), builder.load(total)), total)
        for r, total in enumerate(sums):
            builder.store(builder.load(total), cgutils.gep(builder, _vectors(builder, tile_array), r), align=4)

    return types.void(rows, picks, panels, types.intp, types.boolean, tile), generate


@intrinsic
def lanes_within(_typing: Any, tile: Any, row: Any, limit: Any) -> Any:
    """Return a mask with one bit for each lane where the int32 `tile[row, lane]` is at most `limit`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        tile_array = context.make_array(signature.args[0])(context, builder, values[0])
        lanes = builder.load(builder.gep(_vectors(builder, tile_array), [values[1]]), align=4)
        within = builder.icmp_signed(
            "<=", builder.bitcast(lanes, ir.VectorType(_INT, LANES)), _broadcast(builder, values[2])
        )
        return builder.zext(builder.bitcast(within, ir.IntType(LANES)), ir.IntType(64))

    return types.int64(tile, types.intp, types.int32), generate


@intrinsic
def copy_lanes(_typing: Any, tile: Any, row: Any, out: Any, start: Any) -> Any:
    """Copy `tile[row]` to `out.flat[start:start + LANES]`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        tile_array, out_array = (context.make_array(signature.args[at])(context, builder, values[at]) for at in (0, 2))
        lanes = builder.load(builder.gep(_vectors(builder, tile_array), [values[1]]), align=4)
        builder.store(lanes, builder.bitcast(builder.gep(out_array.data, [values[3]]), _VECTOR.as_pointer()), align=4)

    return types.void(tile, types.intp, out, types.intp), generate


@intrinsic
def lowest_bit(_typing: Any, mask: Any) -> Any:
    """Return the position of the lowest bit that is set."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], cgutils.false_bit)

    return types.int64(types.int64), generate


def _vectors(builder: Any, array: Any) -> Any:
    return builder.bitcast(array.data, _VECTOR.as_pointer())


def _broadcast(builder: Any, value: Any) -> Any:
    vector = builder.insert_element(ir.Constant(ir.VectorType(value.type, LANES), None), value, _INT(0))
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INT, LANES), None))


def _add_square(builder: Any, difference: Any, total: Any) -> Any:
    return _call(builder, "fmuladd", difference, difference, total)


def _add_magnitude(builder: Any, difference: Any, total: Any) -> Any:
    return builder.fadd(total, _call(builder, "fabs", difference))


def _call(builder: Any, name: str, *vectors: Any) -> Any:
    function_type = ir.FunctionType(_VECTOR, [_VECTOR] * len(vectors))
    return builder.call(
        cgutils.get_or_insert_function(builder.module, function_type, f"llvm.{name}.v{LANES}f32"), vectors
    )
