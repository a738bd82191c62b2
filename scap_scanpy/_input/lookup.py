"""Find what an argument names in an AnnData, or say what is there."""

from __future__ import annotations

import difflib
import sys
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

LISTED = 30  # More names than this would bury the message.


def is_mudata(data: Any) -> bool:
    """Whoever has a MuData has imported mudata, so it need not be installed here."""
    return isinstance(data, getattr(sys.modules.get("mudata"), "MuData", ()))


def require_cells(adata: Any) -> None:
    if not (isinstance(adata, AnnData) or is_mudata(adata)):
        raise TypeError(f"`adata` is a {type(adata).__name__}. Pass the AnnData that `sc.tl.scap` has clustered.")


def is_record(entry: Any) -> bool:
    """Whether an entry of `uns` is the result of a run."""
    return isinstance(entry, Mapping) and {"format_version", "clusters", "representatives"} <= entry.keys()


def require(argument: str, name: Any, present: Iterable[Any], where: str) -> None:
    """Raise unless `name`, which the user passed as `argument`, is among those `present` in `where`."""
    present = list(present)
    if name in present:
        return
    close = difflib.get_close_matches(str(name), [str(other) for other in present], n=1)
    guess = "".join(f" Did you mean {other!r}?" for other in close)
    listed = ", ".join(map(repr, present[:LISTED])) + (", ..." if len(present) > LISTED else "")
    remedy = f"Pass one of: {listed}." if present else "There are none."
    raise ValueError(f"`{argument}` names {name!r}, which is not among {where}.{guess} {remedy}")


def rows_named(adata: AnnData, names: Any) -> np.ndarray:
    """Return the row of each stored obs name, or -1 for a cell that a subset has left out."""
    if not adata.obs_names.is_unique:
        raise ValueError(
            "`adata.obs_names` has duplicates, so the stored names do not tell cells apart. "
            "Call `adata.obs_names_make_unique()`, and run `sc.tl.scap` again."
        )
    return adata.obs_names.get_indexer(pd.Index(names, dtype=object))
