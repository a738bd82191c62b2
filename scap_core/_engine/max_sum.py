"""The zero-temperature engine, in O(N) memory.

No message is stored. A request follows from its row's two best scores, and an availability from its column's
surplus: the positive requests that the column receives, less its penalty.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from scap_core._compile import in_place_kernel, vectorised
from scap_core._engine.rows import NO_RECORD, Block, Rows
from scap_core._engine.vector_math import NEVER, ZERO, f32, larger, position, smaller


class Messages(NamedTuple):
    best: np.ndarray  # h1: per row, the highest similarity plus availability
    second: np.ndarray  # h2
    slot: np.ndarray  # where in the row the best is
    surplus: np.ndarray  # u - p, per column


@vectorised
def request(similarity: f32, rival: f32, cap: f32) -> f32:
    """The positive part of r(i->j). More than the penalty changes no availability, so it is capped and stays finite."""
    return smaller(larger(similarity - rival, ZERO), cap)


@vectorised
def availability(surplus_from_others: f32) -> f32:
    """a(j->i)."""
    return smaller(surplus_from_others, ZERO)


@vectorised
def _update_row(
    similarities: np.ndarray, surplus: np.ndarray, scores: np.ndarray, best: f32, second: f32, slot: int, cap: f32
) -> tuple[f32, f32, int]:
    """Take the row's old requests out of `surplus`, choose anew, and put the new requests in."""
    surplus[slot] -= request(similarities[slot], second, cap) - request(similarities[slot], best, cap)
    old_best, best = best, NEVER
    for k in range(len(similarities)):
        surplus[k] -= request(similarities[k], old_best, cap)
        scores[k] = similarities[k] + availability(surplus[k])
        best = larger(best, scores[k])
    if best == NEVER:
        return -NEVER, -NEVER, slot
    if scores[slot] < best:  # In a tie the old choice stands, so that a run can end.
        slot = position(scores, best)
    scores[slot] = second = NEVER
    for k in range(len(similarities)):
        surplus[k] += request(similarities[k], best, cap)
        second = larger(second, scores[k])
    surplus[slot] += request(similarities[slot], second, cap) - request(similarities[slot], best, cap)
    scores[slot] = best
    return best, second, slot


@in_place_kernel
def _update_rows(
    block: Block,
    messages: Messages,
    cap: f32,
    choices: np.ndarray,
    gains: np.ndarray,
    scratch: np.ndarray,
    record: np.ndarray,
) -> None:
    best, second, slot, all_surplus = messages
    sparse = len(block.columns) > 0
    for n in range(len(block.rows)):
        i, start, size = block.rows[n], block.starts[n], block.stops[n] - block.starts[n]
        if size == 0:
            continue
        surplus = scratch[len(all_surplus) :][:size] if sparse else all_surplus
        for k in range(size * sparse):
            surplus[k] = all_surplus[block.columns[start + k]]
        scores = record[start : start + size] if len(record) else scratch[:size]
        best[i], second[i], slot[i] = _update_row(
            block.values[start : start + size], surplus, scores, best[i], second[i], slot[i], cap
        )
        for k in range(size * sparse):
            all_surplus[block.columns[start + k]] = surplus[k]
        if best[i] < -NEVER:
            choices[i] = block.columns[start + slot[i]] if sparse else slot[i]
            gains[i] = block.values[start + slot[i]]


class MaxSum:
    """The messages of one run. They start at 0."""

    def __init__(self, rows: Rows, penalties: np.ndarray) -> None:
        n_rows, n_columns = rows.shape
        self.choices = np.full(n_rows, -1, np.int32)
        self.gains = np.zeros(n_rows, np.float32)
        unasked = np.full(n_rows, np.inf, np.float32)
        self.messages = Messages(unasked, unasked.copy(), np.zeros(n_rows, np.int32), -penalties.astype(np.float32))
        self._cap = f32(penalties.max(initial=0))
        self._scratch = np.empty(2 * n_columns, np.float32)

    def update(self, block: Block, record: np.ndarray = NO_RECORD) -> None:
        """Update the block's rows in turn. `record`, laid out as its values, receives each S(i,j) + a(j->i)."""
        _update_rows(block, self.messages, self._cap, self.choices, self.gains, self._scratch, record)
