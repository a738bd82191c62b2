"""The public `Result`, and how an `Answer` becomes one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from scap_core._engine.clusters import best_of_each, membership
from scap_core._input.params import Params
from scap_core._pickles import stamped, unstamped
from scap_core._problem.answer import Answer
from scap_core._problem.problem import Problem
from scap_core._problem.suggest import rank_for_labelling
from scap_core._runtime.findings import Finding
from scap_core._runtime.limits import refuse_if_too_large


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The clusters of one call.

    Attributes
    ----------
    labels
        Per point its cluster, 0 to K-1: known classes in their given order, then new clusters, largest first.
    names
        Per cluster its known label as given, or None for a new one.
    exemplars
        Per point the row that it chose, in its own cluster. For a label node that is the class's most similar member.
        Only a labelled point, or one with nobody to pick, has itself.
    representatives
        Per cluster the row that best stands for it.
    confidence
        Per point, 0 to 1. With known classes, about how often such an answer is right; for a labelled point, how far
        its surroundings agree with its label. With none, about how often the point keeps its cluster when a random four
        fifths of the points are clustered again. Under "direct", how far its nearest points and the runs agree.
    probabilities
        Points by clusters; rows sum to 1. `sparse_probabilities` is the same as a sparse array.
    levels
        Points by levels, broad to fine. Each level refines the one before, and one of them is `labels`. In the others,
        clusters are numbered by their parent, and then largest first. Under "direct" there is only one.
    support
        Per cluster, 0 to 1: how firmly the data set it apart from its nearest cluster. From 0.5 the split stands by
        default. Under "direct" it is the mean confidence of its points.
    given
        Per point, whether it came with a label.
    energy, converged, n_iter, penalty
        Of the one run of message passing that agrees best with `labels`. Under "walk" that is a run among the
        metacells, which knows no labels: they say nothing of how the points were named. Under "direct" it is a run of
        the vote, and `energy` is that of `exemplars` at `penalty`.
    params
        As resolved, so that they repeat the run.
    picks, pick_probabilities
        Under "direct" above zero temperature, each point's three likeliest exemplars (-1 where it has fewer) and their
        probabilities. Otherwise None.
    scan
        The scan behind the result, as `Scan.to_dict` gives it, or None if it needed none.
    findings
        What the call noticed, as a tuple with a `Finding` for each warning.
    ratings
        With `Markers`, clusters by their features, on the scale that chose the types: above 0 a cluster shows a
        feature, and up to 0 it does not. The most is 1. Otherwise None.
    """

    labels: np.ndarray
    names: list[Any]
    exemplars: np.ndarray
    representatives: np.ndarray
    confidence: np.ndarray
    sparse_probabilities: sp.csr_array
    levels: np.ndarray
    support: np.ndarray
    given: np.ndarray
    energy: float
    converged: bool
    n_iter: int
    penalty: float
    params: Params
    picks: np.ndarray | None
    pick_probabilities: np.ndarray | None
    scan: dict[str, Any] | None
    findings: tuple[Finding, ...] = ()
    ratings: np.ndarray | None = None
    _patches: np.ndarray = field(repr=False)

    @property
    def n_clusters(self) -> int:
        return len(self.names)

    @cached_property
    def probabilities(self) -> np.ndarray:
        refuse_if_too_large("probabilities", 4 * len(self.labels) * self.n_clusters, "Use `sparse_probabilities`.")
        return self.sparse_probabilities.toarray()

    @property
    def cluster_names(self) -> list[str]:
        """A distinct text per cluster. They are "0", "1", ... with no labels, or the known names, "new_0", ..."""
        return _as_text(self.names)

    def worth_labelling(self, n: int = 10) -> np.ndarray:
        """Return up to `n` unlabelled rows whose labels would teach the most, best first."""
        if isinstance(n, bool) or not isinstance(n, int | np.integer) or n < 0:
            raise ValueError(f"`n` is {n!r}. Pass a whole number of rows, 0 or more.")
        unnamed = self.representatives[[name is None for name in self.names]]
        return rank_for_labelling(self.labels, self.confidence, self.given, self._patches, unnamed, n)

    def __getstate__(self) -> dict[str, Any]:
        return stamped({one.name: getattr(self, one.name) for one in fields(self)})

    def __setstate__(self, state: dict[str, Any]) -> None:
        stored, version = unstamped(state)
        if version == 1:  # It has no tree.
            stored |= {"levels": stored["labels"][:, None].astype(np.int32)}
            stored |= {"support": np.full(len(stored["names"]), np.nan)}
        vars(self).update({"findings": (), "ratings": None} | stored)  # Before version 3 there were none.

    def __repr__(self) -> str:
        n_known = sum(name is not None for name in self.names)
        counts = f" ({n_known} known, {self.n_clusters - n_known} new)" if n_known else ""
        state = "converged" if self.converged else "did not converge"
        return f"<Result: {len(self.labels):,} points in {self.n_clusters:,} clusters{counts}, {state}>"


def make_result(problem: Problem, answer: Answer, scan: dict[str, Any] | None) -> Result:
    """Order the clusters, and give every copy of a row its point's answer."""
    points, rows, given = problem.point_of_row, problem.rows, problem.given_rows
    names = [*problem.known.names] if answer.classes is None else [problem.known.names[k] for k in answer.classes]
    n_known = len(names)
    sizes = np.bincount(answer.labels, problem.copies)
    first_points = best_of_each(answer.labels, np.zeros(problem.n_points))
    order = np.r_[:n_known, n_known + np.lexsort((first_points[n_known:], -sizes[n_known:]))]
    number = np.argsort(order)
    labels = number[answer.labels][points]
    probabilities = _led_by(answer.labels, answer.probabilities, problem.known.given)
    probabilities = sp.csr_array(
        (probabilities.data, number[probabilities.indices].astype(np.int32), probabilities.indptr), probabilities.shape
    )
    probabilities.sort_indices()
    support = answer.support
    if support is None:
        support = np.bincount(answer.labels, answer.confidence.clip(0, 1) * problem.copies) / sizes
    if (wanted := answer.params.n_clusters) not in (None, len(order)):
        outcome = f"the nearest count is {len(order)}: {_why_not(problem, len(order))}"
        problem.findings.add("n_clusters", f"`n_clusters` is {wanted}, but {outcome}", wanted=wanted, outcome=outcome)
    return Result(
        labels=labels,
        names=[*names, *[None] * (len(order) - n_known)],
        exemplars=_exemplar_rows(problem, answer.exemplars),
        representatives=rows[best_of_each(answer.labels, answer.centrality)[order]],
        confidence=answer.confidence.clip(0, 1).astype(float)[points],
        sparse_probabilities=probabilities if len(rows) == len(points) else probabilities[points],
        levels=_ordered_levels(answer, number, problem.copies)[points],
        support=support[order],
        given=given,
        energy=float(answer.run.energy),
        converged=bool(answer.run.converged),
        n_iter=answer.run.n_iter,
        penalty=float(answer.penalty),
        params=answer.params,
        picks=None if answer.picks is None else np.where(answer.picks < 0, -1, rows[answer.picks])[points],
        pick_probabilities=None if answer.pick_probabilities is None else answer.pick_probabilities[points],
        scan=scan,
        findings=problem.findings.found,
        ratings=None if answer.ratings is None else answer.ratings[order],
        _patches=answer.patches[points],
    )


def _ordered_levels(answer: Answer, number: np.ndarray, copies: np.ndarray) -> np.ndarray:
    levels = answer.labels[:, None].astype(np.int32) if answer.levels is None else answer.levels.copy()
    for k, level in enumerate(levels.T):
        sizes, parents = np.bincount(level, copies), np.zeros(level.max() + 1, int)
        if k:
            parents[level] = levels[:, k - 1]
        level[:] = (number if len(sizes) == len(number) else np.argsort(np.lexsort((-sizes, parents))))[level]
    return levels


def _led_by(labels: np.ndarray, probabilities: sp.csr_array, certain: np.ndarray) -> sp.csr_array:
    """Make each point's own cluster its likeliest, and a given label certain. Rows come out summing to 1."""
    row = np.repeat(np.arange(len(labels), dtype=np.int32), np.diff(probabilities.indptr))
    own = probabilities.indices == labels[row]
    values = np.where(certain[row], 0, probabilities.data).astype(np.float32)
    rival = np.zeros(len(labels), np.float32)
    np.maximum.at(rival, row[~own], values[~own])
    lacking = np.maximum(1.001 * rival + 1e-6 - np.bincount(row[own], values[own], len(labels)), 0)
    led = sp.csr_array((values, probabilities.indices, probabilities.indptr), probabilities.shape)
    led = led + membership(labels, led.shape[1], lacking.astype(np.float32))
    led.data /= np.repeat(led.sum(axis=1), np.diff(led.indptr))
    return led


def _exemplar_rows(problem: Problem, exemplars: np.ndarray) -> np.ndarray:
    """Copies choose as their point did. If that had nobody to pick, it picks one of them."""
    chosen = problem.rows[exemplars][problem.point_of_row]
    everyone = np.arange(len(chosen))
    copies = np.flatnonzero(chosen != everyone)
    alone = copies[exemplars[problem.point_of_row[copies]] == problem.point_of_row[copies]]
    chosen[chosen[alone]] = alone
    return np.where(problem.given_rows, everyone, chosen)


def _why_not(problem: Problem, found: int) -> str:
    wanted, n_known = problem.params.n_clusters or 0, problem.known.n_classes
    if wanted < n_known:
        return f"each of the {n_known} known names is a cluster."
    if not problem.params.discover:
        return "discover=False allows the known names only."
    if wanted < found:
        return "the data fall into separate groups with no link between them."
    return (
        f"{problem.n_points} distinct rows do not split further. Each picks another, so a new cluster needs "
        "at least two, and `min_cluster_size`; with labels it also needs a region that has none."
    )


def _as_text(names: Sequence[Any]) -> list[str]:
    known = [name for name in names if name is not None]
    taken: dict[str, None] = {}
    for name in known:
        text = str(name)
        while text in taken:
            text += "'"
        taken[text] = None
    candidates = (f"new_{k}" if known else str(k) for k in range(len(names)))
    return [*taken, *(text for text in candidates if text not in taken)][: len(names)]
