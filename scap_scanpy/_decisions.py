"""`decisions` and `undo`."""

from __future__ import annotations

import numbers

import pandas as pd
from anndata import AnnData

from scap_scanpy._output.annotation import open_annotation, write_annotation
from scap_scanpy._output.decisions import CELLS, SPLIT, Decision
from scap_scanpy._output.prose import described
from scap_scanpy._output.record import read_record


def decisions(adata: AnnData, *, key: str = "scap") -> pd.DataFrame:
    """List what `assign` and `split` have decided, oldest first.

    Parameters
    ----------
    adata : AnnData or MuData
        Cells that `sc.tl.scap` has clustered, or a subset of them.
    key : str, default "scap"
        The `key_added` of that run.

    Returns
    -------
    DataFrame
        A row per decision, numbered from 0: its `action` ("rename", "merge", "assign" or "split"), the lists of
        `old_names` and `new_names`, `n_cells`, which counts its cells that are in `adata`, and a `description`.
    """
    rows = [
        (
            _action(one),
            list(dict.fromkeys(one.entry["old"])),
            list(dict.fromkeys(one.entry["new"])),
            int((one.covered & ~one.followed).sum()),
            described(one),
        )
        for one in read_record(adata, key).decisions
    ]
    columns = ["action", "old_names", "new_names", "n_cells", "description"]
    return pd.DataFrame(rows, pd.RangeIndex(len(rows), name="decision"), columns)


def undo(adata: AnnData, decision: int = -1, *, key: str = "scap") -> None:
    """Take back a decision. Its cells get the name that the last run and the other decisions give them.

    Parameters
    ----------
    adata : AnnData or MuData
        Cells that `sc.tl.scap` has clustered, or a subset of them.
    decision : int, default -1
        Its row in `decisions(adata)`; by default the last. Later decisions stay, also about the same cells.
    key : str, default "scap"
        The `key_added` of that run.
    """
    n_decisions = len(read_record(adata, key).decisions)
    if not n_decisions:
        raise ValueError(f"obs[{key!r}] has no decision to undo. `assign` and `split` make them.")
    is_number = isinstance(decision, numbers.Integral) and not isinstance(decision, bool)
    if not is_number or not -n_decisions <= decision < n_decisions:
        raise ValueError(
            f"`decision` is {decision!r}. Pass a row of `scap_scanpy.decisions(adata)`, from 0 to {n_decisions - 1}."
        )
    record = open_annotation(adata, key)
    kept = list(record.decisions)
    del kept[decision % n_decisions]
    write_annotation(adata, key, record, kept)


def _action(decision: Decision) -> str:
    if decision.action in (CELLS, SPLIT):
        return "assign" if decision.action == CELLS else "split"
    names = list(decision.entry["new"])
    return "merge" if any(decision.entry["joins"]) or len(set(names)) < len(names) else "rename"
