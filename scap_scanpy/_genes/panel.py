"""Markers on a panel of proteins: each channel is gated on its own levels, and then scored as a gene is."""

from __future__ import annotations

import warnings

import numpy as np
import scipy.sparse as sp

from scap_scanpy._genes.markers import MarkerModel
from scap_scanpy._genes.signs import Markers
from scap_scanpy._input.expression import MOST_LOG, Expression
from scap_scanpy._input.gene_names import listed

FLAT = np.sqrt(12)  # The separation of the halves of a uniform distribution. Two humps have more, and one has less.


class PanelModel(MarkerModel):
    """A channel's negative cells are at 0, its gate is at 1, and its positive cells are at 2."""

    @classmethod
    def of(cls, markers: Markers, expression: Expression) -> PanelModel:
        return cls(markers, gated_values(expression, markers.columns), usual=1.0)

    def _background(self, means: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """The mean, but at most halfway to the gate: a channel that most cells have is still a sign."""
        return np.minimum(means, self.usual / 2)

    def _enough(self, span: np.ndarray) -> np.ndarray:
        """A group that passes the gate is positive, however much brighter another group is."""
        return np.minimum(span, self.usual)

    def _tolerance(self, wanted: np.ndarray) -> np.ndarray:
        """One channel on the wrong side puts a group outside the gate."""
        return np.full(len(wanted), 0.5)


def gated_values(expression: Expression, columns: np.ndarray) -> sp.csr_array:
    """Return cells by these channels. The levels come from all cells, also where only some are to be named.

    A channel with one hump may be negative in all cells, or positive in all. It takes the usual levels of those
    with two, if one threshold gates them all, which shows that they share a scale.
    """
    channels = _compressed(expression.channels(columns))
    negative, positive, separation = np.array([_two_levels(channel) for channel in channels.T]).T
    clear = separation > FLAT
    split = ~clear
    if clear.any():
        usual_negative = np.median(negative[clear])
        usual_positive = np.median(positive[clear])
        threshold = (usual_negative + usual_positive) / 2
        astride = (negative < threshold) & (threshold < positive)
        if astride[clear].all():
            negative = np.where(clear, negative, usual_negative)
            positive = np.where(clear, positive, usual_positive)
            split &= astride
    if split.any():
        warnings.warn(
            f"`markers` gates on {listed([expression.genes.names[column] for column in columns[split]])}, where the "
            "cells do not fall into a negative and a positive group, so the brighter ones count as positive. If all "
            "cells are negative or all are positive, leave out that marker, and any type that rests on it.",
            stacklevel=5,
        )
    values = channels[expression.rows]
    values -= negative
    values /= np.where(positive > negative, (positive - negative) / 2, 1)
    return sp.csr_array(values.clip(min=0, out=values))


def _compressed(channels: np.ndarray) -> np.ndarray:
    """Take the arcsinh of raw intensities, which vary more than logarithms do. Their geometric mean is the cofactor."""
    sizes = np.abs(channels[channels != 0])
    if not len(sizes) or sizes.std() < MOST_LOG / 2:
        return channels
    return np.arcsinh(channels / np.exp(np.log(sizes).mean()))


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
