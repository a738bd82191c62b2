"""Sharpen the probabilities where labels are many. This is temperature scaling, with a temperature set by their number.

    exponent = 2 - mean over points of (dimensions / labels of the point's class), and at least 1

The evidence is the root of a product, which allows for a discriminant that is fitted to few labels. The error of a
class's mean falls as dimensions / labels, and with it the need for that root.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from scap_core._labels.tables import scaled_rows


def exponent_for(nodes: np.ndarray, n_labels: np.ndarray, n_dimensions: int) -> float:
    """`nodes` has the node that each point gets, and `n_labels` is per class. The classes are the first nodes."""
    classes = nodes[nodes < len(n_labels)]
    if not (n_dimensions and len(classes) and n_labels.any()):
        return 1.0
    error = np.mean(n_dimensions / n_labels[classes].clip(min=1))
    return max(1.0, 2 - float(error))


def sharpened(probabilities: sp.csr_array, exponent: float) -> sp.csr_array:
    """Raise each row to the power, and keep its sum. What a row lacks of 1 is doubt about all of its nodes."""
    if exponent == 1:
        return probabilities
    powers = probabilities.power(exponent)
    return scaled_rows(powers, probabilities.sum(axis=1) / powers.sum(axis=1).clip(min=1e-30))
