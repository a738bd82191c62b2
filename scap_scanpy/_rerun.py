"""What a new run owes to the one that it replaces: its decisions stay, and other work is set aside, with a warning.

The new run is not told of the decisions. So it can disagree with one, and `undo` can go back to what the run found.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from anndata import AnnData

from scap_core import Finding, Result
from scap_scanpy._input.cells import Cells, SomeCells
from scap_scanpy._input.groups import members
from scap_scanpy._input.lookup import is_record
from scap_scanpy._input.parents import ancestors
from scap_scanpy._output.annotation import edited_terms, write_annotation, write_terms
from scap_scanpy._output.colors import colors_in
from scap_scanpy._output.decisions import CELLS, Decision, write_decisions
from scap_scanpy._output.ids import as_text, id_key
from scap_scanpy._output.record import Record, free_name, read_record, term_key


@dataclass(frozen=True)
class Earlier:
    """What is under a key before a run writes to it."""

    record: Record | None = None  # with the decisions alone, and none of the cells that only followed them
    colors: dict[str, str] = field(default_factory=dict)
    at_risk: dict[str, str] = field(default_factory=dict)  # columns of `obs`, each with the text of its warning

    @classmethod
    def of(cls, adata: AnnData, key: str, cells: Cells) -> Earlier:
        if {id_key(key), f"{key}_exemplar"}.isdisjoint(adata.obs.columns) and not is_record(adata.uns.get(key)):
            return cls()
        in_place = isinstance(cells, SomeCells) and cells.key == key
        try:
            record = read_record(adata, key)
        except ValueError:
            why = "may hold your decisions or edits, but the record of them is lost, as after `concat`"
            at_risk = {key: _warning(key, why, "Pass that column as `labels` to keep its names.")}
            return cls(at_risk=at_risk | {term_key(key): _warning(term_key(key), "belongs to the old names", "")})
        if in_place and record.decisions:
            raise ValueError(
                f"`restrict_to` and `key_added` both name {key!r}, whose decisions would be lost. "
                "Use `scap_scanpy.split`, or pass another `key_added`."
            )
        at_risk = {}
        lasting = "Changes that you make with `scap_scanpy.assign` last through every run."
        if record.by_hand.any() and not in_place:
            at_risk[key] = _warning(key, "was edited by hand", lasting)
        elif isinstance(cells, SomeCells) and not in_place and _has_other_subclusters(record, cells):
            remedy = "`scap_scanpy.split` divides one cluster after another, in one column."
            at_risk[key] = _warning(key, "holds the subclusters of an earlier `restrict_to`", remedy)
        if record.terms and edited_terms(adata, key, record).any():
            at_risk[term_key(key)] = _warning(term_key(key), "was edited by hand", lasting)
        decisions = [decision.without_followers() for decision in record.decisions]
        return cls(replace(record, decisions=decisions), colors_in(adata, key) if decisions else {}, at_risk)

    def cluster_names(self, result: Result, cells: Cells) -> list[str]:
        """A number that a decision gave to some cells must not pass to an unrelated cluster of the new run."""
        names = list(result.cluster_names)
        if self.record is None:
            return names
        history, before = self.record.history, cells.rows_of(as_text(self.record.column))
        decided = set(history.names[history.last >= 0])
        open_clusters = {cluster for cluster, name in enumerate(result.names) if name is None}
        for name in sorted(decided.intersection(cells.named(names))):
            if (holder := cells.named(names).index(name)) not in open_clusters:
                continue
            counts = np.bincount(result.labels[before == name], minlength=len(names))
            if counts.any() and (heir := int(counts.argmax())) in open_clusters:
                names[holder], names[heir] = names[heir], names[holder]
                open_clusters.remove(heir)
            else:
                names[holder] = free_name(names[holder], {*names, *decided})
        return names

    def carried(self, result: Result, cells: Cells, label: Callable[[np.ndarray], Result]) -> list[Decision]:
        """Return the decisions, extended to the few cells that the new run puts into a decided cluster.

        Without that, each run would leave a rim of cells under the old name. `label` runs SCAP with these labels.
        """
        if self.record is None or not self.record.decisions:
            return []
        history, clusters = self.record.history, cells.spread(result.labels, -1)
        leads = (history.last >= 0) & ~history.chosen & (clusters >= 0)
        rows = np.flatnonzero(_joins(self.record, clusters, leads, _types(result, cells)))
        if not len(rows):
            return list(self.record.decisions)

        labels = np.full(len(clusters), -1)
        labels[leads], names = pd.factorize(history.names[leads])
        counts = (members(clusters[leads], result.n_clusters) @ members(labels[leads]).T).toarray()[clusters[rows]]
        shares = counts / counts.sum(axis=1, keepdims=True)
        if (shares.max(axis=1) < 1).any():  # The cluster has several decided names, as after a split.
            named = label(cells.rows_of(labels))
            likely = cells.spread_rows(named.sparse_probabilities)[rows].toarray()[:, np.argsort(named.names)]
            shares = likely * (counts > 0) + 1e-6 * shares
            shares /= shares.sum(axis=1, keepdims=True)
        leaders = np.empty(len(names), int)
        surest_last = np.flatnonzero(leads)[np.argsort(history.confidence[leads], kind="stable")]
        leaders[labels[surest_last]] = surest_last
        chosen, confidence = leaders[shares.argmax(axis=1)], shares.max(axis=1)
        return [
            decision if decision.action == CELLS else decision.with_followers(rows, chosen, confidence)
            for decision in self.record.decisions
        ]

    def disagreements(self, result: Result, cells: Cells, parents: dict[str, str]) -> list[Finding]:
        """Return a finding for each decided name whose cells the new run takes for a known type of another name."""
        if self.record is None or not self.record.decisions:
            return []
        history, types = self.record.history, _types(result, cells)
        parents = self.record.parents | parents
        known = {str(name) for name in result.names if name is not None}
        replaced = _replaced(self.record, types) & ~pd.Index(history.names).isin(known)
        disputed = (history.last >= 0) & (types != "") & (types != history.names) & ~replaced
        labelled = cells.spread(result.given, False)
        table = pd.DataFrame({"decision": history.last, "name": history.names, "type": types})
        n_decided, n_of_type = table.groupby(["decision", "name"]).size(), table["type"].value_counts()

        findings = []
        for (number, name, cell_type), group in table[disputed].groupby(list(table)):
            # A rim of cells changes sides in any two runs. That excuses no cell that was chosen or labelled.
            is_rim = len(group) <= min(n_decided[number, name], n_of_type[cell_type]) / 2
            by_cell = self.record.decisions[number].action == CELLS or labelled[group.index].any()
            if cell_type in ancestors(name, parents) or (is_rim and not by_cell):
                continue
            dispute = (
                f"{len(group):,} of the {n_decided[number, name]:,} cells that you named {name!r} for {cell_type!r}"
            )
            message = (
                f"This run disagrees with decision {number}: it takes {dispute}. They keep your name. "
                f"`scap_scanpy.undo(adata, {number})` takes the decision back."
            )
            details = {"decision": number, "dispute": f"The last run disagrees with a decision: it takes {dispute}."}
            findings.append(Finding("disagreement", message, group.index.to_numpy(), details))
        return findings

    def set_aside(self, adata: AnnData, key: str, writes_terms: bool) -> None:
        """Copy the columns that the run is about to overwrite."""
        at_risk = dict(self.at_risk)
        if writes_terms and not (self.record and self.record.terms):
            at_risk.setdefault(term_key(key), _warning(term_key(key), "was not written by SCAP", ""))
        for name, text in at_risk.items():
            if name not in adata.obs:
                continue
            aside = f"{name}_edited"
            while aside in adata.obs:
                aside += "_"
            warnings.warn(text.replace("{aside}", repr(aside)), stacklevel=3)
            adata.obs[aside] = adata.obs[name]
            if f"{name}_colors" in adata.uns:
                adata.uns[f"{aside}_colors"] = adata.uns[f"{name}_colors"]

    def restore(self, adata: AnnData, key: str, decisions: list[Decision], findings: list[Finding]) -> None:
        """Apply the decisions to the run that has just been stored, and write its terms.

        Each decision keeps what the run has against it, so that `undo` takes that away too.
        """
        for number, decision in enumerate(decisions):
            disputes = [one.details["dispute"] for one in findings if one.details.get("decision") == number]
            decisions[number] = replace(decision, entry={**decision.entry, "disputes": np.array(disputes, object)})
        record = read_record(adata, key)
        if decisions:
            write_annotation(adata, key, record, decisions, self.colors)
            return
        write_decisions(adata, key, [], record.run_confidence)
        had_terms = term_key(key) in self.at_risk or (self.record and self.record.terms)
        if record.terms or had_terms:  # Otherwise a column of that name is the user's.
            write_terms(adata, key, record)


def _warning(name: str, why: str, remedy: str) -> str:
    return f"obs[{name!r}] {why}. This run replaces it, so it is kept as obs[{{aside}}]. {remedy}".strip()


def _has_other_subclusters(record: Record, cells: SomeCells) -> bool:
    return "types" in record.entry and bool((np.delete(record.clusters, cells.rows) >= 0).any())


def _types(result: Result, cells: Cells) -> np.ndarray:
    """Return per cell the known type that the new run gives it, or ""."""
    names = ["" if known is None else name for name, known in zip(result.cluster_names, result.names, strict=True)]
    return np.array([*names, ""], object)[cells.spread(result.labels, -1)]


def _replaced(record: Record, types: np.ndarray) -> np.ndarray:
    """Mark the cells whose cluster had the name in `types` when a person renamed or split it."""
    replaced = np.zeros(len(types), bool)
    for decision in record.decisions:
        rows = decision.covered
        had_it = replaced[rows] | (decision.per_cell("old") == types[rows])
        replaced[rows] = had_it & (decision.action != CELLS)
    return replaced


def _joins(record: Record, clusters: np.ndarray, leads: np.ndarray, types: np.ndarray) -> np.ndarray:
    """Mark the undecided cells that came, without the bulk of their old cluster, into one that is mostly decided.

    New knowledge comes first: that cluster must be of no known type, or of the very type that the decision replaced.
    """
    history = record.history
    before = pd.Series(as_text(record.column))
    named = (before != "").to_numpy()
    votes = pd.Series(leads & ((types == "") | _replaced(record, types))).astype(float).where(named)
    is_decided = votes.groupby(clusters).transform("mean") > 0.5
    came_along = before.groupby([before, clusters]).transform("size") > before.groupby(before).transform("size") / 2
    is_loose = ~came_along | ~named | before.isin(set(history.names[leads]))
    return np.asarray(is_decided & is_loose & (history.last < 0) & (clusters >= 0))
