"""Write what the decisions come to: the names, their colours and ontology terms, and each cell's confidence."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from anndata import AnnData

from scap_scanpy._input.lazy import load_tables
from scap_scanpy._output.colors import colors_in
from scap_scanpy._output.decisions import CELLS, RENAME, Decision, renaming, write_decisions
from scap_scanpy._output.history import run_of
from scap_scanpy._output.ids import as_text, id_key, looked_up
from scap_scanpy._output.probabilities import Probabilities, stored_probabilities
from scap_scanpy._output.record import Record, read_entry, read_record, term_key
from scap_scanpy._output.store import write_groups

NO_TERM = "unknown"  # As CELLxGENE's schema has it. It allows no missing value.


def open_annotation(adata: AnnData, key: str) -> Record:
    """Return the record, for a change to it. Edits that were made in `obs` by hand become its last decisions."""
    read_entry(adata, key)
    if adata.isbacked and adata.is_view:
        raise ValueError("`adata` is a view of a backed file, so a decision has no place. Pass `adata.to_memory()`.")
    load_tables(adata)
    record = read_record(adata, key)
    stored_probabilities(adata, key, record)
    edited = record.by_hand | edited_terms(adata, key, record)
    if not edited.any():
        return record
    names = as_text(record.column)
    terms = as_text(adata.obs.get(term_key(key), [""] * adata.n_obs))
    fields = {
        "old": record.history.names,
        "new": names,
        "known": record.is_type(names, record.history.names),
        "term": np.where(edited_terms(adata, key, record), terms, ""),
    }
    singly = record.by_hand & (record.moved | (names == ""))
    found = [(RENAME, edited & ~singly), (CELLS, singly)]
    edits = [renaming(action, run_of(record.entry), rows, True, **fields) for action, rows in found if rows.any()]
    return replace(record, decisions=[*record.decisions, *edits])


def edited_terms(adata: AnnData, key: str, record: Record) -> np.ndarray:
    """Mark the cells that were given an ontology term by hand."""
    if term_key(key) not in adata.obs:
        return np.zeros(adata.n_obs, bool)
    terms = as_text(adata.obs[term_key(key)])
    return np.asarray((terms != "") & (terms != NO_TERM) & (terms != looked_up(record.history.names, record.terms)))


def write_annotation(
    adata: AnnData, key: str, record: Record, decisions: Sequence[Decision], colors: Mapping[str, str] | None = None
) -> None:
    """Store `decisions` in place of those of `record`. `colors` are for names that have none in `adata`."""
    record = replace(record, decisions=decisions)
    record = replace(record, column=_column(record))
    probabilities = Probabilities(record, stored_probabilities(adata, key, record))
    confidence = _confidence(probabilities) if decisions else record.run_confidence
    colors = _colors(adata, key, record.column, colors or {})

    write_groups(adata, key, record.column, colors)  # This makes a view an AnnData of its own.
    adata.obs[f"{key}_confidence"] = confidence
    if adata.uns[key]["format_version"] != record.entry["format_version"]:
        adata.obs[id_key(key)] = pd.Categorical.from_codes(record.rows, pd.Index(record.entry["ids"]["id"]))
        adata.uns[key] = dict(record.entry)
    write_decisions(adata, key, decisions, record.run_confidence)
    write_terms(adata, key, record)


def write_terms(adata: AnnData, key: str, record: Record) -> None:
    """There is a column only if some name could have a term. A cell whose name has none gets `NO_TERM`."""
    if record.terms:
        terms = looked_up(record.history.names, record.terms)
        adata.obs[term_key(key)] = pd.Categorical(np.where(terms == "", NO_TERM, terms))
    elif term_key(key) in adata.obs:
        del adata.obs[term_key(key)]


def _column(record: Record) -> pd.Categorical:
    """A new name stands where its old one did. The names that stay keep their order, which may be the user's."""
    used = dict.fromkeys(name for name in pd.unique(record.history.names) if name)
    order = [name for name in dict.fromkeys([*record.history.order, *used]) if name in used]
    staying = dict.fromkeys(name for name in map(str, record.column.categories) if name in used)
    in_turn = iter(staying)
    categories = pd.Index([next(in_turn) if name in staying else name for name in order])
    return pd.Categorical.from_codes(categories.get_indexer(record.history.names), categories)


def _confidence(probabilities: Probabilities) -> np.ndarray:
    """Doubt between two clusters ends when they are merged. A cell that a person chose is certain."""
    record = probabilities.record
    of_cluster, of_name = probabilities.own()
    gain = np.where(record.moved | (of_cluster == 0), 1, of_name / of_cluster.clip(min=1e-30))
    confidence = (record.history.confidence * gain).clip(max=1)
    confidence[record.history.chosen | (np.isnan(confidence) & (record.history.last >= 0))] = 1
    return np.where(record.column.codes >= 0, confidence, np.nan)


def _colors(adata: AnnData, key: str, column: pd.Categorical, spare: Mapping[str, str]) -> dict[str, str]:
    """A name keeps its colour. A new one takes that of its cells' commonest old name, if it is free."""
    known = {**spare, **colors_in(adata, key)}
    colors: dict[str, str] = {}
    pairs = pd.DataFrame({"new": as_text(column), "old": as_text(adata.obs[key])}).value_counts().index
    for name, giver in [*zip(column.categories, column.categories, strict=True), *pairs]:
        if name and name not in colors and giver in known and known[giver] not in colors.values():
            colors[name] = known[giver]
    return colors
