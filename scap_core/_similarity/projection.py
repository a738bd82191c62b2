"""Linear maps of prepared rows, and the principal axes that shorten wide ones."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from scap_core._input.table import Block
from scap_core._similarity.frame import Frame

SPARE_AXES = 10  # Randomised subspace iteration finds the last wanted axes well only if it carries a few more.
POWER_STEPS = 3  # The axes only have to hold the variance, not to be the exact singular vectors.


@dataclass(frozen=True, eq=False)
class PrincipalAxes:
    """The leading axes of a sample, fitted on first use and shared by all rows of one frame."""

    frame: Frame
    sample: Block
    fitted: dict[int, np.ndarray] = field(default_factory=dict)

    def leading(self, count: int) -> np.ndarray:
        """Return `count` orthonormal columns, the one with most variance first."""
        if count not in self.fitted:
            self.fitted[count] = _fit_axes(_as_operator(self.frame, self.sample), count)
        return self.fitted[count]


def multiply(frame: Frame, matrix: np.ndarray, block: Block) -> np.ndarray:
    """Return the prepared rows times a matrix, as float32. Sparse rows stay sparse."""
    if sparse.issparse(block):
        return (_as_operator(frame, block) @ matrix).astype(np.float32)
    return frame.prepare(block) @ matrix


def _as_operator(frame: Frame, block: Block) -> LinearOperator:
    if not sparse.issparse(block):
        return aslinearoperator(frame.prepare(block))
    matrix, level = frame.prepare_sparse(block)
    by_row = np.column_stack([level, np.ones(block.shape[0])])
    by_column = np.vstack([np.ones(block.shape[1]), frame.sparse_centre])
    return aslinearoperator(matrix) - aslinearoperator(by_row) @ aslinearoperator(by_column)


def _fit_axes(rows: LinearOperator, count: int) -> np.ndarray:
    n_columns = rows.shape[1]
    basis = np.random.default_rng(0).standard_normal((n_columns, min(n_columns, count + SPARE_AXES)))
    for _ in range(POWER_STEPS):
        basis = np.linalg.qr(rows.T @ (rows @ basis.astype(rows.dtype)))[0]
    scores = (rows @ basis).astype(np.float64)
    axes = basis @ np.linalg.eigh(scores.T @ scores)[1][:, ::-1][:, :count]
    signs = np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(count)])
    return np.ascontiguousarray(axes * signs, np.float32)
