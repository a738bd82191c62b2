"""Drive an engine one sweep at a time, and read what it computed as a plain matrix."""

import numpy as np
import scipy.sparse as sp

from scap_core._engine.rows import StoredRows


def sweep(engine, rows, order, entries=100):
    """Return rows by columns: the scores of max-sum, or the log probabilities of sum-product."""
    recorded = np.full(rows.shape, -np.inf)
    for block in rows.blocks(order, entries):
        record = np.full(len(block.values), -np.inf, np.float32)
        engine.update(block, record)
        for i, start, stop in zip(block.rows, block.starts, block.stops, strict=True):
            recorded[i, block.columns[start:stop] if len(block.columns) else slice(None)] = record[start:stop]
    return recorded


def as_sparse(S):
    """Leave out minus infinity, and store every other entry, zeros too."""
    allowed = np.nonzero(~np.isneginf(S))
    return sp.csr_array((S[allowed], allowed), shape=S.shape)


def stored(S):
    return StoredRows.of(np.ascontiguousarray(S))
