"""The negative and the positive level of each channel of a panel, such as proteins in cytometry or imaging."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

FLAT = np.sqrt(12)  # The separation of the halves of a uniform distribution. Two humps have more, and one has less.
MOST_LOG_DEVIATION = 12.5  # Values that vary more than this are raw intensities, and no logarithms.


@dataclass(frozen=True, eq=False)
class Gates:
    """Where each channel of a panel is negative and where positive. The fields are plain data, to store and reuse.

    Attributes
    ----------
    negative, positive
        Per channel, the mean of its negative and of its positive points, after the arcsinh if there is one.
    unclear
        Per channel, whether its threshold goes through a single peak.
    cofactor
        That of the arcsinh which raw intensities get, or 0 for values that need none.
    """

    negative: np.ndarray
    positive: np.ndarray
    unclear: np.ndarray
    cofactor: float = 0.0

    @classmethod
    def fit(cls, channels: Any, *, raw: bool = False) -> Gates:
        """Split each column of points by channels by Otsu's method.

        A channel with one hump may be negative in all points, or positive in all. It takes the usual levels of those
        with two, if one threshold gates them all, which shows that they share a scale.
        Values with a wide spread are taken for raw intensities, and get an arcsinh. With `raw`, dim ones get it too.
        """
        channels = np.asarray(channels, np.float32)
        if channels.ndim != 2 or not channels.size or not np.isfinite(channels).all():
            raise ValueError("`channels` is no table of finite numbers. Pass points by channels, with no NaN.")
        cofactor = _cofactor(channels, raw)
        negative, positive, separation = np.array([_two_levels(one) for one in _compressed(channels, cofactor).T]).T
        clear = separation > FLAT
        unclear = ~clear
        if clear.any():
            usual_negative = np.median(negative[clear])
            usual_positive = np.median(positive[clear])
            threshold = (usual_negative + usual_positive) / 2
            astride = (negative < threshold) & (threshold < positive)
            if astride[clear].all():
                negative = np.where(clear, negative, usual_negative)
                positive = np.where(clear, positive, usual_positive)
                unclear &= astride
        return cls(negative, positive, unclear, cofactor)

    @property
    def thresholds(self) -> np.ndarray:
        """Per channel, on the scale of its values: halfway between its two levels."""
        middle = (self.negative + self.positive) / 2
        return self.cofactor * np.sinh(middle) if self.cofactor else middle

    def _rated(self, channels: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return these columns' values from 0 (negative) through 1/2 (the threshold) to 1 (positive) and beyond."""
        negative, positive = self.negative[columns], self.positive[columns]
        ratings = (_compressed(channels, self.cofactor) - negative) / np.where(
            positive > negative, positive - negative, 1
        )
        return ratings.clip(min=0).astype(np.float32)


def _cofactor(channels: np.ndarray, raw: bool) -> float:
    """The geometric mean of raw intensities."""
    sizes = np.abs(channels[channels != 0])
    return float(np.exp(np.log(sizes).mean())) if len(sizes) and (raw or sizes.std() >= MOST_LOG_DEVIATION) else 0.0


def _compressed(channels: np.ndarray, cofactor: float) -> np.ndarray:
    return np.arcsinh(channels / cofactor) if cofactor else channels


def _two_levels(values: np.ndarray) -> tuple[float, float, float]:
    """Split a channel by Otsu's method. Return the two means, and their distance in pooled standard deviations."""
    ordered = np.sort(values).astype(float)
    if ordered[0] == ordered[-1]:
        return ordered[0], ordered[0], 0
    n_below = np.arange(1, len(ordered))
    n_above = len(ordered) - n_below
    sums_below = np.cumsum(ordered - ordered.mean())[:-1]
    cut = np.argmax(sums_below**2 / n_below / n_above) + 1
    below, above = ordered[:cut], ordered[cut:]
    distance = above.mean() - below.mean()
    deviation = np.sqrt((below.var() * len(below) + above.var() * len(above)) / len(ordered))
    return below.mean(), above.mean(), distance / max(deviation, 1e-6 * distance)
