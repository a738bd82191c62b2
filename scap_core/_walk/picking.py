"""The last run: every point picks among the nodes of the clusters, known or new."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from scap_core._engine.rows import StoredRows
from scap_core._engine.run import COLDEST, pick_freely, run
from scap_core._input.params import Params
from scap_core._runtime.progress import Progress

N_LIKELIEST = 8  # Above zero temperature, the marginals that are kept per point.
NEGLIGIBLE = 1e-4  # Smaller probabilities are stored as 0.


def pick_nodes(
    similarities: np.ndarray | sp.csr_array, penalties: np.ndarray, params: Params, progress: Progress
) -> tuple[np.ndarray, sp.csr_array]:
    """Return each row's node, and its probabilities. Similarities are log probabilities, up to a constant a row.

    Above zero temperature the probabilities are the sum-product marginals.
    """
    rows = StoredRows.of(similarities)
    if not rows.shape[0]:
        return np.empty(0, int), sp.csr_array(rows.shape, dtype=np.float32)
    if params.temperature > COLDEST:
        likeliest = run(rows, penalties, params, (), progress, n_ranked=min(N_LIKELIEST, rows.shape[1])).likeliest
        assert likeliest
        logs, columns = likeliest.values, likeliest.columns
        return columns[:, 0], _as_probabilities(logs, columns, rows.shape)
    choices = run(rows, penalties, params, (), progress).choices if penalties.any() else pick_freely(rows)[0]
    if isinstance(similarities, np.ndarray):
        columns = np.broadcast_to(np.arange(rows.shape[1], dtype=np.int32), rows.shape)
        return choices, _as_probabilities(similarities, columns, rows.shape)
    shares, counts = similarities.copy(), np.diff(similarities.indptr)
    shares.data = np.exp(shares.data - np.repeat(np.maximum.reduceat(shares.data, shares.indptr[:-1]), counts))
    shares.data /= np.repeat(shares.sum(axis=1), counts)
    return choices, shares


def keep_sizes(wishes: np.ndarray, homes: np.ndarray, copies: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """Grant the wishes, except that a cluster which would fall below its `floor` keeps the points it is home to."""
    labels = wishes.copy()
    while (dwindled := np.bincount(labels, copies, len(floor)) < floor).any():
        staying = (homes >= 0) & dwindled[homes]
        labels[staying] = homes[staying]
    return labels


def _as_probabilities(logs: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> sp.csr_array:
    shares = np.exp(logs - logs.max(axis=1, keepdims=True))
    shares /= shares.sum(axis=1, keepdims=True)
    kept = shares >= min(NEGLIGIBLE, 0.5 / shape[1])
    return sp.csr_array((shares[kept], columns[kept], np.r_[0, np.cumsum(kept.sum(axis=1))]), shape=shape)
