"""`assign`: rename or merge clusters, or name chosen cells."""

from __future__ import annotations

import numbers
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from scap_scanpy._input.chosen import chosen_cells
from scap_scanpy._input.lookup import require
from scap_scanpy._output.annotation import open_annotation, write_annotation
from scap_scanpy._output.decisions import CELLS, RENAME, renaming
from scap_scanpy._output.history import run_of
from scap_scanpy._output.ids import looked_up
from scap_scanpy._output.record import Record

FORMS = "Pass a dict from old names to new ones, such as {'new_0': 'pericyte'}, or one name together with `cells`."
TERM = re.compile(r"[A-Za-z]+:\w+")


def assign(
    adata: AnnData,
    names: Mapping[Any, Any] | pd.Series | str,
    *,
    cells: Any = None,
    terms: Mapping[str, str] | None = None,
    key: str = "scap",
) -> None:
    """Rename or merge clusters, or name chosen cells. The decision is stored by cell, and lasts through later runs.

    Parameters
    ----------
    adata : AnnData or MuData
        Cells that `sc.tl.scap` has clustered, or a subset of them.
    names : dict or str
        Each cluster's new name, such as {"new_0": "pericyte"}. Clusters that get one name are merged. With `cells`,
        the one name for those.
    cells : mask or list of obs names, optional
        The cells to name. Their confidence becomes 1.
    terms : dict, optional
        The Cell Ontology term of a new name, such as {"pericyte": "CL:0000669"}. By default a name has the term that
        the run's markers or reference give it, and otherwise none.
    key : str, default "scap"
        The `key_added` of that run.

    Returns
    -------
    None. It updates `obs["scap"]`, the confidence and the terms. `decisions` lists it, and `undo` takes it back.
    """
    record = open_annotation(adata, key)
    old = record.history.names
    if isinstance(names, Mapping | pd.Series):
        if cells is not None:
            raise TypeError(f"`names` renames whole clusters, so `cells` has no use. {FORMS}")
        renamed = _renamed(names, record, key)
        action, rows, new = RENAME, pd.Index(old).isin(list(renamed)), looked_up(old, renamed)
    elif cells is None or pd.api.types.is_list_like(names):
        raise TypeError(f"`names` is {names!r}" + ", but `cells` is not given" * (cells is None) + f". {FORMS}")
    else:
        action, rows, new = CELLS, chosen_cells(adata, cells), np.full(len(old), _name(names), object)
    given = _terms(terms, set(new[rows]))
    fields = {"old": old, "new": new, "known": record.is_type(new, old), "term": looked_up(new, record.terms | given)}
    decision = renaming(action, run_of(record.entry), rows, False, **fields)
    write_annotation(adata, key, record, [*record.decisions, decision])


def _renamed(names: Mapping[Any, Any] | pd.Series, record: Record, key: str) -> dict[str, str]:
    present = record.present
    renamed: dict[str, str] = {}
    for old, new in names.items():
        require("names", str(old), present, f"the clusters of obs[{key!r}] that have cells")
        if renamed.setdefault(str(old), _name(new)) != _name(new):
            raise ValueError(f"`names` gives {str(old)!r} two names. Give it one, or use `split` or `cells`.")
    if not renamed:
        raise ValueError(f"`names` is empty. {FORMS}")
    # Another run numbers its clusters anew, so a merger into a numbered one has to hold that one's cells too.
    return {name: name for name in renamed.values() if name in present and name not in record.known} | renamed


def _name(name: Any) -> str:
    if isinstance(name, bool) or not isinstance(name, str | numbers.Integral) or not str(name).strip():
        raise ValueError(f"`names` has {name!r} for a name. Pass text that is not empty, such as 'unknown'.")
    return str(name)


def _terms(terms: Any, names: set[str]) -> dict[str, str]:
    if terms is None:
        return {}
    if not isinstance(terms, Mapping):
        raise TypeError(f"`terms` is {terms!r}. Pass a dict, such as {{'pericyte': 'CL:0000669'}}.")
    for name, term in terms.items():
        require("terms", name, sorted(names), "the names that this call gives")
        if not (isinstance(term, str) and TERM.fullmatch(term)):
            raise ValueError(f"`terms` has {term!r} for {name!r}. Pass the id of a term, such as 'CL:0000669'.")
    return dict(terms)
