"""Genes that a sample did not measure. An outer join of samples pads them with zeros, which look like silence."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import scipy.sparse as sp

LEAST_EXPECTED = 50  # Detections in a sample. If fewer are expected, chance or `filter_genes` explains having none.
SCARCE = 0.2  # A gene is scarce in a sample that has under this part of the detections expected.
PADDED = 10  # Absent genes per scarce one. Pure types of 19 studies, filtered at 10 cells, stay under 7.


def detections(blocks: Iterable[tuple[slice, sp.csr_array]], samples: np.ndarray, n_genes: int) -> np.ndarray:
    """Return samples by genes: the number of cells whose value is not zero. `samples` has a code per cell."""
    counts = np.zeros((samples.max() + 1, n_genes), np.int64)
    for part, block in blocks:
        for sample in np.unique(samples[part]):
            own = block[samples[part] == sample] if len(counts) > 1 else block
            detected = own.indices if own.data.all() else own.indices[own.data != 0]
            counts[sample] += np.bincount(detected, minlength=n_genes)
    return counts


def padded_genes(counts: np.ndarray) -> np.ndarray:
    """Return samples by genes: whether the sample did not measure the gene. `counts` is from `detections`.

    A sample of other cell types lowers genes by degrees, so many are scarce in it for each that is absent. A padded
    sample has absent genes and hardly any scarce ones. One that is both is left as it is: its absent genes may be
    the very ones that tell the types apart.
    """
    totals = counts.sum(axis=0)
    padded = np.zeros(counts.shape, bool)
    for sample, own in enumerate(counts):
        others = totals - own
        depth = own[others > 0].sum() / max(others[own > 0].sum(), 1)
        expected = others * depth
        informative = expected >= LEAST_EXPECTED
        n_absent = np.count_nonzero(informative & (own == 0))
        n_scarce = np.count_nonzero(informative & (own > 0) & (own < SCARCE * expected))
        if n_absent > PADDED * (n_scarce + 1):
            padded[sample] = (own == 0) & (others > 0)
    return padded
