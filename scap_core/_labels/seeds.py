"""The points from which each class spreads: its labels, but for those that the other labels contradict."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from scap_core._labels.classes import RESTART, far_visits
from scap_core._tree.metacells import Metacells

AT_HOME = 0.3  # A label lies among another class if that is this dense around it, against around its own labels...
OUTVOTED = 0.02  # ...and is contradicted if its own class is this much thinner there.
MANY = 10  # A class with one or two labels may be a fine kind inside another. It takes this many to outvote it.


def contradicted(cells: Metacells, codes: np.ndarray) -> np.ndarray:
    """Mark the labels that lie well inside another class. Each is judged by walks from the others alone."""
    seeds = np.flatnonzero(codes >= 0)
    own, cell = codes[seeds], cells.of_point[seeds]
    counts, marked = np.bincount(own), np.zeros(len(codes), bool)
    if not len(seeds):
        return marked
    starts = sp.coo_array((np.ones(len(seeds)), (cell, own)), shape=(len(cells.sizes), len(counts)))
    reach, returns = far_visits(cells, starts.toarray(), RESTART)
    support = (reach[cell, own] - returns[cell]).clip(min=0)
    usual = np.bincount(own, support) / counts.clip(min=1)
    reach /= counts.clip(min=1)
    first, second = np.argsort(-reach, axis=1)[:, [0, min(1, len(counts) - 1)]][cell].T
    rival = np.where(first == own, second, first)
    against = reach[cell, rival]
    wrong = (against * counts[rival] > AT_HOME * usual[rival]) & (counts[rival] >= np.where(counts[own] > 2, 3, MANY))
    marked[seeds] = wrong & (rival != own) & (support / (counts[own] - 1).clip(min=1) < OUTVOTED * against)
    return marked
