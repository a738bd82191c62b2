"""Which object each row of a file describes, and whether the file belongs to these objects at all."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from scap_napari._clustering.snapshot import Snapshot
from scap_napari._files.dialects import (
    AXIS,
    IMAGE_COLUMNS,
    PIXELS,
    ROW,
    centre_columns,
    frames_in,
    likely_ids,
    size_columns,
)
from scap_napari._layers.census import Census
from scap_napari._layers.columns import ASSIGNED, CLUSTER, as_numbers, counted, listed, text_column
from scap_napari._layers.keys import (
    ANY_FRAME,
    FRAME,
    ID_NAMES,
    NO_OBJECT,
    find_rows,
    frames_of,
    ids_of,
    is_framed,
    key_columns,
    label_keys,
    make_keys,
    row_keys,
    whole_numbers,
)
from scap_napari._layers.objects import spacing_of, to_data
from scap_napari._layers.places import Places, match, places_in
from scap_napari._measure.regions import columns_like_ours

MIN_EVIDENCE = 10  # Rows. Fewer can be made to fit anything by a choice of unit.
OTHER_SIZE = 0.25  # In log size: more than two tools' outlines of one object differ by.
SAME_SIZE = 0.05  # The same for two counts of the same pixels, one of them rounded.


def is_our_export(loaded: pd.DataFrame) -> bool:
    return CLUSTER in loaded or ASSIGNED in loaded


def match_rows(loaded: pd.DataFrame, snapshot: Snapshot, name: str) -> tuple[pd.DataFrame, pd.MultiIndex]:
    """Return the rows that describe the layer's objects, and their keys."""
    matcher = _match_to_labels if snapshot.pixels is not None else _match_to_rows
    loaded, keys = matcher(loaded, snapshot, name)
    return loaded.reset_index(drop=True), keys


def _match_to_labels(loaded: pd.DataFrame, snapshot: Snapshot, name: str) -> tuple[pd.DataFrame, pd.MultiIndex]:
    loaded = _with_frames(loaded, snapshot)
    framed = snapshot.ndim > 2 and FRAME in loaded
    if not framed:
        loaded = _one_image(loaded, snapshot, name)
    columns = centre_columns(loaded)
    if stated := [column for column in key_columns(loaded, snapshot.ndim) if column != FRAME]:
        keys = label_keys(loaded, snapshot.ndim, lambda: ids_of(snapshot.census(False).keys), f"'{name}'")
        if not snapshot.is_worth_reading:
            _warn(f"'{name}' was matched by its ids alone: {snapshot.owner} is too large to be read for a check.")
            return loaded, keys
    else:
        ids, frames = likely_ids(loaded), loaded[FRAME] if framed else ANY_FRAME
        keys = make_keys(np.zeros(len(loaded)) if ids is None else ids, frames)
        if not columns and (ids is None or keys.has_duplicates):
            raise ValueError(
                f"'{name}' has no 'index' or 'label' column of whole numbers, and no centroids, so its rows cannot "
                f"be matched to objects. Its columns are: {listed(loaded)}. Add the objects' ids or centroids."
            )
    census = snapshot.census(is_framed(keys))
    by_id = find_rows(census.keys, keys)
    rows = _by_place(loaded, keys, columns, places_in(census), snapshot)
    if (rows >= 0).any():
        renumbered = (rows >= 0) & (rows != by_id)
        if stated and renumbered.any():
            _warn(
                f"In {counted(int(renumbered.sum()), 'row')} of '{name}' the id is not that of the object at the "
                f"row's place in {snapshot.owner}. The places were trusted."
            )
        harmless = (by_id < 0) | (loaded[columns].isna().any(axis=1).to_numpy() & ~np.isin(by_id, rows))
        by_its_id = 2 * renumbered.sum() < (rows >= 0).sum() if stated else (by_id >= 0) & ~renumbered.any()
        keep = (rows >= 0) | (harmless & by_its_id)
        keys = make_keys(np.where(rows >= 0, ids_of(census.keys)[rows], ids_of(keys)), frames_of(keys))
        _report_skipped(loaded[~keep & ~(bool(stated) & (ids_of(keys) == NO_OBJECT))], snapshot, name)
        loaded, keys = loaded[keep], keys[keep]
    elif columns:
        _refuse_places(loaded, columns, snapshot, name)
    elif not stated and not size_columns(loaded):
        _warn(f"'{name}' has no centroids or areas, so nothing confirms that its row numbers are the objects' ids.")
    _check_ids(keys, census, snapshot, name)
    _check_sizes(loaded, keys, census, snapshot, name)
    return loaded, keys


def _match_to_rows(loaded: pd.DataFrame, snapshot: Snapshot, name: str) -> tuple[pd.DataFrame, pd.MultiIndex]:
    assert snapshot.positions is not None
    count = len(snapshot.positions)
    loaded = _one_image(loaded, snapshot, name)
    stated, columns = _stated_rows(loaded, snapshot), centre_columns(loaded)
    if ROW in loaded and not any(str(column).startswith(AXIS) for column in columns):
        columns = []  # An export of the first release. Its other columns need not be places in this layer.
    if 0 < len(columns) < snapshot.ndim and (frames := frames_in(loaded, None)):
        loaded, columns = loaded.assign(**{f"{AXIS}0": frames[1]}), [f"{AXIS}0", *columns]
    keys = make_keys(np.zeros(len(loaded)) if stated is None else stated + 1)
    rows = _by_place(loaded, keys, columns, Places(row_keys(count), snapshot.positions), snapshot)
    if (rows >= 0).any():
        if stated is not None and len(loaded) == count:  # Some may have been dragged.
            rows = np.where((rows < 0) & ~np.isin(stated, rows), stated, rows)
    elif columns:
        _refuse_places(loaded, columns, snapshot, name)
    elif len(loaded) != count and (ROW in loaded or stated is None):
        raise ValueError(
            f"'{name}' has {counted(len(loaded), 'row')}, but {snapshot.owner} has {counted(count, 'object')}. "
            "Load the table into the layer that it was exported from, with all of its rows."
        )
    elif stated is not None:
        rows = stated
    elif ROW in loaded:
        raise ValueError(f"The column '{ROW}' of '{name}' must hold each of 0 to {count - 1} once. Export it again.")
    else:
        rows = np.arange(count)
        _warn(
            f"'{name}' has no positions, and no ids that {snapshot.owner} has, so rows were taken in their order. "
            "If it was ever sorted that is wrong: add the columns 'x' and 'y', and load it again."
        )
    _report_skipped(loaded[rows < 0], snapshot, name)
    return loaded[rows >= 0], make_keys(rows[rows >= 0] + 1)


def _stated_rows(loaded: pd.DataFrame, snapshot: Snapshot) -> np.ndarray | None:
    """Return the layer's row for each of the file's, by our row numbers or by ids that both tables have."""
    old = snapshot.features.assign(**{ROW: np.arange(len(snapshot.features))})
    for column in [ROW] if ROW in loaded else [one for one in loaded if str(one).lower() in (*ID_NAMES, "id")]:
        theirs, ours = whole_numbers(loaded[column]), whole_numbers(old[column]) if column in old else None
        if theirs is not None and ours is not None and pd.Index(theirs).is_unique and pd.Index(ours).is_unique:
            rows = pd.Index(ours).get_indexer(theirs)
            if (rows >= 0).all() or (column != ROW and (rows >= 0).any()):
                return rows
    return None


def _with_frames(loaded: pd.DataFrame, snapshot: Snapshot) -> pd.DataFrame:
    """Give the table of a time-lapse a `frame` column that counts from 0."""
    if snapshot.ndim == 2 or not (found := frames_in(loaded, snapshot.pixels.shape[0])):
        return loaded
    column, frames = found
    ids = [column for column in key_columns(loaded, 2) if loaded[column].duplicated().any()]
    is_time = column == FRAME or ((snapshot.time_lapse or bool(ids)) and len(set(frames)) > 1)
    if not is_time or frames.max() >= snapshot.pixels.shape[0] or (is_our_export(loaded) and not ids):
        return loaded
    return loaded.assign(**{FRAME: frames})


def _one_image(loaded: pd.DataFrame, snapshot: Snapshot, name: str) -> pd.DataFrame:
    """From a table of many images, take the rows that lie on this layer's objects."""
    column = next((one for one in IMAGE_COLUMNS if one in loaded and loaded[one].nunique() > 1), None)
    if column is None or is_our_export(loaded):
        return loaded
    if snapshot.positions is None:
        places = places_in(snapshot.census(False))
    else:
        places = Places(row_keys(len(snapshot.positions)), snapshot.positions)
    parts, columns = dict(list(loaded.groupby(column))), centre_columns(loaded)
    scores = {
        image: (_by_place(part, make_keys(np.zeros(len(part))), columns, places, snapshot) >= 0).sum()
        for image, part in parts.items()
    }
    best, second = sorted(scores, key=scores.__getitem__, reverse=True)[:2]
    if scores[best] == scores[second]:
        raise ValueError(
            f"'{name}' has rows for {len(parts)} images under '{column}', and no centroids show which is "
            f"{snapshot.owner}. Save the rows of its image as a file of their own."
        )
    _warn(
        f"'{name}' has rows for {len(parts)} images. "
        f"Those with {column} '{best}' fit {snapshot.owner}, and were loaded."
    )
    return parts[best]


def _by_place(
    loaded: pd.DataFrame, keys: pd.MultiIndex, columns: list[Hashable], places: Places, snapshot: Snapshot
) -> np.ndarray:
    """Return each row's object, or -1, in whichever unit places the most rows."""
    best = np.full(len(loaded), -1)
    numbers = [as_numbers(loaded[column]) for column in columns]
    if not columns or not len(places.keys) or any(values is None for values in numbers):
        return best
    centres = np.column_stack([values for values in numbers if values is not None])
    theirs = Places(keys, centres[:, is_framed(keys) - snapshot.ndim :])
    for reading in [theirs.centres] if str(columns[-1]).startswith(AXIS) else _in_pixels(theirs, places, snapshot):
        rows = match(replace(theirs, centres=reading), places)
        best = rows if (rows >= 0).sum() > (best >= 0).sum() else best
        if (best >= 0).sum() == min(len(best), len(places.keys)):
            break
    return best


def _in_pixels(theirs: Places, ours: Places, snapshot: Snapshot) -> Iterator[np.ndarray]:
    """Read centres as pixels, as the layer's world units, and as an unknown unit such as another tool's microns."""
    centres, n_axes = theirs.centres, theirs.centres.shape[1]
    yield centres
    yield to_data(centres, snapshot.transform[-n_axes - 1 :, -n_axes:])
    yield centres / spacing_of(snapshot.transform)[-n_axes:]
    known, target = centres[np.isfinite(centres).all(axis=1)], ours.centres[:, -n_axes:]
    if len(known) >= MIN_EVIDENCE:
        with np.errstate(divide="ignore", invalid="ignore"):
            stretch = np.nan_to_num(target.std(axis=0) / known.std(axis=0), posinf=0)
            zoom = np.nan_to_num(target[:, -2:].max() / known[:, -2:].max(), posinf=0)
        yield (centres - known.mean(axis=0)) * stretch + target.mean(axis=0)  # Right if both have the same objects.
        yield centres * zoom  # Right if both have the farthest one.


def _refuse_places(loaded: pd.DataFrame, columns: list[Hashable], snapshot: Snapshot, name: str) -> None:
    problem = f"The places in '{name}' ({listed(columns)}) are not those of the objects in {snapshot.owner}."
    if not is_our_export(loaded) or str(columns[-1]).startswith(AXIS) or snapshot.pixels is None:
        raise ValueError(
            f"{problem} Choose the layer that the table was made for, or set its `scale` to the table's pixel size. "
            "To match by ids alone, delete those columns."
        )
    _warn(f"{problem} Rows were matched by id: check that the table belongs to this layer.")


def _report_skipped(skipped: pd.DataFrame, snapshot: Snapshot, name: str) -> None:
    if len(skipped):
        names = set(text_column(skipped, ASSIGNED)) - {""}
        named = f" Names that could not be placed: {listed(sorted(names))}." if names else ""
        _warn(
            f"Skipped {counted(len(skipped), 'row')} of '{name}' "
            f"with no object of {snapshot.owner} at their place.{named}"
        )


def _check_ids(keys: pd.MultiIndex, census: Census, snapshot: Snapshot, name: str) -> None:
    keys = keys[ids_of(keys) != NO_OBJECT]
    strangers = keys[find_rows(census.keys, keys) < 0]
    if len(strangers):
        found = f"'{name}' has {counted(len(strangers), 'id')} that {snapshot.owner} lacks, such as {strangers[0][1]}."
        if len(strangers) == len(keys):
            raise ValueError(f"{found} None matches: choose the layer that the table was made for.")
        _warn(f"{found} Check that the table belongs to this layer.")


def _check_sizes(loaded: pd.DataFrame, keys: pd.MultiIndex, census: Census, snapshot: Snapshot, name: str) -> None:
    """Notice a table of another image whose ids, and even places, happen to fit."""
    sizes = np.append(census.sizes, np.nan)[find_rows(census.keys, keys)]
    gaps = {}
    for column in size_columns(loaded):
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = np.log(np.asarray(as_numbers(loaded[column]), dtype=float) / sizes)
        ratios = ratios[np.isfinite(ratios)]
        if len(ratios) >= (1 if column == PIXELS else MIN_EVIDENCE):
            gaps[column] = ratios
    if not gaps:
        return
    unitless = {column: np.abs(ratios - np.median(ratios)) for column, ratios in gaps.items()}
    column = min(gaps, key=lambda one: unitless[one].mean())
    outlined = any(mark in str(column) for mark in ":^")  # QuPath measures polygons.
    differ = gaps[column] != 0 if column == PIXELS else unitless[column] > (OTHER_SIZE if outlined else SAME_SIZE)
    ours = column == PIXELS or (is_our_export(loaded) and bool(columns_like_ours(loaded)))
    found = f"{differ.sum():,} of {len(differ):,} objects in {snapshot.owner} have another size than '{name}' says."
    if ours and len(differ) >= MIN_EVIDENCE and np.median(unitless[column]) > OTHER_SIZE:
        raise ValueError(f"{found} It is the table of another image: choose the layer that it was exported from.")
    if differ.mean() > (0 if ours else 0.2):
        _warn(f"{found} Unless they were edited since, the table belongs to another image.")


def _warn(message: str) -> None:
    warnings.warn(message, UserWarning, stacklevel=2)
