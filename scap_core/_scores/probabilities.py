"""Tell probabilities from separate scores, and read both as probabilities."""

from __future__ import annotations

import numpy as np

from scap_core._runtime.findings import Findings

WHOLE = 0.01  # A row sums to 1 if it does within this.
NEAR_ZERO = 0.15  # The greatest sum of a row that says "none of these".


def as_probabilities(table: np.ndarray, is_class: np.ndarray, findings: Findings) -> np.ndarray:
    """In a table of probabilities, what a row lacks of 1 speaks for none of the classes.

    Separate scores, such as one-versus-rest sigmoids, all fall on data from another study, so their sum tells nothing
    and is scaled to 1. There only a low row that favours no class says "none".
    """
    sums = table.sum(axis=1)
    of_classes = table[:, is_class]
    favours_none = of_classes.max(axis=1) * is_class.sum() < 2 * of_classes.sum(axis=1).clip(min=1e-30)
    says_none = favours_none & (sums <= NEAR_ZERO)
    speaking = sums[~says_none & ~np.isnan(sums)]
    is_whole = speaking >= 1 - WHOLE
    if not len(speaking) or (speaking.max() <= 1 + WHOLE and is_whole.mean() >= 0.5):
        return table
    if speaking.max() <= 1 + WHOLE and is_whole.sum() > np.sum(speaking > 0.5) / 2:
        findings.add(
            "separate_scores",
            f"Only {is_whole.mean():.0%} of the rows of `hints` sum to 1, so they are read as separate scores, and a "
            "low row still names its best class. If they are probabilities, add a column with the rest of each row, "
            "and name it in `unlabeled`.",
            share=float(is_whole.mean()),
        )
    return table * np.where(says_none, 0, 1 / sums.clip(min=1e-30))[:, None]
