"""Everything that a call was given, checked. Without a given graph, exact copies of a row become one point."""

from __future__ import annotations

import secrets
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from scap_core._engine.clusters import best_of_each, membership, renumbered
from scap_core._input.batches import check_batches
from scap_core._input.hints import with_evidence, with_hints
from scap_core._input.labels import Hints, Known, check_labels, listed
from scap_core._input.matrices import check_graph, check_similarities
from scap_core._input.params import Params
from scap_core._problem.authority import features_beside
from scap_core._runtime.dask import worker_map
from scap_core._runtime.findings import Findings
from scap_core._runtime.limits import refuse_if_too_large
from scap_core._runtime.progress import Progress
from scap_core._runtime.threads import thread_map
from scap_core._similarity.features import Features, check_features

Piece = TypeVar("Piece")
Outcome = TypeVar("Outcome")

BYTES_PER_CLASS_SCORE = 24  # Naming holds a few dense tables at once, with a column per class...
MOST_NODES = 4000  # ...and a row per node of the tree, or with hints per point.


@dataclass(frozen=True)
class Problem:
    """The points are the user's rows `rows`. The user's row i is, or is a copy of, point `point_of_row[i]`."""

    params: Params
    features: Features | None
    matrix: Any  # the graph under "walk" and the similarities under "direct", if the user brought them
    known: Known
    rows: np.ndarray
    point_of_row: np.ndarray
    given_rows: np.ndarray  # per row of the user's, whether it came with a label
    batches: np.ndarray | None  # per point, if there are several
    findings: Findings  # what holds at every scale: about the input, the batches and the graph

    @property
    def n_points(self) -> int:
        return len(self.rows)

    @property
    def copies(self) -> np.ndarray:
        """How many of the user's rows each point stands for."""
        return np.bincount(self.point_of_row)

    def map(
        self, work: Callable[[Progress, Piece], Outcome], pieces: Iterable[Piece], progress: Progress
    ) -> list[Outcome]:
        """Do independent runs: on Dask's workers if the features live there, and otherwise on threads."""
        if self.features and self.features.is_lazy:
            return worker_map(lambda piece: work(Progress(), piece), pieces, progress)
        pieces = list(pieces)
        n = len(pieces)
        return thread_map(
            lambda k: work(progress.part(k / n, (k + 1) / n), pieces[k]), range(n), self.params.n_jobs, progress
        )


def check_problem(
    X: Any,
    graph: Any,
    labels: Any,
    hints: Any,
    evidence: Any,
    batches: Any,
    unlabeled: Any,
    params: Params,
    progress: Progress,
    warn: bool = True,
) -> Problem:
    for name, value in (("hints", hints), ("evidence", evidence), ("batches", batches)):
        if value is not None and params.affinity == "direct":
            raise ValueError(f"`{name}` is only used by affinity='walk'. Leave out one or the other.")
    if params.random_state is None:
        params = replace(params, random_state=secrets.randbits(31))
    findings = Findings(warn)
    features, matrix = _check_data(X, graph, params, findings, progress)
    n_rows = features.n_rows if features else matrix.shape[0]
    known = check_labels(labels, unlabeled, n_rows, findings, hints is not None or bool(evidence))
    if evidence is not None:
        known = with_evidence(known, evidence, findings)
    if hints is not None:
        known = with_hints(known, hints, listed(unlabeled), findings)
    if not params.discover and not known.n_classes:
        raise ValueError("`discover` is False, but no label is known. Pass `labels`, or leave `discover` on.")
    if params.affinity == "walk":
        remedy = f"It has {known.n_classes:,} classes: check that it holds classes, not a name or number per point."
        n_scored = n_rows if known.hints else min(n_rows, MOST_NODES)
        n_classes = known.n_classes - (len(known.markers.names) if known.markers else 0)  # Few of those are present.
        refuse_if_too_large("labels", BYTES_PER_CLASS_SCORE * n_scored * n_classes, remedy)
    everyone = np.arange(n_rows)
    batches = check_batches(batches, n_rows)
    problem = Problem(params, features, matrix, known, everyone, everyone, known.given, batches, findings)
    return _fold_copies(problem, features, progress) if features and matrix is None else problem


def _check_data(
    X: Any, graph: Any, params: Params, findings: Findings, progress: Progress
) -> tuple[Features | None, Any]:
    if graph is not None and params.affinity == "direct":
        raise ValueError(
            "`graph` is only used by affinity='walk'. Leave it out, or pass it as `X` with metric='precomputed'."
        )
    if X is None:
        if graph is None:
            raise TypeError("`X` is None. Pass a table of features, or a neighbour graph as `graph`.")
        return None, check_graph(graph, "graph", findings)
    if params.metric == "precomputed":
        if graph is not None:
            raise ValueError("`graph` is given, and metric='precomputed' makes `X` a graph too. Pass only one of them.")
        return None, check_graph(X, "X", findings) if params.affinity == "walk" else check_similarities(X, findings)
    features = check_features(X, params.metric, progress)
    if graph is None:
        return features, None
    graph = check_graph(graph, "graph", findings)
    if graph.shape[0] != features.n_rows:
        raise ValueError(f"`graph` has {graph.shape[0]} rows and `X` has {features.n_rows}. Pass the graph of `X`.")
    return features_beside(graph, features, findings), graph


def _fold_copies(problem: Problem, features: Features, progress: Progress) -> Problem:
    """Copies would pick each other and nobody else. A labelled copy stands for the rest, unless labels differ."""
    first, group = features.distinct(progress)
    known = problem.known
    if len(first) == features.n_rows:
        return problem
    if problem.batches is not None:
        group = np.unique(group.astype(np.int64) * len(group) + problem.batches, return_inverse=True)[1]
    codes = np.where(known.given, known.codes, known.codes[best_of_each(group, known.given)][group])
    labelled_group = np.unique(group.astype(np.int64) * (known.n_classes + 1) + codes + 1, return_inverse=True)[1]
    stand_in = best_of_each(labelled_group, known.given)[labelled_group]
    rows, point_of_row = np.unique(stand_in), renumbered(stand_in)
    known = replace(known, codes=known.codes[rows], hints=tuple(_folded(hints, point_of_row) for hints in known.hints))
    problem = replace(problem, batches=None if problem.batches is None else problem.batches[rows])
    return replace(problem, features=features.take(rows), known=known, rows=rows, point_of_row=point_of_row)


def _folded(hints: Hints, point_of_row: np.ndarray) -> Hints:
    """Give each point the mean hint of its copies."""
    members = membership(point_of_row, weights=np.isfinite(hints.table[:, 0]).astype(np.float32)).T
    with np.errstate(invalid="ignore"):
        return replace(hints, table=members @ np.nan_to_num(hints.table) / members.sum(axis=1)[:, None])
