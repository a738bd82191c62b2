"""How far labels reach along the graph, by random walks with restart on the metacells, and which labels are slips."""

from __future__ import annotations

import numpy as np

from scap_core._input.labels import UNKNOWN
from scap_core._labels.tables import has_entries
from scap_core._tree.metacells import Metacells

RESTART = 0.04  # Per step: walks of about 25 steps cross a cluster, and seldom leave it.
AT_HOME = 0.3  # A label lies among another class if that is this dense around it, against around its own labels...
OUTVOTED = 0.02  # ...and is a slip if its own class is this much thinner there.
MANY = 10  # A class with one or two labels may be a fine class inside another. It takes this many to outvote it.


class Walks:
    """Random walks with restart (personalised PageRank) on the graph of the metacells."""

    def __init__(self, metacells: Metacells) -> None:
        linked = metacells.linked
        self._is_linked = has_entries(metacells.graph)
        restarts = RESTART * metacells.volumes + 1e-12
        links = (1 - RESTART) * metacells.graph[linked][:, linked].toarray().astype(float)
        self._kernel = np.linalg.inv(np.diag(restarts[linked] + links.sum(axis=1)) - links)
        self.returns = 1 / restarts  # per metacell, the visits of a walk to its own start
        self.returns[linked] = np.diag(self._kernel)

    def visits(self, starts: np.ndarray, block: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return the visits per unit of volume of the walks that `starts` counts. Both are metacells by classes.

        The metacells are those of the `block`, which holds all linked ones in their order, or none.
        """
        visits = starts * self.returns[block, None]
        if (linked := self._is_linked[block]).any():
            visits[linked] = self._kernel @ starts[linked]
        return visits.clip(min=0)


def slips(walks: Walks, metacell_of: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Mark the labels that lie well inside another class. Each is judged by the walks from all the others."""
    marked = np.zeros(len(codes), bool)
    labelled = np.flatnonzero(codes != UNKNOWN)
    if not len(labelled):
        return marked
    own = codes[labelled]
    metacell = metacell_of[labelled]
    counts = np.bincount(own)
    starts = np.zeros((len(walks.returns), len(counts)))
    np.add.at(starts, (metacell, own), 1)
    visits = walks.visits(starts)

    support = (visits[metacell, own] - walks.returns[metacell]).clip(min=0)
    usual_support = np.bincount(own, support) / counts.clip(min=1)
    ranked = np.argsort(-visits / counts.clip(min=1), axis=1)
    first = ranked[metacell, 0]
    second = ranked[metacell, min(1, len(counts) - 1)]
    rival = np.where(first == own, second, first)
    against = visits[metacell, rival]

    among_rival = (rival != own) & (against > AT_HOME * usual_support[rival])
    rival_has_enough = counts[rival] > np.where(counts[own] > 2, 2, MANY - 1)
    outvoted = support / (counts[own] - 1).clip(min=1) < OUTVOTED * against / counts[rival].clip(min=1)
    marked[labelled] = among_rival & rival_has_enough & outvoted
    return marked
