"""Similarity as minus the distance, in the user's own units: by blocks of rows, or for given pairs."""

from __future__ import annotations

from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from scap_core._input.blocks import BLOCK_ENTRIES, SPARSE_BLOCK_ENTRIES, read_rows, spans, stack_blocks
from scap_core._input.table import Block
from scap_core._similarity.dense_distances import Panels, distance_table, pack
from scap_core._similarity.features import Features
from scap_core._similarity.frame import ANGULAR_METRICS, Frame, SparseRows
from scap_core._similarity.sparse_distances import Columns, by_column, sparse_distance_table, sparse_sizes

UNIT_RANGE = (1e-30, 1e30)  # Leaves float32 eight orders of magnitude for near pairs, far pairs and their sums.
LAZY_PAIR_ENTRIES = 2**23  # Each batch of pairs may read a lazy table through, so batches are large: 64 MB a side.


def similarity_block(
    features: Features, rows: ArrayLike | slice, out: np.ndarray | None = None, others: Features | None = None
) -> np.ndarray:
    """Return float32 similarities from these rows to all rows (of `others`, if given), in `out` if given."""
    others = others or features
    frame = features.frame
    if not UNIT_RANGE[0] < frame.unit < UNIT_RANGE[1]:
        raise ValueError(
            f"`X` has {frame.metric} distances of about {frame.unit:.0e}, which float32 similarities cannot hold. "
            "Rescale `X`, or use affinity='walk'."
        )
    block = read_rows(features.table, features.row_numbers(rows))
    shape = (block.shape[0], others.n_rows)
    if out is None:
        out = np.empty(shape, np.float32)
    elif out.shape != shape or out.dtype != np.float32 or not out.flags.c_contiguous:
        raise ValueError(f"`out` must be a float32 array of shape {shape} in C order.")
    if others.is_lazy:
        out[:] = stack_blocks(partial(_distances_to, frame, frame.prepare(block)), others.table).T
    elif others.is_sparse:
        sparse_distance_table(frame.prepare_sparse(block), others.form(_columns), frame.manhattan, out)
    elif frame.metric in ANGULAR_METRICS:
        return np.matmul(_left_factor(frame.prepare(block), frame.unit), others.form(_right_factor).T, out=out)
    else:
        distance_table(frame.prepare(block), others.form(_panels), frame.manhattan, out)
    for span in spans(len(out), BLOCK_ENTRIES // others.n_rows):
        if frame.metric == "euclidean":
            np.sqrt(out[span], out=out[span])
        out[span] *= np.float32(-frame.unit)
    return out


def pair_similarity(features: Features, i: ArrayLike, j: ArrayLike, others: Features | None = None) -> np.ndarray:
    """Return minus `pair_distance`."""
    return -pair_distance(features, i, j, others)


def pair_distance(features: Features, i: ArrayLike, j: ArrayLike, others: Features | None = None) -> np.ndarray:
    """Return the float64 distances between rows `i` and rows `j` (of `others`, if given). The two broadcast."""
    others = others or features
    frame = features.frame
    i, j = np.broadcast_arrays(np.asarray(i, np.intp), np.asarray(j, np.intp))
    distances = np.empty(i.size)
    for span in spans(i.size, _pairs_per_batch(features, others)):
        left, right = read_rows(features.table, i.flat[span]), read_rows(others.table, j.flat[span])
        distances[span] = _paired(frame, left, right)
    return frame.unit * (np.sqrt(distances) if frame.metric == "euclidean" else distances).reshape(i.shape)


def _columns(features: Features) -> Columns:
    return by_column(features.frame.prepare_sparse(features.table), features.frame.manhattan)


def _panels(features: Features) -> Panels:
    return pack(features.table, prepare=features.frame.prepare)


def _right_factor(features: Features) -> np.ndarray:
    """Rows (y, 1, |y|²). Against `_left_factor`, one matrix product gives finished similarities.

    Unit vectors are never far apart, so the product's rounding stays near 1e-7 of the metric's range.
    """

    def extend(block: Block) -> np.ndarray:
        rows = features.frame.prepare(block)
        return np.column_stack([rows, np.ones(len(rows), np.float32), np.einsum("ij,ij->i", rows, rows)])

    return stack_blocks(extend, features.table)


def _left_factor(rows: np.ndarray, unit: float) -> np.ndarray:
    """Rows (2x, -|x|², -1), times the unit."""
    ones = np.ones(len(rows), np.float32)
    return np.column_stack([2 * rows, -np.einsum("ij,ij->i", rows, rows), -ones]) * np.float32(unit)


def _distances_to(frame: Frame, targets: np.ndarray, block: Block) -> np.ndarray:
    out = np.empty((len(targets), block.shape[0]), np.float32)
    if sparse.issparse(block):
        step = BLOCK_ENTRIES // block.shape[1]
        return np.vstack([_distances_to(frame, targets, block[span].toarray()) for span in spans(block.shape[0], step)])
    return distance_table(targets, pack(block, prepare=frame.prepare), frame.manhattan, out).T


def _pairs_per_batch(features: Features, others: Features) -> int:
    if features.is_lazy or others.is_lazy:
        return LAZY_PAIR_ENTRIES // features.n_columns
    if features.is_sparse and others.is_sparse:
        return SPARSE_BLOCK_ENTRIES * features.n_rows // (features.table.nnz + features.n_rows)
    return BLOCK_ENTRIES // features.n_columns


def _paired(frame: Frame, left: Block, right: Block) -> np.ndarray:
    """Return the squared or Manhattan distance in the prepared space, row by row."""
    if sparse.issparse(left) and sparse.issparse(right):
        first, second = frame.prepare_sparse(left), frame.prepare_sparse(right)
        return sparse_sizes(SparseRows(first.matrix - second.matrix, first.level - second.level), frame.manhattan)
    differences = frame.prepare(left, np.float64) - frame.prepare(right, np.float64)
    return np.abs(differences).sum(axis=1) if frame.manhattan else np.einsum("ij,ij->i", differences, differences)
