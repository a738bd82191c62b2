"""The typical sizes of the similarities, which give penalties their scale."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from scap_core._engine.rows import Rows

SAMPLE_ROWS = 256  # Gives a mean to within about 6%, and the rungs of the ladder are 19% apart or more.
TYPICAL_SHARE = 0.95  # Rows beyond this quantile count as if they were at it, so that a few outliers set no scale.
PAST_TIES = 8  # Where the best picks tie, as on a grid in up to three dimensions, the gap is a mean over this many.
LOWEST = -1e30  # Of a similarity below its row's best. Leaves float32 room for sums.


@dataclass(frozen=True)
class Spread:
    """Differences among one row's similarities. None is 0."""

    gap: float  # between its best two, typically
    depth: float  # between its best and its median, typically
    reach: float  # between its best and its worst, at most

    @classmethod
    def of(cls, rows: Rows, weights: np.ndarray) -> Spread:
        n_rows, found = rows.shape[0], []
        for block in rows.blocks(np.linspace(0, n_rows - 1, min(SAMPLE_ROWS, n_rows)).astype(int)):
            for row, start, stop in zip(block.rows, block.starts, block.stops, strict=True):
                values = np.sort(block.values[start:stop])
                # A few real values among ones too low for float32 mean that those stand for "never", and set no scale.
                never = LOWEST / 2 if np.count_nonzero(values > LOWEST / 2) > PAST_TIES else -np.inf
                if len(values := values[values > never]) > 1:
                    found.append(
                        (values[-1] - values[[-2, max(0, len(values) - 1 - PAST_TIES), (len(values) - 1) // 2, 0]])
                        / weights[row]
                    )
        differences = np.array(found or [[0, 0, 0, 0]], float)
        gap, past_ties, depth, usual_reach = differences.clip(max=np.quantile(differences, TYPICAL_SHARE, axis=0)).mean(
            axis=0
        )
        reach = differences.max() or 1.0
        depth = depth or usual_reach or reach
        return cls(max(gap, past_ties / PAST_TIES) or depth / PAST_TIES, depth, reach)
