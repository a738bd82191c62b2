"""The tree of a problem. The last one is kept, so that naming a few more points does not start from nothing."""

from __future__ import annotations

import hashlib
from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from scap_core._input.blocks import spans
from scap_core._input.params import Params
from scap_core._neighbors.graph import neighbor_graph
from scap_core._problem.problem import Problem
from scap_core._runtime.progress import Progress
from scap_core._tree.cluster_tree import ClusterTree

FEWEST_POINTS, MOST_POINTS = 10_000, 300_000  # Fewer take no time. More would hold on to too much memory.
SMALL_CLUSTERS = 6  # Neighbourhoods leave room for this many clusters, of this many points. Wider ones would tie them.

_last: dict[Hashable, ClusterTree] = {}


def tree_of(problem: Problem, progress: Progress) -> ClusterTree:
    params = _with_room_for_small_clusters(problem)
    key = _fingerprint(problem)
    if (tree := _last.get(key)) is not None:
        return tree
    graph = problem.matrix
    if key is not None:
        forget()
    if graph is None and problem.features:
        graph = neighbor_graph(problem.features, params, progress.part(0, 0.6, "finding neighbours"))
        progress = progress.part(0.6, 1)
    tree = ClusterTree.of(problem, graph, progress)
    if key is not None:
        forget()  # Another thread may have left one meanwhile.
        _last[key] = tree
    return tree


def forget() -> None:
    _last.clear()


def _with_room_for_small_clusters(problem: Problem) -> Params:
    """Return the parameters with which to build a graph. A count of neighbours other than the default was chosen."""
    wanted = problem.params.n_neighbors
    most = min(problem.n_points, max(SMALL_CLUSTERS, problem.n_points // SMALL_CLUSTERS))
    if problem.matrix is None and wanted > most and wanted != Params().n_neighbors:
        problem.findings.add(
            "fewer_neighbors",
            f"`n_neighbors` is {wanted}, but {most} are used: among {problem.n_points:,} distinct rows, wider "
            f"neighbourhoods would tie small clusters together. Pass at most {most}, or a graph of your own.",
        )
    return replace(problem.params, n_neighbors=min(wanted, max(2, most)))


def _fingerprint(problem: Problem) -> Hashable:
    """All that a tree depends on, by content. None if it is not to be kept: a given graph is the user's to change."""
    features = problem.features
    if not features or problem.matrix is not None or not FEWEST_POINTS <= problem.n_points <= MOST_POINTS:
        return None
    if not isinstance(table := features.table, np.ndarray):
        return None
    digest = hashlib.sha256(problem.point_of_row.tobytes())
    for span in spans(len(table), 2**12):
        digest.update(table[span].tobytes())
    params = replace(problem.params, resolution=None, discover=True, label_penalty=None)
    return digest.digest(), table.shape, table.dtype.str, params
