"""Sums over groups of cells, and a sample of each group. Groups are numbered from 0."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp


def members(groups: np.ndarray, n_groups: int | None = None) -> sp.csr_array:
    """Return groups by cells, with a 1 for each member. Times a table of cells, it gives the groups' sums."""
    shape = n_groups or groups.max() + 1, len(groups)
    return sp.csr_array((np.ones(len(groups), np.float32), (groups, np.arange(len(groups)))), shape)


def spaced_cells(groups: np.ndarray, most: int) -> np.ndarray:
    """Return up to `most` evenly spaced cells of each group, ascending. A cell of group -1 is never taken."""
    cells = np.flatnonzero(groups >= 0)
    cells = cells[np.argsort(groups[cells], kind="stable")]
    sizes = np.bincount(groups[cells])
    rank = np.arange(len(cells)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    spacing = np.repeat((sizes - 1) // most + 1, sizes)
    return np.sort(cells[rank % spacing == 0])
