"""Put values that are keyed by obs name in the order of the cells."""

from __future__ import annotations

import warnings

import pandas as pd


def aligned(argument: str, table: pd.Series | pd.DataFrame, names: pd.Index) -> pd.Series | pd.DataFrame:
    """Return a row for each of `names`, empty where `table` has none.

    Rows for other cells are dropped. If some cells go without, the two may well be the same cells under other names,
    so that gets a warning.
    """
    if table.index.equals(names):
        return table
    by_order = "set_axis(adata.obs_names)" if isinstance(table, pd.DataFrame) else "to_numpy()"
    remedy = f"Key it by `adata.obs_names`, or pass `{argument}.{by_order}` if it is in the order of the cells."
    if not (table.index.is_unique and names.is_unique):
        raise ValueError(
            f"`{argument}` cannot be aligned, because its index or the obs names have duplicates. {remedy}"
        )
    found = table.index.isin(names)
    if len(table) and not found.any():
        raise ValueError(
            f"`{argument}` has none of the obs names: it has {table.index[0]!r}, and they look like {names[0]!r}. "
            f"{remedy}"
        )
    filled = pd.DataFrame(table).notna().any(axis=1).to_numpy()
    if found.sum() < len(names) and len(lost := table.index[filled & ~found]):
        warnings.warn(
            f"{len(lost)} of the {filled.sum()} entries of `{argument}` match no cell and are left out, such as "
            f"{lost[0]!r}. The obs names look like {names[0]!r}. Correct those names, or drop the entries.",
            stacklevel=4,
        )
    return table.reindex(names)
