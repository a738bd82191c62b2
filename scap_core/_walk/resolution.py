"""The resolution at which each further cluster is made."""

from __future__ import annotations

import numpy as np

STEPS_PER_OCTAVE = 6
OCTAVES_BELOW = 8
OCTAVES_ABOVE = 6
DEFAULT = OCTAVES_BELOW * STEPS_PER_OCTAVE  # The place of 1 among the resolutions that a scan tries.
RESOLUTIONS = np.exp2(np.arange(-DEFAULT, OCTAVES_ABOVE * STEPS_PER_OCTAVE + 1) / STEPS_PER_OCTAVE)

GROWTH = 1.3  # The number of clusters grows with at most this power of the resolution...
HEADROOM = 4  # ...once this is added to it, so that a small number may grow faster.


def schedule(priorities: np.ndarray, n_first: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the steps by falling priority, and the resolution above which each is taken.

    Each step makes one more cluster than the `n_first` that need none. Its resolution is 1 over its priority, except
    that steps are spaced out, away from the resolution 1, so that the count never leaps.
    """
    order = np.argsort(-priorities, kind="stable")[: np.count_nonzero(priorities)]
    logs = -np.log(priorities[order])
    n_taken = int(np.sum(logs < 0))  # by default
    if n_taken:
        # The first step comes an octave after the coarsest resolution of a scan, at the earliest.
        logs[:n_taken] *= min(1, np.log(2 * RESOLUTIONS[0]) / logs[0])

    counts = n_first + 1 + np.arange(len(order))
    spacing = np.log(counts + HEADROOM) / GROWTH
    # The steps are spaced out enough if these never fall.
    slack = logs - spacing
    taken, waiting = slack[:n_taken], slack[n_taken:]
    taken[:] = np.minimum.accumulate(taken[::-1])[::-1]
    waiting[:] = np.maximum.accumulate(np.maximum(waiting, -spacing[n_taken : n_taken + 1]))
    return order, np.exp(slack + spacing)
