"""The mean expression of groups of cells (pseudobulk). One cell misses most of its genes, and a dozen do not."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from scap_scanpy._input.expression import Expression
from scap_scanpy._input.groups import members, spaced_cells

MOST_CELLS = 250  # Of a group. More would not change its mean.
FEW_CELLS = 10  # The mean of a smaller group is too noisy to judge other groups by.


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
        means = np.zeros((len(sizes), n_genes), np.float32)
        squares = np.zeros(n_genes)
        for part, block in expression.blocks(columns):
            sums = (members(of_cell[part], len(sizes)) @ block).tocoo()
            means[sums.row, sums.col] += sums.data
            squares += np.bincount(block.indices, block.data**2, n_genes)
        means /= sizes[:, None]
        inner = squares - np.einsum("p,pg,pg->g", sizes, means, means)
        return cls(of_cell, sizes, means, inner.clip(min=0) / max(len(of_cell) - len(sizes), 1))


def sampled_means(groups: np.ndarray, expression: Expression, columns: np.ndarray | None = None) -> np.ndarray:
    """Return groups by genes, before the logarithm, from evenly spaced cells of each group."""
    cells = spaced_cells(groups, MOST_CELLS)
    return Pools.of(groups[cells], replace(expression, rows=expression.rows[cells]), columns).means
