"""Which object each row of a feature table describes.

An object's key is (frame, id). In a Labels layer the id is the pixel value, and the frame matters only in a
time-lapse whose table has a row per frame. In every other layer the id is the row's number, counted from 1.
"""

from collections.abc import Callable, Hashable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from scap_napari._layers.columns import OURS, as_numbers

NO_OBJECT = 0  # The id of a background row, and of a row whose id is missing.
ANY_FRAME = -1
FRAME = "frame"
_OTHER_FRAME_NAMES = ("frame", "t", "time", "timepoint", "timestep")
ID_NAMES = ("label", "index", "labelimage_oid", "objectnumber")  # scikit-image, napari, ilastik, CellProfiler.

Key = tuple[int, int]


def make_keys(ids: ArrayLike, frames: ArrayLike = ANY_FRAME) -> pd.MultiIndex:
    ids = np.asarray(ids, dtype=np.int64)
    frames = np.broadcast_to(np.asarray(frames, dtype=np.int64), ids.shape)
    levels, codes = zip(_factorized(frames), _factorized(ids), strict=True)
    return pd.MultiIndex(levels, codes, names=["frame", "id"], verify_integrity=False)


def _factorized(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Keys are made at every refresh and mostly come in order, which spares the hashing of `from_arrays`."""
    if (values[1:] < values[:-1]).any():
        return np.unique(values, return_inverse=True)
    begins = np.r_[True, values[1:] != values[:-1]][: len(values)]
    return values[begins], np.cumsum(begins) - 1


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


def key_columns(table: pd.DataFrame, ndim: int) -> list[Hashable]:
    """Name the columns of a Labels table that may hold ids, the likeliest first, and then the one of frames."""
    frame = frame_column(table, ndim)
    return [*_id_candidates(table), *([] if frame is None else [frame])]


def id_columns(table: pd.DataFrame, keys: pd.MultiIndex) -> list[Hashable]:
    """Name the columns that do hold these rows' ids."""
    return [name for name, ids in _id_candidates(table).items() if np.array_equal(ids, ids_of(keys))]


def frame_column(table: pd.DataFrame, ndim: int) -> Hashable | None:
    """`frame` always numbers frames. A column like `time` may be anything, so it counts only if ids repeat."""
    if ndim <= 2 or not (candidates := _id_candidates(table)):
        return None
    names: list[Hashable] = [FRAME] if FRAME in table else []
    likeliest = candidates.get("index", next(iter(candidates.values())))
    if len(_repeated(make_keys(likeliest))):
        names += [name for name in table if str(name).lower() in _OTHER_FRAME_NAMES]
    return next((name for name in names if whole_numbers(table[name]) is not None), None)


def label_keys(table: pd.DataFrame, ndim: int, ids_in_image: Callable[[], np.ndarray], owner: str) -> pd.MultiIndex:
    """Return the key of each row of a Labels table. The image is read only if the table leaves doubt."""
    if not len(table):
        return make_keys([])
    if not (candidates := _id_candidates(table)):
        return make_keys(_ids_by_position(table, ids_in_image(), owner))
    frame = frame_column(table, ndim)
    frames = None if frame is None else whole_numbers(table[frame])
    options = {name: make_keys(ids, ANY_FRAME if frames is None else frames) for name, ids in candidates.items()}
    usable = [keys for keys in options.values() if not len(_repeated(keys))]
    if not usable:
        name, keys = next(iter(options.items()))
        raise ValueError(
            f"The table of {owner} has several rows for {name} {_repeated(keys)[0][1]}, so they cannot be matched to "
            f"objects. Keep one row per object or, in a time-lapse, add a '{FRAME}' column."
        )
    if all(np.array_equal(ids_of(keys), ids_of(usable[0])) for keys in usable):
        return usable[0]
    present = ids_in_image()
    return max(usable, key=lambda keys: np.isin(ids_of(keys), present).sum())


def _id_candidates(table: pd.DataFrame) -> dict[Hashable, np.ndarray]:
    names = [name for wanted in ID_NAMES for name in table if str(name).lower() == wanted]
    found = {name: ids for name in names if (ids := whole_numbers(table[name])) is not None}
    # An `index` of 0 where another column has an id is what pandas' `reset_index` leaves behind.
    if "index" in found and (found["index"] == 0).sum() == 1:
        others = [ids for name, ids in found.items() if name != "index"]
        if any(ids[found["index"] == 0].any() and (FRAME in table or pd.Index(ids).is_unique) for ids in others):
            del found["index"]
    return found


def _repeated(keys: pd.MultiIndex) -> pd.MultiIndex:
    return keys[keys.duplicated() & (ids_of(keys) != NO_OBJECT)]


def whole_numbers(column: pd.Series) -> np.ndarray | None:
    """Return a column as integers, `NO_OBJECT` where it is empty, or None if it holds anything else."""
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
