"""Small groups of like cells. One cell misses most of its genes, and the mean of a dozen does not."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from scap_core import condense
from scap_scanpy._genes.expression import Expression

CELLS_PER_POOL = 15
FEWEST_POOLS, MOST_POOLS = 20, 1000


@dataclass(frozen=True)
class Pools:
    of_cell: np.ndarray
    sizes: np.ndarray
    means: np.ndarray  # pools by genes, before the logarithm
    variances: np.ndarray  # per gene, among the cells of a pool

    @classmethod
    def of(cls, of_cell: np.ndarray, expression: Expression, columns: np.ndarray | None = None) -> Pools:
        sizes = np.bincount(of_cell)
        n_genes = expression.matrix.shape[1] if columns is None else len(columns)
        means, squares = np.zeros((len(sizes), n_genes), np.float32), np.zeros(n_genes)
        for part, block in expression.blocks(columns):
            sums = (members(of_cell[part], len(sizes)) @ block).tocoo()
            means[sums.row, sums.col] += sums.data
            squares += np.bincount(block.indices, block.data**2, n_genes)
        means /= sizes[:, None]
        inner = squares - np.einsum("p,pg,pg->g", sizes, means, means)
        return cls(of_cell, sizes, means, inner.clip(min=0) / max(len(of_cell) - len(sizes), 1))


def pool_cells(walk: sp.csr_array, seed: int) -> np.ndarray:
    """Return each cell's pool."""
    n_cells = walk.shape[0]
    count = int(np.clip(n_cells // CELLS_PER_POOL, min(FEWEST_POOLS, n_cells // 4 + 1), MOST_POOLS))
    exemplars = condense(None, np.zeros(n_cells, int), graph=walk + walk.T, per_class=count, random_state=seed)
    return np.unique(exemplars, return_inverse=True)[1]


def members(groups: np.ndarray, n_groups: int | None = None) -> sp.csr_array:
    """Groups by their members."""
    shape = n_groups or groups.max() + 1, len(groups)
    return sp.csr_array((np.ones(len(groups), np.float32), (groups, np.arange(len(groups)))), shape)
