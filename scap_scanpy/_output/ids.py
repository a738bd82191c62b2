"""An id per cell that never changes, and the table that says what each id stands for.

An id names a group of the finest level. Its row holds the group's cluster, and the names that the run wrote for it.
"""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

ID_FORM = r"[0-9a-f]{8}-\d+"  # The run, and the group.
OF_TWO_RUNS = (
    "`adata` has cells from another run than the one in uns[{key!r}], as after a `concat` of two results. "
    "Run `sc.tl.scap` again, or read each part before joining them."
)


def id_key(key: str) -> str:
    return f"{key}_group_id"


def make_ids(groups: np.ndarray, fields: Mapping[str, Any], origin: np.ndarray) -> tuple[pd.Categorical, Any]:
    """Return each cell's id, and the table. `groups` numbers the groups, or is -1, and `fields` are per cell too.

    The ids start with a digest of the table and of `origin`, so that those of two runs differ.
    """
    some_cell = np.zeros(int(groups.max(initial=-1)) + 2, int)
    some_cell[groups] = np.arange(len(groups))
    table = {field: np.asarray(values[some_cell[:-1]]) for field, values in fields.items()}
    digest = hashlib.blake2b(ascii([values.tolist() for values in table.values()]).encode(), digest_size=4)
    digest.update(np.array([groups, origin], np.int32).tobytes())
    ids = np.array([f"{digest.hexdigest()}-{group}" for group in range(len(some_cell) - 1)], object)
    return pd.Categorical.from_codes(groups, pd.Index(ids)), {"id": ids, **table}


def as_text(column: Any) -> np.ndarray:
    """Return each cell's name as text, or "" where it has none."""
    column = pd.Categorical(column)
    return np.array([*map(str, column.categories), ""], object)[column.codes]


def looked_up(names: np.ndarray, table: Mapping[str, str]) -> np.ndarray:
    """Return each name's entry in `table`, or ""."""
    codes, distinct = pd.factorize(names)
    return np.array([table.get(name, "") for name in distinct], object)[codes]
