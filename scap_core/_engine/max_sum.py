"""The zero-temperature engine, in O(N) memory.

No message is stored. A request follows from its row's two best scores, and an availability from its column's
surplus: the positive requests that the column receives, less its penalty.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from scap_core._engine.rows import NO_RECORD, Block, Rows
from scap_core._engine.vector_math import NEVER, ZERO, f32, larger, smaller
from scap_core._runtime.compile import in_place_kernel, vectorised

WIDEST, NARROWING = 256, 16  # A row's best is sought in stretches of 256 entries, then 16, then 1.
ROUNDING = 1e-6  # A few units in float32's last place.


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
def score(similarity: f32, surplus: f32, old_best: f32, cap: f32) -> f32:
    """S(i,j) + a(j->i), where the surplus leaves out the row's own request."""
    return similarity + availability(surplus - request(similarity, old_best, cap))


@vectorised
def _highest_score(similarities: np.ndarray, surplus: np.ndarray, old_best: f32, cap: f32) -> f32:
    highest = NEVER
    for k in range(len(similarities)):
        highest = larger(highest, score(similarities[k], surplus[k], old_best, cap))
    return highest


@vectorised
def _best_two(similarities: np.ndarray, surplus: np.ndarray, old_best: f32, cap: f32) -> tuple[f32, f32, int]:
    """Return h1, h2 and where h1 is. A maximum vectorises and a ranking does not, so it narrows down by maxima."""
    best, second, start, width = NEVER, NEVER, 0, WIDEST
    stop = len(similarities)
    while width:
        best, found = NEVER, start
        for first in range(start, stop, width):
            last = min(first + width, stop)
            highest = _highest_score(similarities[first:last], surplus[first:last], old_best, cap)
            second = larger(second, smaller(best, highest))
            found = first if highest > best else found
            best = larger(best, highest)
        start, stop, width = found, min(found + width, stop), width // NARROWING
    return best, second, start


@vectorised
def _update_row(
    similarities: np.ndarray, surplus: np.ndarray, scores: np.ndarray, best: f32, second: f32, slot: int, cap: f32
) -> tuple[f32, f32, int]:
    """Choose anew, and replace the row's requests in `surplus`. The best pick's rival is the second best."""
    surplus[slot] -= request(similarities[slot], second, cap) - request(similarities[slot], best, cap)
    old_best = best
    for k in range(len(scores)):
        scores[k] = score(similarities[k], surplus[k], old_best, cap)
    best, second, place = _best_two(similarities, surplus, old_best, cap)
    if best == NEVER:
        return -NEVER, -NEVER, slot
    if score(similarities[slot], surplus[slot], old_best, cap) < best:  # In a tie the old choice stands.
        slot = place
    if best != old_best:
        for k in range(len(similarities)):
            surplus[k] += request(similarities[k], best, cap) - request(similarities[k], old_best, cap)
    surplus[slot] += request(similarities[slot], second, cap) - request(similarities[slot], best, cap)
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
        surplus = scratch[:size] if sparse else all_surplus
        for k in range(size * sparse):
            surplus[k] = all_surplus[block.columns[start + k]]
        scores = record[start : start + size]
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
        self._scratch = np.empty(n_columns, np.float32)
        self._last_seen = np.full(n_columns, np.nan, np.float32)

    def at_rest(self) -> bool:
        """Whether every column's surplus is, to rounding, what it was when this was last asked."""
        before, self._last_seen = self._last_seen, self.messages.surplus.copy()
        return bool(np.all(np.abs(self._last_seen - before) <= ROUNDING * (self._cap + np.abs(before))))

    def update(self, block: Block, record: np.ndarray = NO_RECORD) -> None:
        """Update the block's rows in turn. `record`, laid out as its values, receives each S(i,j) + a(j->i)."""
        _update_rows(block, self.messages, self._cap, self.choices, self.gains, self._scratch, record)
