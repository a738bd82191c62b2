"""The best few columns of each row."""

from __future__ import annotations

import numpy as np

from scap_core._engine.rows import Block
from scap_core._engine.vector_math import NEVER, f32, larger
from scap_core._runtime.compile import in_place_kernel, vectorised

N_STRETCHES = 160  # Of a dense row, at most. Most hold nothing good enough for the ranking, and are skipped.
STEP = 32  # A stretch is a multiple of this, which vector loops take without a remainder.


class Ranking:
    """Per row, `count` columns by falling value, filled in block by block. A missing one is -1, at minus infinity."""

    def __init__(self, shape: tuple[int, int], count: int) -> None:
        self.columns = np.full((shape[0], count), -1, np.int32)
        self.values = np.full((shape[0], count), -np.inf, np.float32)
        self._n_columns = shape[1]

    def add(
        self,
        block: Block,
        costs: np.ndarray | None = None,
        outside: np.ndarray | None = None,
        inside: np.ndarray | None = None,
    ) -> None:
        """Rank by value less `costs`, among columns of another group in `outside`, and of the same in `inside`."""
        costs = np.zeros(self._n_columns) if costs is None else costs
        outside, inside = (np.empty(0) if groups is None else groups for groups in (outside, inside))
        groups = outside.astype(np.int32), inside.astype(np.int32)
        _rank(block, costs.astype(np.float32), *groups, np.empty(N_STRETCHES, np.float32), self.columns, self.values)


@in_place_kernel
def _rank(
    block: Block,
    costs: np.ndarray,
    outside: np.ndarray,
    inside: np.ndarray,
    tops: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
) -> None:
    last, dense = values.shape[1] - 1, len(block.columns) == 0
    for n in range(len(block.rows)):
        i, start, stop = block.rows[n], block.starts[n], block.stops[n]
        row, best, picks, bar = block.values[start:stop], values[i], columns[i], NEVER
        width = STEP * (len(row) // (STEP * len(tops)) + 1)
        n_stretches = (len(row) + width - 1) // width
        for m in range(n_stretches):
            tops[m] = _highest(row[m * width : (m + 1) * width], costs[m * width :]) if dense else -NEVER
        if dense and not len(outside) and not len(inside):
            bar = _reached_by(tops[:n_stretches], len(best))
        for m in range(n_stretches):
            if tops[m] < bar or tops[m] <= best[last]:
                continue
            for k in range(m * width, min((m + 1) * width, len(row))):
                j = np.uint32(k if dense else block.columns[start + k])
                value = row[np.uint32(k)] - costs[j]
                if value < bar or value <= best[last] or (len(outside) and outside[j] == outside[i]):
                    continue
                if not len(inside) or inside[j] == inside[i]:
                    place = last
                    while place > 0 and best[place - 1] < value:
                        best[place], picks[place] = best[place - 1], picks[place - 1]
                        place -= 1
                    best[place], picks[place] = value, j


@vectorised
def _highest(values: np.ndarray, costs: np.ndarray) -> f32:
    highest = NEVER
    for k in range(len(values)):
        highest = larger(highest, values[k] - costs[k])
    return highest


@vectorised
def _reached_by(values: np.ndarray, count: int) -> f32:
    """The highest value that `count` of the `values` reach, or minus infinity."""
    bar, ceiling = NEVER, -NEVER
    for candidate in values:
        if bar < candidate < ceiling:
            reaching = 0
            for k in range(len(values)):
                reaching += values[k] >= candidate
            bar, ceiling = (candidate, ceiling) if reaching >= count else (bar, candidate)
    return bar
