"""What a reference keeps of an atlas: its exemplars and its informative genes, free of its batches."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from sklearn.utils.extmath import randomized_svd

from scap_core import condense
from scap_scanpy._genes.pools import Pools
from scap_scanpy._genes.reference import select_genes
from scap_scanpy._input.expression import Expression
from scap_scanpy._input.groups import members

N_GENES = 2000
N_COMPONENTS = 30
CELLS_PER_EXEMPLAR = 20
MOST_EXEMPLARS = 15  # Of a type. With `N_GENES`, this bounds the size of the file.
N_FITTED = 5000  # Cells from which the components are found.
BATCH_PRIOR = 0.05  # Against 1 for each type that a batch has: what may be type or batch is taken for type.


def exemplars_of(expression: Expression, types: np.ndarray, seed: int) -> np.ndarray:
    """Return per cell the cell of its type that stands for it."""
    by_type = Pools.of(types, expression)
    components = _components(expression, informative_genes(by_type.means), seed)
    exemplars = np.empty(len(types), int)
    for code, size in enumerate(by_type.sizes):
        rows = np.flatnonzero(types == code)
        count = int(np.clip(size // CELLS_PER_EXEMPLAR, 1, MOST_EXEMPLARS))
        exemplars[rows] = rows[condense(components[rows], np.zeros(size, int), per_class=count, random_state=seed)]
    return exemplars


def informative_genes(profiles: np.ndarray) -> np.ndarray:
    """Return up to `N_GENES` genes that set the types apart. `profiles` is types by genes, before the logarithm."""
    detected = np.flatnonzero(profiles.any(axis=0))
    return detected[select_genes(np.log1p(profiles[:, detected]), max(1, N_GENES // len(profiles)))]


def without_batches(pools: Pools, expression: Expression, types: np.ndarray, batches: np.ndarray) -> np.ndarray:
    """Return the pools' means, less the fold change that each batch gives the types that it shares with others."""
    counts = (members(types) @ members(batches).T).toarray()
    (n_types, n_batches), weights = counts.shape, counts / (counts + CELLS_PER_EXEMPLAR)
    # Least squares for type + batch. Each pair of them counts about once, and all that is needed are two sums.
    sums = np.zeros((n_types + n_batches, pools.means.shape[1]), np.float32)
    for batch in range(n_batches):
        present, codes = np.unique(types[batches == batch], return_inverse=True)
        means = Pools.of(codes, replace(expression, rows=expression.rows[batches == batch])).means
        added = weights[present, batch, None] * np.log1p(means)
        sums[present] += added
        sums[n_types + batch] = added.sum(axis=0)
    normal = np.block(
        [[np.diag(weights.sum(axis=1)), weights], [weights.T, np.diag(weights.sum(axis=0) + BATCH_PRIOR)]]
    )
    shares = (members(pools.of_cell) @ members(batches).T).toarray() / pools.sizes[:, None]
    effects = (shares @ np.linalg.inv(normal)[n_types:]).astype(np.float32) @ sums
    return np.expm1(np.log1p(pools.means) - effects).clip(min=0)


def _components(expression: Expression, columns: np.ndarray, seed: int) -> np.ndarray:
    """Project the cells on the main axes of some of them. The values are not centred, which would make them dense."""
    step = len(expression.rows) // N_FITTED + 1
    some = sp.vstack([block[::step].log1p() for _, block in expression.blocks(columns)], "csr")
    axes = randomized_svd(some, min(N_COMPONENTS, *some.shape), random_state=seed)[2]
    return np.vstack([block.log1p() @ axes.T for _, block in expression.blocks(columns)])
