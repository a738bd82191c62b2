"""What a reference keeps of an atlas: its exemplars and its telling genes, free of its batches."""

from __future__ import annotations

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
    places = _components(expression, columns, noise_of(by_type.variances[columns]), seed)
    most = np.clip(N_EXEMPLARS // len(by_type.sizes), FEWEST, MOST)
    exemplars = np.empty(len(types), int)
    for kind, size in enumerate(by_type.sizes):
        rows, count = np.flatnonzero(types == kind), int(np.clip(size // CELLS_PER_EXEMPLAR, 1, most))
        exemplars[rows] = rows[condense(places[rows], np.zeros(size, int), per_class=count, random_state=seed)]
    return exemplars


def telling_genes(profiles: np.ndarray, sizes: np.ndarray, variances: np.ndarray, count: int = N_GENES) -> np.ndarray:
    """Each type in turn picks the gene that most surely sets it apart from the usual type."""
    usual = np.median(profiles, axis=0) if len(profiles) > 1 else 0
    chance = 2 * np.sqrt((2 * profiles + variances) / sizes[:, None])
    merit = np.where(profiles.any(axis=0), (np.abs(profiles - usual) - chance) / noise_of(variances, 1), -np.inf)
    turns = np.argsort(np.argsort(-merit, axis=1, kind="stable"), axis=1).min(axis=0)
    return np.sort(np.argsort(turns, kind="stable")[:count])


def noise_of(variances: np.ndarray, floor: float = 0.25) -> np.ndarray:
    """Each gene's deviation. The floor keeps a gene that is hardly ever seen from counting most."""
    return np.sqrt(variances + floor * (np.median(variances[variances > 0]) if variances.any() else 1))


def without_batches(pools: Pools, expression: Expression, types: np.ndarray, batches: np.ndarray) -> np.ndarray:
    """Return the pools' means, less what each batch adds to the types that it shares with others."""
    n_types, n_batches = types.max() + 1, batches.max() + 1
    counts = (members(types) @ members(batches).T).toarray()
    weights = counts / (counts + CELLS_PER_EXEMPLAR)
    # Least squares for type + batch. Each pair of them counts about once, and all that is needed are two sums.
    per_cell = (weights / counts.clip(min=1))[types, batches]
    design = sp.vstack([members(types), members(batches)]).multiply(per_cell).tocsc()
    sums = np.zeros((n_types + n_batches, pools.means.shape[1]), np.float32)
    for part, block in expression.blocks():
        added = (design[:, part].tocsr() @ block).tocoo()
        sums[added.row, added.col] += added.data
    normal = np.block(
        [[np.diag(weights.sum(axis=1)), weights], [weights.T, np.diag(weights.sum(axis=0) + BATCH_PRIOR)]]
    )
    shares = (members(pools.of_cell) @ members(batches).T).toarray() / pools.sizes[:, None]
    return (pools.means - (shares @ np.linalg.inv(normal)[n_types:]).astype(np.float32) @ sums).clip(min=0)


def _components(expression: Expression, columns: np.ndarray, noise: np.ndarray, seed: int) -> np.ndarray:
    """Project the cells on the main axes of some of them. The values are not centred, which would make them dense."""
    step = len(expression.rows) // N_FITTED + 1
    some = sp.vstack([block[::step] for _, block in expression.blocks(columns)]).multiply(1 / noise).tocsr()
    axes = randomized_svd(some, min(N_COMPONENTS, *some.shape), n_iter=4, random_state=seed)[2] / noise
    return np.vstack([block @ axes.T.astype(np.float32) for _, block in expression.blocks(columns)])
