"""Which object each row of a feature table describes.

An object's key is (frame, id). In a Labels layer the id is the pixel value, and the frame matters only in a
time-lapse whose table has a row per frame. In every other layer the id is the row's number, counted from 1.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from scap_napari._layers.columns import OURS, as_numbers

NO_OBJECT = 0  # The id of a background row, and of a row whose id is missing.
ANY_FRAME = -1
FRAME = "frame"
_OTHER_FRAME_NAMES = ("frame", "t", "time", "timepoint")

Key = tuple[int, int]


def make_keys(ids: ArrayLike, frames: ArrayLike = ANY_FRAME) -> pd.MultiIndex:
    ids = np.asarray(ids, dtype=np.int64)
    frames = np.broadcast_to(np.asarray(frames, dtype=np.int64), ids.shape)
    return pd.MultiIndex.from_arrays([frames, ids], names=["frame", "id"])


def row_keys(n_rows: int) -> pd.MultiIndex:
    """Return the keys of a layer that has one row per object, in order."""
    return make_keys(np.arange(1, n_rows + 1))


def ids_of(keys: pd.MultiIndex) -> np.ndarray:
    return keys.get_level_values(1).to_numpy()


def frames_of(keys: pd.MultiIndex) -> np.ndarray:
    return keys.get_level_values(0).to_numpy()


def is_framed(keys: pd.MultiIndex) -> bool:
    return bool((frames_of(keys) != ANY_FRAME).any())


def find_rows(keys: pd.MultiIndex, wanted: pd.MultiIndex) -> np.ndarray:
    """Return where each wanted key is in `keys`, or -1. If only one side has frames, ids alone decide."""
    if is_framed(keys) != is_framed(wanted):
        keys, wanted = make_keys(ids_of(keys)), make_keys(ids_of(wanted))
    rows = np.flatnonzero((ids_of(keys) != NO_OBJECT) & ~keys.duplicated())
    return np.append(rows, -1)[keys[rows].get_indexer(wanted)]


def key_columns(table: pd.DataFrame, ndim: int) -> tuple[Hashable | None, Hashable | None]:
    """Name the columns of a Labels table that hold the frame and the id, where it has them."""
    whole = {name: _whole_numbers(table[name]) for name in table if str(name).lower() in ("index", "label")}
    ids = {str(name).lower(): (name, values) for name, values in whole.items() if values is not None}
    if not ids:
        return None, None
    # napari reads `index`, but one that only counts the rows is what pandas' `reset_index` leaves behind.
    if "index" in ids and "label" in ids and np.array_equal(ids["index"][1], np.arange(len(table))):
        choices = [ids["label"], ids["index"]]
    else:
        choices = [ids.get("index") or ids["label"]]
    found = []
    for name, values in choices:
        frame = _frame_column(table, values) if ndim > 2 else None
        found.append((frame, name))
        if not len(_repeated(_keys_from(table, frame, name))):
            return frame, name
    return found[0]


def label_keys(table: pd.DataFrame, ndim: int, ids_in_image: Callable[[], np.ndarray], owner: str) -> pd.MultiIndex:
    """Return the key of each row of a Labels table. The image is read only if the table has no ids."""
    if not len(table):
        return make_keys([])
    frame, name = key_columns(table, ndim)
    if name is None:
        return make_keys(_ids_by_position(table, ids_in_image(), owner))
    keys = _keys_from(table, frame, name)
    if len(repeated := _repeated(keys)):
        raise ValueError(
            f"The table of {owner} has several rows for {name} {repeated[0][1]}, so they cannot be matched to "
            f"objects. Keep one row per object or, in a time-lapse, add a '{FRAME}' column."
        )
    return keys


def _keys_from(table: pd.DataFrame, frame: Hashable | None, name: Hashable) -> pd.MultiIndex:
    ids = _whole_numbers(table[name])
    frames = ANY_FRAME if frame is None else _whole_numbers(table[frame])
    assert ids is not None and frames is not None
    return make_keys(ids, frames)


def _repeated(keys: pd.MultiIndex) -> pd.MultiIndex:
    return keys[keys.duplicated() & (ids_of(keys) != NO_OBJECT)]


def _frame_column(table: pd.DataFrame, ids: np.ndarray) -> Hashable | None:
    """`frame` always numbers frames. A column like `time` may be anything, so it counts only if ids repeat."""
    names: list[Hashable] = [FRAME] if FRAME in table else []
    if len(_repeated(make_keys(ids))):
        names += [name for name in table if str(name).lower() in _OTHER_FRAME_NAMES]
    return next((name for name in names if _whole_numbers(table[name]) is not None), None)


def _whole_numbers(column: pd.Series) -> np.ndarray | None:
    values = as_numbers(column)
    if values is None:
        return None
    present = np.isfinite(values)
    if (values[present] % 1).any() or (len(values) and not present.any()):
        return None
    whole = np.full(len(values), NO_OBJECT, dtype=np.int64)
    whole[present] = column[present].to_numpy(dtype=np.int64)  # Not through floats, which round large ids.
    return whole


def _ids_by_position(table: pd.DataFrame, present: np.ndarray, owner: str) -> np.ndarray:
    """Match rows to ids in rising order, if the number of rows leaves only one way to do so."""
    n_rows, highest = len(table), int(present.max(initial=0))
    starts_empty = table.drop(columns=list(OURS), errors="ignore").iloc[0].isna().all()
    if n_rows == len(present):
        return present
    if n_rows == highest + 1:
        return np.arange(n_rows)
    if n_rows == len(present) + 1 and (starts_empty or n_rows != highest):
        return np.append(NO_OBJECT, present)
    if n_rows == highest and n_rows != len(present) + 1:
        return np.arange(1, n_rows + 1)
    raise ValueError(
        f"The table of {owner} has {n_rows:,} rows for {len(present):,} objects, and no column says which row is "
        "which object. Add an 'index' or 'label' column with the objects' ids."
    )
