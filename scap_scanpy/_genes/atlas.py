"""What a reference keeps of an atlas: its exemplars and its telling genes, free of its batches."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from sklearn.utils.extmath import randomized_svd

from scap_core import condense
from scap_scanpy._genes.expression import Expression
from scap_scanpy._genes.pools import Pools, members

N_GENES = 2000
N_COMPONENTS = 30
CELLS_PER_EXEMPLAR = 20
N_EXEMPLARS = 450  # Shared among the types. With `N_GENES`, this bounds the size of the file.
FEWEST, MOST = 3, 30  # What one type may get of them.
N_FITTED = 5000  # Cells from which the components are found.
BATCH_PRIOR = 0.05  # Against 1 for each type that a batch has: what may be type or batch is taken for type.


def exemplars_of(expression: Expression, types: np.ndarray, seed: int) -> np.ndarray:
    """Return per cell the cell of its type that stands for it."""
    by_type = Pools.of(types, expression)
    columns = telling_genes(by_type.means, by_type.sizes, by_type.variances)
    places = _components(expression, columns, seed)
    most = np.clip(N_EXEMPLARS // len(by_type.sizes), FEWEST, MOST)
    exemplars = np.empty(len(types), int)
    for kind, size in enumerate(by_type.sizes):
        rows, count = np.flatnonzero(types == kind), int(np.clip(size // CELLS_PER_EXEMPLAR, 1, most))
        exemplars[rows] = rows[condense(places[rows], np.zeros(size, int), per_class=count, random_state=seed)]
    return exemplars


def telling_genes(
    profiles: np.ndarray, sizes: np.ndarray, variances: np.ndarray, count: int = N_GENES, floor: float = 1.0
) -> np.ndarray:
    """Each type in turn picks the gene whose fold change from the usual type is surely greatest."""
    logs = np.log1p(profiles / floor)
    dispersions = variances / (sizes @ profiles / sizes.sum() + 1e-3)
    chance = 2 * np.sqrt(dispersions * (profiles + 0.05 * floor) / sizes[:, None]) / (profiles + floor)
    merit = np.where(profiles.any(axis=0), np.abs(logs - np.median(logs, axis=0)) - chance, -np.inf)
    turns = np.argsort(np.argsort(-merit, axis=1, kind="stable"), axis=1).min(axis=0)
    return np.sort(np.argsort(turns, kind="stable")[:count])


def without_batches(pools: Pools, expression: Expression, types: np.ndarray, batches: np.ndarray) -> np.ndarray:
    """Return the pools' means, less the fold change that each batch gives the types that it shares with others."""
    counts = (members(types) @ members(batches).T).toarray()
    (n_types, n_batches), weights = counts.shape, counts / (counts + CELLS_PER_EXEMPLAR)
    # Least squares for type + batch. Each pair of them counts about once, and all that is needed are two sums.
    sums = np.zeros((n_types + n_batches, pools.means.shape[1]), np.float32)
    for batch in range(n_batches):
        kinds, codes = np.unique(types[batches == batch], return_inverse=True)
        means = Pools.of(codes, replace(expression, rows=expression.rows[batches == batch])).means
        added = weights[kinds, batch, None] * np.log1p(means)
        sums[kinds] += added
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
    axes = randomized_svd(some, min(N_COMPONENTS, *some.shape), n_iter=4, random_state=seed)[2]
    return np.vstack([block.log1p() @ axes.T for _, block in expression.blocks(columns)])
