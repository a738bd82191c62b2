"""How like a reference's types a query's pools are, once the difference between the two studies is allowed for."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.special import expit, softmax

ROUNDS = 2  # Of matching the pools, and measuring from the matches how the studies differ.
N_AXES = 30
VARIETY, SHIFT = 3.0, 3.0  # How far to discount the directions in which a type varies, and in which the studies differ.
BEST = 0.6  # A type's best match is its pools from this quantile of likeness on.
FEW_CELLS = 20  # A match of this many cells counts half.
# A pool is of its nearest type if it passes three tests. Each was set on blood and brain with types taken out.
ALIKE = 0.8  # Its likeness, against that of the type's best match.
KEPT = 0.5  # How much of the type's own genes it shows, against that match.
SHOWN = (
    0.22  # How much of them that match shows, against the reference. Shallow or treated cells show as little as 0.3.
)
MARGIN = 0.04  # Passing by this share is worth odds of e.
SOFTNESS = 0.03  # So is this much more likeness to one type than to another.


def compare(profiles: np.ndarray, variety: np.ndarray, pools: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return pools by types. What a row lacks of 1 is the chance of a type that the reference does not have.

    All are logarithms of mean expression. The squares of the rows of `variety` add up to the covariance within a type.
    """
    weights = np.sqrt(profiles.std(axis=0) + 0.1)
    weights /= np.sqrt(np.mean(weights**2))
    profiles, variety, pools = profiles * weights, variety * weights, pools * weights
    centre, shift = profiles.mean(axis=0), np.zeros(profiles.shape[1])
    for _ in range(ROUNDS + 1):
        damp = _damping(np.vstack([VARIETY * variety, SHIFT * shift / max(float(np.linalg.norm(shift)), 1)]))
        cosines = _unit(damp(pools - centre - shift)) @ _unit(damp(profiles - centre)).T
        matches, counts = _best_matches(cosines, sizes)
        tops = np.einsum("tp,pt->t", matches, cosines).clip(min=1e-6)
        trust = counts / (counts + FEW_CELLS) * (tops / tops.max()) ** 2
        shift = trust @ (matches @ pools - profiles) / (trust.sum() + 0.5)

    shown = _shown(profiles, pools)
    at_best = np.einsum("tp,pt->t", matches, shown).clip(min=1e-6)
    passes = np.minimum(np.minimum(cosines / tops / ALIKE, shown / at_best / KEPT), at_best / SHOWN)
    fit = passes[np.arange(len(pools)), cosines.argmax(axis=1)]
    return expit((fit[:, None] - 1) / MARGIN) * softmax(cosines / SOFTNESS, axis=1)


def _best_matches(cosines: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return types by pools, with rows that sum to 1 if any pool is nearest to the type; and the cells in each."""
    nearest, likeness, cells = cosines.argmax(axis=1), cosines.max(axis=1), np.zeros(cosines.T.shape)
    for kind in np.unique(nearest):
        own = nearest == kind
        cells[kind] = sizes * (own & (likeness >= np.quantile(likeness[own], BEST)))
    counts = cells.sum(axis=1)
    return cells / counts.clip(min=1)[:, None], counts


def _shown(profiles: np.ndarray, pools: np.ndarray) -> np.ndarray:
    """Pools by types: the genes that a type has raised, from 0 as in the other types to 1 as in it."""
    others = np.array([np.median(np.delete(profiles, kind, axis=0), axis=0) for kind in range(len(profiles))])
    raised = (profiles - others).clip(min=0)
    weights = raised**3 / (raised**4).sum(axis=1, keepdims=True).clip(min=1e-12)
    return pools @ weights.T - (others * weights).sum(axis=1)


def _damping(variety: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Whiten by the identity plus the main axes of this covariance."""
    powers, mixes = np.linalg.eigh(variety @ variety.T)
    powers, mixes = powers[-N_AXES:].clip(min=1e-6), mixes[:, -N_AXES:]
    axes = mixes.T @ variety / np.sqrt(powers)[:, None]
    return lambda rows: rows - (rows @ axes.T * (1 - 1 / np.sqrt(1 + powers))) @ axes


def _unit(rows: np.ndarray) -> np.ndarray:
    return rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-9)
