"""The best few columns of each row."""

from __future__ import annotations

import numpy as np

from scap_core._engine.rows import Block
from scap_core._runtime.compile import in_place_kernel, vectorised

STRETCH = 16  # One vector of a dense row. Most hold nothing better than the ranking has, and are skipped.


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
        _rank(block, costs.astype(np.float32), *groups, self.columns, self.values)


@in_place_kernel
def _rank(
    block: Block, costs: np.ndarray, outside: np.ndarray, inside: np.ndarray, columns: np.ndarray, values: np.ndarray
) -> None:
    last, dense = values.shape[1] - 1, len(block.columns) == 0
    for n in range(len(block.rows)):
        i, start, stop = block.rows[n], block.starts[n], block.stops[n]
        for first in range(start, stop, STRETCH):
            stretch = block.values[first : min(first + STRETCH, stop)]
            if dense and not _any_above(stretch, costs[first - start :], values[i, last]):
                continue
            for k in range(first, first + len(stretch)):
                j = k - start if dense else block.columns[k]
                value = block.values[k] - costs[j]
                if value <= values[i, last] or (len(outside) and outside[j] == outside[i]):
                    continue
                if not len(inside) or inside[j] == inside[i]:
                    place = last
                    while place > 0 and values[i, place - 1] < value:
                        values[i, place], columns[i, place] = values[i, place - 1], columns[i, place - 1]
                        place -= 1
                    values[i, place], columns[i, place] = value, j


@vectorised
def _any_above(values: np.ndarray, costs: np.ndarray, bar: np.float32) -> bool:
    found = False
    for k in range(len(values)):
        found |= values[k] - costs[k] > bar
    return found
