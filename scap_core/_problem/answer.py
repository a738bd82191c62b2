"""What either affinity hands back, before it is put in the user's order."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from scap_core._engine.run import Run
from scap_core._input.params import Params

N_RANKED = 3  # A point's exemplar, and its second and third choice.


@dataclass(frozen=True)
class Answer:
    """Arrays are per point. Known classes keep their numbers, and new clusters follow in any order."""

    labels: np.ndarray
    exemplars: np.ndarray
    probabilities: sp.csr_array
    confidence: np.ndarray
    centrality: np.ndarray  # the highest in a cluster marks its representative
    patches: np.ndarray  # small groups of like points, so that one label serves each
    run: Run
    penalty: float
    params: Params
    picks: np.ndarray | None = None
    pick_probabilities: np.ndarray | None = None
    levels: np.ndarray | None = None  # points by nested partitions, of which `labels` is one
    support: np.ndarray | None = None  # per cluster
    classes: np.ndarray | None = None  # the known classes that have points, if a hinted one has none
    ratings: np.ndarray | None = None  # clusters by the markers' features


@dataclass(frozen=True)
class Level:
    """The clusters at one step of a scan, over items that stand for `weights` points each."""

    resolution: float
    labels: np.ndarray
    weights: np.ndarray
    n_clusters: int
