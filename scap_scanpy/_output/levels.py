"""The `obs` columns of the levels, and telling a run's own from the user's."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from scap_core import Result
from scap_scanpy._input.cells import Cells
from scap_scanpy._output.level_names import default_level, level_names
from scap_scanpy._output.record import level_key, read_record, written_levels


def level_columns(key: str, result: Result, clusters: list[str], cells: Cells) -> dict[str, pd.Categorical]:
    return {
        level_key(key, k + 1): cells.column(result.levels[:, k], cells.named(names))
        for k, names in enumerate(level_names(result, clusters))
    }


def levels_record(columns: Mapping[str, pd.Categorical], result: Result) -> dict[str, Any]:
    """A row per category of each column."""
    counts = [column.value_counts() for column in columns.values()]
    return {
        "default": default_level(result) + 1,
        "level": np.repeat(np.arange(len(counts)) + 1, [len(one) for one in counts]),
        "name": np.array([name for one in counts for name in one.index], object),
        "size": np.concatenate([one.to_numpy(np.int64) for one in counts]),
    }


def plan_levels(
    adata: AnnData, key: str, columns: dict[str, pd.Categorical]
) -> tuple[dict[str, pd.Categorical], list[str], dict[str, str]]:
    """Return the columns that may be written, the stale ones to remove, and new names for edited ones in the way."""
    written = written_levels(adata, key)
    if foreign := [name for name in columns if name in adata.obs and name not in written]:
        warnings.warn(
            f"No levels are stored, because `adata.obs` has {foreign}, and uns[{key!r}] does not list them as this "
            "key's. They stay as they are, and do not describe the new clusters. Rename or drop them, or pass another "
            "`key_added`, or levels=False.",
            stacklevel=4,
        )
        columns = {}
    edited = _edited_levels(adata, key, written)
    moved = {}
    for name in edited:
        if name in columns:
            moved[name] = f"{name}_edited"
            while moved[name] in adata.obs:
                moved[name] += "_"
        place = f"as obs[{moved[name]!r}]" if name in moved else "where it is"
        warnings.warn(
            f"obs[{name!r}] may hold your edits, so it is kept {place}. It is no level of the new clusters.",
            stacklevel=4,
        )
    return columns, [name for name in written if name not in columns and name not in edited], moved


def _edited_levels(adata: AnnData, key: str, written: dict[str, int]) -> list[str]:
    try:
        record = read_record(adata, key) if written else None
    except ValueError:  # Nothing tells what the last run wrote, so all of it is kept.
        record = None
    return [name for name, k in written.items() if not record or record.edited(adata.obs[name], f"level_{k}").any()]
