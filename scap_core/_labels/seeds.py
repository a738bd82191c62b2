"""The points from which each class spreads: its labels and hints, but for those that the others contradict."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from scap_core._labels.classes import RESTART, ClassScorer, far_visits
from scap_core._labels.hints import heed
from scap_core._problem.problem import Problem
from scap_core._runtime.progress import Progress
from scap_core._runtime.warn import warn
from scap_core._tree.layout import Layout
from scap_core._tree.metacells import Metacells

AT_HOME = 0.3  # A label lies among another class if that is this dense around it, against around its own labels...
OUTVOTED = 0.02  # ...and is contradicted if its own class is this much thinner there.
MANY = 10  # A class with one or two labels may be a fine kind inside another. It takes this many to outvote it.


@dataclass(frozen=True)
class Seeds:
    classes: np.ndarray  # those that have a label or a seed; `codes` and `weights` number them anew
    codes: np.ndarray  # per point the class that spreads from it, or -1
    weights: np.ndarray | None  # points by classes, from the hints


def seeds_of(problem: Problem, layout: Layout, scorer: ClassScorer, progress: Progress) -> Seeds:
    known, cells, tree = problem.known, layout.cells, layout.tree
    codes = np.where(contradicted(cells, known.codes), -1, known.codes)
    if known.hints is None:
        return Seeds(np.arange(known.n_classes), codes, None)
    clusters = tree.cut(np.flatnonzero(tree.evidence > 1))[cells.of_point]
    codes, weights = heed(known.hints, codes, clusters, scorer, problem.params.discover, progress)
    codes[contradicted(cells, codes) & ~known.given] = -1
    classes, numbers = np.unique(np.r_[-1, codes, known.codes], return_inverse=True)
    if len(classes) == 1:
        warn("`hints` fit no group of points, so all clusters are new. Check that they belong to these points.")
    return Seeds(classes[1:], numbers[1 : len(codes) + 1] - 1, weights[:, classes[1:]])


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
