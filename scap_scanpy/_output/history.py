"""What a run and the decisions after it come to, when they are applied in order.

A split adds its parts to the run's clusters. All other decisions only change names.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from scap_scanpy._output.decisions import CELLS, RENAME, SPLIT, Decision


class Split(NamedTuple):
    decision: Decision
    clusters: np.ndarray  # per cell, its cluster before the split
    chosen: np.ndarray  # per cell, whether it was named by itself before the split
    sources: np.ndarray  # per earlier cluster, whether the split divides it


@dataclass
class History:
    # Per cell:
    names: np.ndarray  # its name, or ""
    clusters: np.ndarray  # its cluster, or -1
    confidence: np.ndarray  # that it is of that cluster
    last: np.ndarray  # the last decision about it, or -1
    chosen: np.ndarray  # whether it was named by itself, and not with its cluster
    # Per cluster:
    cluster_names: list[str]  # its name, as far as the decisions tell without its cells
    lasting: list[bool]  # whether that name means the same in every run, as a number does not
    order: list[str]  # of all the names that have been in use
    splits: list[Split] = field(default_factory=list)

    @classmethod
    def of(
        cls, entry: Mapping[str, Any], rows: np.ndarray, confidence: np.ndarray, decisions: Sequence[Decision]
    ) -> History:
        """`rows` has each cell's row of the table of ids, and `confidence` is that of the run."""
        history = cls(
            names=np.array([*entry["ids"]["name"], ""], object)[rows],
            clusters=np.append(entry["ids"]["cluster"], -1)[rows],
            confidence=np.array(confidence, float),
            last=np.full(len(rows), -1),
            chosen=np.zeros(len(rows), bool),
            cluster_names=list(entry["clusters"]),
            lasting=list(entry["known"]),
            order=list(dict.fromkeys(entry["ids"]["name"] if "types" in entry else entry["clusters"])),
        )
        for number, decision in enumerate(decisions):
            history._apply(decision, same_run=decision.entry["run"] == run_of(entry))
            history.last[decision.covered] = number
        return history

    def _apply(self, decision: Decision, same_run: bool) -> None:
        renamed = dict(zip(decision.entry["old"], decision.entry["new"], strict=True))
        meant = np.isin(self.cluster_names, list(renamed)) & (np.array(self.lasting) | same_run)
        if decision.action == RENAME:
            for cluster in np.flatnonzero(meant):
                self.cluster_names[cluster] = renamed[self.cluster_names[cluster]]
        elif decision.action == SPLIT:
            self._split(decision, meant)
        if decision.action != RENAME:
            self.chosen[decision.covered] = decision.action == CELLS
        self.names[decision.covered] = decision.per_cell("new")
        for old, new in zip(decision.entry["old"], decision.entry["new"], strict=True):
            if new not in self.order:
                in_place = decision.action != CELLS and old in self.order
                self.order.insert(self.order.index(old) if in_place else len(self.order), new)

    def _split(self, decision: Decision, meant: np.ndarray) -> None:
        """It divides the clusters of which it covers most cells. Of one that has no cells here, the name tells."""
        covered, n_before = decision.covered, len(self.cluster_names)
        counted = (self.clusters >= 0) & ~self.chosen
        sizes = np.bincount(self.clusters[counted], minlength=n_before)
        n_covered = np.bincount(self.clusters[counted & covered], minlength=n_before)
        sources = np.where(sizes > 0, n_covered > sizes / 2, meant)
        self.splits.append(Split(decision, self.clusters.copy(), self.chosen.copy(), sources))

        before = np.where(counted, np.nan_to_num(self.confidence, nan=1), 1)
        self.confidence[covered] = (before * decision.confidence)[covered]
        self.clusters[covered] = n_before + decision.outcomes[covered]
        self.cluster_names += list(decision.entry["new"])
        self.lasting += [True] * len(decision.entry["new"])


def run_of(entry: Mapping[str, Any]) -> str:
    """Return the part that all the ids of a run share."""
    return str(entry["ids"]["id"][0]).partition("-")[0]
