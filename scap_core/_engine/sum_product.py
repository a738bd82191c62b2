"""The finite-temperature engine, in logarithms throughout.

A request B(i->j) is held as -ln(1 - B), so that the product over a column is a sum, and leaving one term out is a
subtraction. The sums are float64 and the terms float32, so that subtraction loses nothing.

In a long dense row most picks are often so unlikely that they add nothing to the row's total. Only the others, the
contenders, are weighed against each other. The rest have the whole total as their rivals, which is far quicker.

Stored similarities have one stored request each. Computed rows keep only their likely picks' requests, in O(N)
memory. The rest are rebuilt as if the pick were left in its own rivals' sum, which lowers the odds B / (1 - B) by
the pick's probability: by less than 1 / KEPT_PICKS.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from scap_core._engine.rows import NO_RECORD, Block, Rows, StoredRows
from scap_core._engine.vector_math import (
    NEVER,
    ONE,
    STRETCH,
    ZERO,
    exp,
    f32,
    larger,
    log1p,
    log1p_of_fraction,
    position,
    positions_from,
    smaller,
)
from scap_core._runtime.compile import in_place_kernel, vectorised

KEPT_PICKS = 256  # 2 kB a point. Up to this many columns nothing is rebuilt.
CERTAIN = f32(30)  # Log odds beyond which float32 cannot tell a probability from 1.
SETTLED = 1e-3  # A change in an availability that counts as none.
CONTENDING = 4  # Contenders are gathered if at most one pick in this many is one. Beyond that it does not pay.
FAR = f32(1e30)  # Stands in for the distance to a runner-up that does not exist.


class Messages(NamedTuple):
    requests: np.ndarray  # -ln(1 - B), laid out as the block's values
    demand: np.ndarray  # per column, the sum of its requests, less ln(e^(beta p) - 1)
    log_total: np.ndarray  # per row, ln of the sum of e^(beta S) A
    slot: np.ndarray  # where in the row the likeliest pick is


class Contenders(NamedTuple):
    """Room to gather one row's contenders. Short rows get None instead, and numba then compiles no code for it."""

    slots: np.ndarray  # where in the row they are
    similarities: np.ndarray
    requests: np.ndarray
    scores: np.ndarray


@vectorised
def _odds(log_weight: f32) -> f32:
    return exp(smaller(log_weight, CERTAIN))


@vectorised
def _from_odds(odds: f32, log_weight: f32, cap: f32) -> f32:
    return smaller(log1p(odds) + larger(log_weight - CERTAIN, ZERO), cap)


@vectorised
def request(log_weight: f32, rivals: f32, cap: f32) -> f32:
    """-ln(1 - B(i->j)), from beta S(i,j) and the sum over the other picks, both in one unit that makes it 1 or more."""
    return _from_odds(_odds(log_weight) / rivals, log_weight, cap)


@vectorised
def _withdraw(
    similarities: np.ndarray, requests: np.ndarray, demand: np.ndarray, scores: np.ndarray, beta: f32
) -> tuple[f32, np.bool_]:
    """Take the row's requests out of `demand`, and leave that demand from others in `requests`.

    A(j->i) is its logistic function. `scores` gets beta S(i,j) + min(demand, 0), which is beta S(i,j) + ln A(j->i)
    or up to ln 2 more. Return the highest, and whether any is rough, because its demand is near 0.
    """
    best, nearest = NEVER, CERTAIN
    for k in range(len(scores)):
        demand[k] -= requests[k]
        requests[k] = demand[k]
        scores[k] = beta * similarities[k] + smaller(requests[k], ZERO)
        best = larger(best, scores[k])
        nearest = smaller(nearest, abs(requests[k]))
    return best, nearest < CERTAIN


@vectorised
def _make_exact(demand: np.ndarray, scores: np.ndarray) -> f32:
    """Lower rough scores to beta S(i,j) + ln A(j->i), and return the highest. `demand` is left as scratch."""
    for k in range(len(scores)):
        demand[k] = exp(-abs(demand[k]))
    best = NEVER
    for k in range(len(scores)):
        scores[k] -= log1p_of_fraction(demand[k])
        best = larger(best, scores[k])
    return best


@vectorised
def _highest_beside(scores: np.ndarray, slot: int) -> f32:
    left_out, highest = scores[slot], NEVER
    scores[slot] = NEVER
    for k in range(len(scores)):
        highest = larger(highest, scores[k])
    scores[slot] = left_out
    return highest


@vectorised
def _request_against_total(similarities: np.ndarray, log_total: f32, beta: f32, cap: f32, requests: np.ndarray) -> None:
    """Fill in the requests of picks whose own part in the row's total is negligible."""
    for k in range(len(requests)):
        requests[k] = exp(-abs(beta * similarities[k] - log_total))
    for k in range(len(requests)):
        requests[k] = smaller(larger(beta * similarities[k] - log_total, ZERO) + log1p_of_fraction(requests[k]), cap)


@vectorised
def _weigh(
    similarities: np.ndarray, requests: np.ndarray, scores: np.ndarray, best: f32, slot: int, beta: f32, cap: f32
) -> tuple[f32, int]:
    """Fill in the requests from exact scores, whose highest is `best`. Return ln of the total, and the best pick.

    Each exponential or logarithm has a loop of its own, free of float64. Joined, they run at a third of the speed:
    the processor overlaps only short passes, and one float64 halves the numbers in a vector.
    """
    if best == NEVER:
        for k in range(len(scores)):
            requests[k] = ZERO
        return -NEVER, slot
    if scores[slot] < best:
        slot = position(scores, best)
    # The best pick's rivals are summed apart from it, or they would vanish beside it.
    second = larger(_highest_beside(scores, slot), best - FAR)
    scores[slot] = NEVER
    rest = ZERO
    for k in range(len(scores)):
        requests[k] = exp(scores[k] - second)
        rest += requests[k]
    scores[slot] = best
    rest = larger(rest, ONE)
    shrink = exp(second - best)
    for k in range(len(scores)):
        requests[k] = _odds(beta * similarities[k] - best) / (ONE + larger(rest - requests[k], ZERO) * shrink)
    for k in range(len(scores)):
        requests[k] = _from_odds(requests[k], beta * similarities[k] - best, cap)
    requests[slot] = request(beta * similarities[slot] - second, rest, cap)
    return best + log1p(rest * shrink), slot


@vectorised
def _gather(similarities: np.ndarray, requests: np.ndarray, scores: np.ndarray, best: f32, room: Contenders) -> int:
    """Copy the picks that count beside the second best to `room`. Return their number, or 0 if they do not fit."""
    second = _highest_beside(scores, position(scores, best))
    count = positions_from(scores, second - CERTAIN, room.slots)
    for n in range(count):
        room.similarities[n] = similarities[room.slots[n]]
        room.requests[n] = requests[room.slots[n]]
        room.scores[n] = scores[room.slots[n]]
    return count


@vectorised
def _weigh_contenders(
    similarities: np.ndarray,
    requests: np.ndarray,
    scores: np.ndarray,
    slot: int,
    beta: f32,
    cap: f32,
    room: Contenders,
    count: int,
) -> tuple[f32, int]:
    """As `_weigh`, where only the first `count` picks in `room` add to the total. The others keep rough scores."""
    own_slot = 0
    for n in range(count):
        own_slot = n if room.slots[n] == slot else own_slot
    own_requests, own_scores = room.requests[:count], room.scores[:count]
    best = _make_exact(own_requests, own_scores)
    log_total, own_slot = _weigh(room.similarities[:count], own_requests, own_scores, best, own_slot, beta, cap)
    _request_against_total(similarities, log_total, beta, cap, requests)
    for n in range(count):
        requests[room.slots[n]] = own_requests[n]
        scores[room.slots[n]] = own_scores[n]
    return log_total, room.slots[own_slot]


@vectorised
def _update_row(
    similarities: np.ndarray,
    requests: np.ndarray,
    demand: np.ndarray,
    scores: np.ndarray,
    slot: int,
    beta: f32,
    cap: f32,
    room: Contenders | None,
) -> tuple[f32, int]:
    """Take the row's old requests out of `demand`, weigh its picks anew, and put the new requests in."""
    best, rough = _withdraw(similarities, requests, demand, scores, beta)
    count = 0
    if room is not None:
        count = _gather(similarities, requests, scores, best, room)
        if count:
            log_total, slot = _weigh_contenders(similarities, requests, scores, slot, beta, cap, room, count)
    if not count:
        best = _make_exact(requests, scores) if rough else best
        log_total, slot = _weigh(similarities, requests, scores, best, slot, beta, cap)
    for k in range(len(requests)):
        demand[k] += requests[k]
    return log_total, slot


@in_place_kernel
def _update_rows(
    block: Block,
    messages: Messages,
    beta: f32,
    cap: f32,
    choices: np.ndarray,
    gains: np.ndarray,
    scratch: np.ndarray,
    gathered: np.ndarray,
    room: Contenders | None,
    record: np.ndarray,
) -> None:
    requests, all_demand, log_total, slot = messages
    sparse = len(block.columns) > 0
    for n in range(len(block.rows)):
        i, start, stop = block.rows[n], block.starts[n], block.stops[n]
        size = stop - start
        if size == 0:
            continue
        demand = gathered[:size] if sparse else all_demand
        for k in range(size * sparse):
            demand[k] = all_demand[block.columns[start + k]]
        scores = record[start:stop] if len(record) else scratch[:size]
        log_total[i], slot[i] = _update_row(
            block.values[start:stop], requests[start:stop], demand, scores, slot[i], beta, cap, room
        )
        for k in range(size * sparse):
            all_demand[block.columns[start + k]] = demand[k]
        if log_total[i] < -NEVER:
            choices[i] = block.columns[start + slot[i]] if sparse else slot[i]
            gains[i] = block.values[start + slot[i]]
            for k in range(size if len(record) else 0):
                scores[k] -= log_total[i]


@in_place_kernel
def _rebuild(
    block: Block, log_total: np.ndarray, beta: f32, cap: f32, columns: np.ndarray, kept: np.ndarray, out: np.ndarray
) -> None:
    for n in range(len(block.rows)):
        i = block.rows[n]
        similarities, requests = block.values[block.starts[n] : block.stops[n]], out[block.starts[n] : block.stops[n]]
        _request_against_total(similarities, log_total[i], beta, cap, requests)
        for k in range(columns.shape[1]):
            if columns[i, k] >= 0:
                requests[columns[i, k]] = kept[i, k]


class SumProduct:
    """The messages of one run. Requests start at 0."""

    def __init__(self, rows: Rows, penalties: np.ndarray, temperature: float) -> None:
        n_rows, n_columns = rows.shape
        self.choices = np.full(n_rows, -1, np.int32)
        self.gains = np.zeros(n_rows, np.float32)
        costs = np.maximum(penalties / temperature, 1e-30)
        self._beta, self._cap = f32(1 / temperature), f32(costs.max(initial=0) + CERTAIN)
        self._stored = isinstance(rows, StoredRows)
        self.messages = Messages(
            np.zeros(len(rows.values) if isinstance(rows, StoredRows) else 0, np.float32),
            -(costs + np.log(-np.expm1(-costs))),
            np.full(n_rows, np.inf, np.float32),
            np.zeros(n_rows, np.int32),
        )
        width = 0 if self._stored else min(KEPT_PICKS, n_columns)
        self._kept_columns, self._kept = np.full((n_rows, width), -1, np.int32), np.zeros((n_rows, width), np.float32)
        self._scratch = np.empty(n_columns, np.float32), np.empty(n_columns)
        self._room = None
        most = n_columns // CONTENDING
        if most >= STRETCH and not (isinstance(rows, StoredRows) and len(rows.columns)):
            self._room = Contenders(np.empty(most, np.int32), *np.empty((3, most), np.float32))
        self._last_seen = expit(self.messages.demand)

    def at_rest(self) -> bool:
        """Whether every column's availability is what it was when this was last asked, or at the start."""
        before = self._last_seen
        self._last_seen = expit(self.messages.demand)
        return bool(np.all(np.abs(self._last_seen - before) <= SETTLED))

    def update(self, block: Block, record: np.ndarray = NO_RECORD) -> None:
        """Update the block's rows in turn. `record`, laid out as its values, receives each ln P(i picks j).

        For a pick that is no contender, whose P is under e^-29, that may be up to ln 2 too high.
        """
        messages = self.messages
        if not self._stored:
            messages = messages._replace(requests=self._rebuilt(block))
            record = record if len(record) else np.empty_like(block.values)
        _update_rows(
            block, messages, self._beta, self._cap, self.choices, self.gains, *self._scratch, self._room, record
        )
        if not self._stored:
            self._keep_likely(block, messages.requests, record)

    def _rebuilt(self, block: Block) -> np.ndarray:
        requests = np.empty_like(block.values)
        _rebuild(block, self.messages.log_total, self._beta, self._cap, self._kept_columns, self._kept, requests)
        return requests

    def _keep_likely(self, block: Block, requests: np.ndarray, log_probabilities: np.ndarray) -> None:
        """Keep the likely picks' requests, and make the demand that of the requests as they will be rebuilt."""
        width, used = len(self.messages.demand), block.stops[-1]
        least = -np.log(KEPT_PICKS - 1) if width > KEPT_PICKS else -np.inf
        likely = np.flatnonzero(log_probabilities[:used] > least)
        row, column = np.divmod(likely, width)
        place = (np.arange(len(row)) - np.searchsorted(row, row)).clip(max=KEPT_PICKS - 1)
        self._kept_columns[block.rows] = -1
        self._kept_columns[block.rows[row], place], self._kept[block.rows[row], place] = column, requests[likely]
        change = self._rebuilt(block)[:used] - requests[:used]
        self.messages.demand[:] += change.reshape(-1, width).sum(axis=0)
