"""The mean of a table's rows over each point's neighbours. Spreading labels is little else."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from scap_core._runtime.compile import in_place_kernel, prefetch
from scap_core._runtime.progress import Progress
from scap_core._runtime.threads import thread_map

LANES, VECTORS = 8, 4  # Columns in a vector, and vectors that are summed at once. At a row's end they overlap.
LINE = 16  # Entries in a cache line.
POINTS_PER_PIECE = 2**15
FLOOR = 1e-30  # Sums start here, which keeps them from the processor's slow denormal numbers.

intrinsic: Any = extending.intrinsic


@dataclass(frozen=True)
class Averaging:
    graph: sp.csr_array
    order: np.ndarray  # of all points, with neighbours close together, so that their rows are in the cache
    n_jobs: int | None

    @cached_property
    def strengths(self) -> np.ndarray:
        return np.asarray(self.graph @ np.ones(self.graph.shape[0], np.float32))

    def steps_from(self, points: np.ndarray) -> sp.csr_array:
        """Return the graph's rows for these points, each summing to 1."""
        rows = self.graph[points]
        rows.data /= np.repeat(self.strengths[points], np.diff(rows.indptr))
        return rows

    @cached_property
    def _edges(self) -> tuple[np.ndarray, ...]:
        rows = self.steps_from(self.order)
        numbers = (one.astype(np.int32, copy=False) for one in (self.order, rows.indptr, rows.indices))
        return *numbers, rows.data.astype(np.float32, copy=False)

    def means(self, table: np.ndarray, progress: Progress) -> np.ndarray:
        """A point with no neighbours gets 0."""
        return self.mix(table, 1, np.zeros(table.shape, np.float32), 0, progress)

    def mix(self, table: np.ndarray, share: float, into: np.ndarray, kept: float, progress: Progress) -> np.ndarray:
        """Set `into`, which is float32 in C order, to `share` times the means of `table` plus `kept` times itself."""
        table, edges, factors = np.ascontiguousarray(table, np.float32), self._edges, np.array([share, kept], "f4")
        if (lacking := LANES - table.shape[1]) > 0:
            table = np.pad(table, [(0, 0), (0, lacking)])

        def work(start: int) -> None:
            stop = min(start + POINTS_PER_PIECE, len(table))
            _mix_rows(edges, start, stop, table.ravel(), factors, np.empty(table.shape[1], np.float32), into)

        thread_map(work, range(0, len(table), POINTS_PER_PIECE), self.n_jobs, progress)
        return into


@in_place_kernel
def _mix_rows(
    edges: tuple, start: int, stop: int, table: np.ndarray, factors: np.ndarray, sums: np.ndarray, into: np.ndarray
) -> None:
    (order, bounds, columns, weights), width, share, kept = edges, len(sums), factors[0], factors[1]
    for n in range(start, stop):
        for edge in range(bounds[n + 1], bounds[min(n + 2, stop)]):
            first = np.int64(columns[np.uint32(edge)]) * width
            prefetch(table, first)  # The processor fetches what lies between by itself.
            prefetch(table, first + min(width, 2 * LINE) - 1)
        soon = into[order[min(n + 2, stop - 1)]]
        for k in range(0, len(soon), LINE):
            prefetch(soon, k)
        for k in range(0, width, VECTORS * LANES):
            _sum_lanes(columns, weights, bounds[n], bounds[n + 1], table, width, k, sums)
        row = into[order[n]]
        for k in range(len(row)):
            row[k] = share * sums[k] + kept * row[k]


@intrinsic
def _sum_lanes(
    _typing: Any, columns: Any, weights: Any, start: Any, stop: Any, table: Any, width: Any, at: Any, sums: Any
) -> Any:
    """Set a stretch of the `sums`, from `at` on, to the weighted sum of the rows that the edges lead to.

    Numba would keep the sum in memory, which takes several times as long.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        column, weight, entry, out = (
            context.make_array(signature.args[k])(context, builder, values[k]).data for k in (0, 1, 4, 7)
        )
        vector, zeros = ir.VectorType(ir.FloatType(), LANES), ir.Constant(ir.VectorType(cgutils.int32_t, LANES), None)
        last = builder.sub(values[5], cgutils.intp_t(LANES))
        offsets = [builder.add(values[6], cgutils.intp_t(k * LANES)) for k in range(VECTORS)]
        offsets = [builder.select(builder.icmp_signed("<", one, last), one, last) for one in offsets]
        totals = [cgutils.alloca_once_value(builder, ir.Constant(vector, [FLOOR] * LANES)) for _ in offsets]

        def lanes(data: Any, offset: Any) -> Any:
            return builder.bitcast(builder.gep(data, [offset]), vector.as_pointer())

        with cgutils.for_range(builder, values[3], start=values[2]) as loop:
            row = builder.sext(builder.load(builder.gep(column, [loop.index])), cgutils.intp_t)
            row = builder.gep(entry, [builder.mul(row, values[5])])
            factor = builder.load(builder.gep(weight, [loop.index]))
            factor = builder.insert_element(ir.Constant(vector, None), factor, cgutils.int32_t(0))
            factor = builder.shuffle_vector(factor, factor, zeros)
            for offset, total in zip(offsets, totals, strict=True):
                term = builder.fmul(factor, builder.load(lanes(row, offset), align=4), flags=("contract",))
                builder.store(builder.fadd(builder.load(total), term, flags=("contract",)), total)
        for offset, total in zip(offsets, totals, strict=True):
            builder.store(builder.load(total), lanes(out, offset), align=4)

    return types.void(columns, weights, types.intp, types.intp, table, types.intp, types.intp, sums), generate
