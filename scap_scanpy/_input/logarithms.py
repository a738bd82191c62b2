"""Tell from its values to which base a matrix holds logarithms, and whether its genes were scaled.

What `uns` and `var` record is not to be trusted: scanpy keeps one base for all matrices, and `concat` drops both.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np
import scipy.sparse as sp

N_RATIOS = 100  # Cells whose smallest values are compared.
CLEARLY = 10  # The right base fits to the last digit, so it misfits less than any other by far more than this factor.


def base_of(sample: sp.csr_array, recorded: float | None = None) -> float | None:
    """Return the base of the logarithm, or None if the values do not show it.

    With the right one undone, a cell's second smallest value is a multiple of its smallest, as with counts. Or else
    the cells share their total.
    """
    bases = list(dict.fromkeys([np.e, 2, 10, recorded or np.e]))
    for misfit in (_misfit_of_counts, _misfit_of_totals):
        misfits = [misfit(sample.astype(float) * np.log(base)) for base in bases]
        best, second = np.argsort(misfits)[:2]
        if CLEARLY * misfits[best] < misfits[second]:
            return float(bases[best])
    return None


def _misfit_of_counts(logs: sp.csr_array) -> float:
    cells = list(pairwise(logs.indptr))[:: logs.shape[0] // N_RATIOS + 1]
    levels = (np.expm1(np.unique(logs.data[start:stop])) for start, stop in cells)
    ratios = np.array([own[1] / own[0] for own in levels if len(own) > 1])
    return float(np.median(np.abs(ratios - ratios.round().clip(min=2)))) if len(ratios) else np.inf


def _misfit_of_totals(logs: sp.csr_array) -> float:
    totals = logs.expm1().sum(axis=1)
    return float(np.std(np.log(totals[totals > 0])))


def has_unit_variances(sample: sp.csr_array) -> bool:
    """`sc.pp.scale(zero_center=False)` leaves no negative values, but nearly every gene has a deviation near 1.

    In unscaled studies up to 0.6 of the genes have, and in scaled ones 0.8 or more even after half the cells are gone.
    """
    deviations = np.sqrt((sample.power(2).mean(axis=0) - sample.mean(axis=0) ** 2).clip(min=0))
    informative = np.bincount(sample.indices, minlength=len(deviations)) >= 20
    return bool(informative.any() and np.mean(np.abs(deviations - 1)[informative] < 0.25) > 0.7)
