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


def level_key(key: str, level: int) -> str:
    return f"{key}_level_{level}"


def level_columns(key: str, result: Result, cells: Cells) -> dict[str, pd.Categorical]:
    return {
        level_key(key, k + 1): cells.column(result.levels[:, k], cells.named(names))
        for k, names in enumerate(level_names(result))
    }


def levels_record(columns: Mapping[str, pd.Categorical], result: Result) -> dict[str, Any]:
    """A row per category of each column. By these a later run knows whether the columns are still as written."""
    counts = [column.value_counts() for column in columns.values()]
    return {
        "default": default_level(result) + 1,
        "level": np.repeat(np.arange(len(counts)) + 1, [len(one) for one in counts]),
        "name": np.array([name for one in counts for name in one.index], object),
        "size": np.concatenate([one.to_numpy(np.int64) for one in counts]),
    }


def written_levels(adata: AnnData, key: str) -> dict[str, int]:
    """Return the columns that the run under `key` wrote and that are still there, each with its level."""
    if not _has(adata.uns.get(key), "levels") or not _has(adata.uns[key], "format_version"):
        return {}
    columns = {level_key(key, level): level for level in np.unique(adata.uns[key]["levels"]["level"]).tolist()}
    return {  # A later run may have been given a level's name as its own key.
        name: level
        for name, level in columns.items()
        if name in adata.obs and not _has(adata.uns.get(name), "format_version")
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
    edited = [name for name, level in written.items() if _is_edited(adata.obs[name], adata.uns[key]["levels"], level)]
    moved = {}
    for name in edited:
        if name in columns:
            moved[name] = f"{name}_edited"
            while moved[name] in adata.obs:
                moved[name] += "_"
        place = f"as obs[{moved[name]!r}]" if name in moved else "where it is"
        warnings.warn(
            f"obs[{name!r}] was edited after the last run, so it is kept {place}. It is no level of the new clusters.",
            stacklevel=4,
        )
    return columns, [name for name in written if name not in columns and name not in edited], moved


def _is_edited(column: pd.Series, levels: Mapping[str, Any], level: int) -> bool:
    """A subset only lowers the counts. A new name, or cells moved to another, raises one."""
    rows = np.asarray(levels["level"]) == level
    sizes = dict(zip(np.asarray(levels["name"])[rows], np.asarray(levels["size"])[rows], strict=True))
    return any(count > sizes.get(name, 0) for name, count in column.value_counts().items())


def _has(entry: Any, field: str) -> bool:
    return isinstance(entry, Mapping) and field in entry
