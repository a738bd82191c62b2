"""The paper's equations, slowly and plainly, with every message stored; and exact answers by enumeration.

`S` is rows by columns, with minus infinity for a forbidden pick. Columns beyond the last row are label nodes.
"""

import itertools

import numpy as np


class PlainMaxSum:
    def __init__(self, S, penalties):
        self.S, self.penalties = S, penalties
        self.requests = np.zeros(S.shape)

    def update(self, i):
        """Update row i, and return S(i,j) + a(j->i)."""
        from_others = np.maximum(0, np.delete(self.requests, i, axis=0)).sum(axis=0)
        scores = self.S[i] + np.minimum(0, -self.penalties + from_others)
        for j in np.flatnonzero(self.S[i] > -np.inf):
            self.requests[i, j] = self.S[i, j] - np.delete(scores, j).max(initial=-np.inf)
        return scores


class PlainSumProduct:
    def __init__(self, S, penalties, temperature):
        self.weights, self.cost = np.exp(S / temperature), np.expm1(penalties / temperature)
        self.not_B = np.ones(S.shape)  # 1 - B, which keeps its digits where B is nearly 1

    def update(self, i):
        """Update row i, and return P(i picks j)."""
        A = 1 / (1 + self.cost * np.delete(self.not_B, i, axis=0).prod(axis=0))
        picks = self.weights[i] * A
        for j in np.flatnonzero(picks):
            rivals = np.delete(picks, j).sum()
            self.not_B[i, j] = rivals / (self.weights[i, j] + rivals)
        return picks / (picks.sum() or 1)


def with_label_nodes(S, codes):
    """Return the unlabelled points' rows, over those points and then one node per class. -1 is no label."""
    S = np.where(np.eye(len(S), dtype=bool), -np.inf, S)[codes < 0]
    return np.column_stack([S[:, codes < 0], *(S[:, codes == code].max(axis=1) for code in range(codes.max() + 1))])


def energy(S, penalties, choices):
    return -S[np.arange(len(S)), choices].sum() + penalties[np.unique(choices)].sum()


def all_states(S, penalties):
    """Return every allowed set of choices, and the energy of each."""
    states = np.array(list(itertools.product(*(np.flatnonzero(row > -np.inf) for row in S))))
    picked = (states[:, :, None] == np.arange(S.shape[1])).any(axis=1)
    return states, picked @ penalties - S[np.arange(len(S)), states].sum(axis=1)


def exact_marginals(S, penalties, temperature):
    states, energies = all_states(S, penalties)
    weights = np.exp(-(energies - energies.min()) / temperature)
    return np.array([np.bincount(picks, weights, S.shape[1]) for picks in states.T]) / weights.sum()
