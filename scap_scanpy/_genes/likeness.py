"""How like a reference's types a query's pools are, once the difference between the two studies is allowed for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

ROUNDS = 3
N_AXES = 30
VARIETY = 1.5
N_CLEAREST = 200
FITS, SOFTNESS = 0.7, 0.04


@dataclass(frozen=True)
class Types:
    """All in units of each gene's noise."""

    profiles: np.ndarray
    variety: np.ndarray  # rows whose squares add up to the covariance within a type
    errors: np.ndarray  # per profile, the squared length that chance gives it


def compare(types: Types, pools: np.ndarray, sizes: np.ndarray, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """Return per pool the chance that it is of any of the types, and per type the direction that tells it."""
    errors, expected, depth = noise / sizes, types.profiles, 1.0
    damp = _damping(VARIETY * types.variety)
    for turn in range(ROUNDS + 1):
        directions, seen = damp(expected), damp(pools)
        directions /= _lengths(directions, types.errors * depth**2, 0.5)[:, None]
        cosines = seen @ directions.T / _lengths(seen, errors, 0.25)[:, None]
        best = cosines.argmax(axis=1)
        if turn < ROUNDS:
            weights, matched = _anchors(cosines.max(axis=1), best, sizes), types.profiles[best]
            depth = weights @ (pools * matched).sum(axis=1) / max(weights @ (matched**2).sum(axis=1), 1e-9)
            shift = weights @ (pools - depth * matched) / (weights.sum() + 0.5)
            expected, damp = depth * types.profiles + shift, _damping(np.vstack([VARIETY * types.variety, shift]))

    scale = ((pools * expected[best]).sum(axis=1) / (expected[best] ** 2).sum(axis=1).clip(min=1e-9)).clip(min=1e-3)
    centre = expected.mean(axis=0) if len(expected) > 1 else 0
    seen, wanted = pools / scale[:, None] - centre, expected - centre
    clearest = np.argsort(-np.abs(wanted).std(axis=0) - expected.std(axis=0))[:N_CLEAREST]
    measures = (
        _cosines(damp(seen), damp(wanted)[best], errors / scale**2),
        _cosines(seen[:, clearest], wanted[best][:, clearest], 0),
    )
    fit = np.mean([one / max(np.median(_tops(one, best, 0.8)), 0.5) for one in measures], axis=0)
    return expit((fit - FITS) / SOFTNESS), damp(directions)


def _damping(variety: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    powers, mixes = np.linalg.eigh(variety @ variety.T)
    powers, mixes = powers[-N_AXES:].clip(min=1e-6), mixes[:, -N_AXES:]
    axes = mixes.T @ variety / np.sqrt(powers)[:, None]
    return lambda rows: rows - (rows @ axes.T * (1 - 1 / np.sqrt(1 + powers))) @ axes


def _lengths(rows: np.ndarray, errors: np.ndarray | float, least: float) -> np.ndarray:
    squares = (rows**2).sum(axis=1)
    return np.sqrt(np.maximum(squares - errors, least * squares)) + 1e-9


def _cosines(seen: np.ndarray, wanted: np.ndarray, errors: np.ndarray | float) -> np.ndarray:
    return (seen * wanted).sum(axis=1) / _lengths(seen, errors, 0.25) / _lengths(wanted, 0, 1)


def _tops(values: np.ndarray, best: np.ndarray, quantile: float) -> np.ndarray:
    kinds, of_pool = np.unique(best, return_inverse=True)
    return np.array([np.quantile(values[best == kind], quantile) for kind in kinds])[of_pool]


def _anchors(cosines: np.ndarray, best: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    weights = sizes * (cosines >= _tops(cosines, best, 0.5))
    weights = weights * np.exp((cosines - np.quantile(cosines, 0.75)).clip(max=0) / 0.05)
    return weights / (np.bincount(best, weights)[best] + 20)
