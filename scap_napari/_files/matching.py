"""Which object each row of a file describes, and whether the file belongs to these objects at all."""

import re
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from sklearn.linear_model import LinearRegression

from scap_napari._clustering.snapshot import Snapshot
from scap_napari._files.bookkeeping import AXIS, PIXELS, ROW, is_our_export
from scap_napari._files.roles import SET_ASIDE, Columns
from scap_napari._files.spreadsheet import UNNAMED
from scap_napari._layers import keys as keying
from scap_napari._layers.census import Census, Places
from scap_napari._layers.columns import ASSIGNED, FEATURE, IGNORE, as_numbers, describes_objects, text_column
from scap_napari._layers.keys import FRAME, NO_OBJECT, find_rows, ids_of, is_framed, make_keys, whole_numbers
from scap_napari._layers.objects import spacing_of, to_data
from scap_napari._layers.sight import match
from scap_napari._layers.wording import counted, listed, warn
from scap_napari._measure.regions import columns_like_ours

MIN_EVIDENCE = 10  # Rows. Fewer can be made to fit anything by a choice of unit.
OTHER_SIZE = 0.25  # In log size: more than two tools' outlines of one object differ by.
SAME_SIZE = 0.05  # The same for two counts of the same pixels, one of them rounded.
COORDINATE = 1e-3  # A column is a coordinate if the objects' places leave less than this share of its variance.
_ID = re.compile(r"(object|label|cell|nucleus|roi)?[\W_]?(id|n(umber|b|r|o))?", re.IGNORECASE)
_SIZE = re.compile(r"((.*: |(.*_)?AreaShape_)?(area|volume)( \S+\^\d)?|size in pixels|num_pixels)", re.IGNORECASE)


class Matcher:
    """Matches a file's rows to a layer's objects, and notes in `columns` what it went by."""

    def __init__(self, columns: Columns, snapshot: Snapshot, name: str) -> None:
        self._columns, self._snapshot, self._name, self._owner = columns, snapshot, name, snapshot.owner
        self._centres = list(columns.centres().values())
        for axis, column in columns.centres().items():
            columns.take(axis, column)

    def match(self, loaded: pd.DataFrame) -> tuple[pd.DataFrame, pd.MultiIndex]:
        """Return the rows that describe the layer's objects, and their keys."""
        loaded, keys = self._to_rows(loaded) if self._snapshot.pixels is None else self._to_labels(loaded)
        if len(loaded) >= 2 * MIN_EVIDENCE and not is_our_export(loaded):
            self._notice_copies(loaded, keys)
        return loaded.reset_index(drop=True), keys

    def _to_labels(self, loaded: pd.DataFrame) -> tuple[pd.DataFrame, pd.MultiIndex]:
        snapshot, name = self._snapshot, self._name
        loaded = self._with_frames(self._with_stated_ids(loaded))
        framed = snapshot.ndim > 2 and FRAME in loaded
        if not framed:
            loaded = self._one_image(loaded)
        if stated := [column for column in keying.key_columns(loaded, snapshot.ndim) if column != FRAME]:
            keys = keying.label_keys(loaded, snapshot.ndim, lambda: ids_of(snapshot.census(False).keys), f"'{name}'")
            self._columns.take("id", *keying.id_columns(loaded, keys))
            if not snapshot.is_worth_reading:
                warn(f"'{name}' was matched by its ids alone: {self._owner} is too large to be read for a check.")
                return loaded, keys
        else:
            frames = loaded[FRAME] if framed else keying.ANY_FRAME
            guess = self._likely_ids(loaded, frames)
            keys = make_keys(np.zeros(len(loaded)) if guess is None else loaded[guess].fillna(NO_OBJECT), frames)
        census = snapshot.census(is_framed(keys))
        rows = self._by_place(loaded, keys, census)
        if (rows >= 0).any():
            by_id = find_rows(census.keys, keys)
            renumbered = (rows >= 0) & (rows != by_id)
            if stated and renumbered.any():
                warn(
                    f"In {counted(renumbered.sum(), 'row')} of '{name}' the id is not that of the object at the "
                    f"row's place in {self._owner}. The places were trusted."
                )
            # A row with no object at its place goes by its id, if the other rows show that the ids can be trusted.
            trusted = 2 * renumbered.sum() < (rows >= 0).sum() if stated else (by_id >= 0) & ~renumbered.any()
            unchecked = loaded[self._centres].isna().any(axis=1).to_numpy() | (not is_our_export(loaded))
            keep = (rows >= 0) | (trusted & ((by_id < 0) | (unchecked & ~np.isin(by_id, rows))))
            keys = make_keys(np.where(rows >= 0, ids_of(census.keys)[rows], ids_of(keys)), keying.frames_of(keys))
            self._report_skipped(loaded[~keep & ~(bool(stated) & (ids_of(keys) == NO_OBJECT))])
            loaded, keys = loaded[keep], keys[keep]
        else:
            self._refuse_places(loaded)
            if not stated and guess is None:
                raise ValueError(
                    f"'{name}' has no 'index' or 'label' column of whole numbers, and no centroids, so its rows cannot "
                    f"be matched to objects. Its columns are: {listed(loaded)}. Say which holds the ids (`roles`)."
                )
            if not stated:
                self._columns.take("id", guess)
                if guess == UNNAMED and not _size_columns(loaded):
                    warn(f"'{name}' has no centroids or areas, so nothing confirms that its row numbers are ids.")
        self._check_ids(keys, census)
        self._check_sizes(loaded, keys, census)
        return loaded, keys

    def _to_rows(self, loaded: pd.DataFrame) -> tuple[pd.DataFrame, pd.MultiIndex]:
        name, count, n_axes = self._name, len(self._snapshot.positions), self._snapshot.ndim
        if ROW in loaded and f"{AXIS}0" not in loaded:
            self._centres = []  # An export of the first release. Its other columns need not be places in this layer.
        frames = self._columns.frames()
        if frames and self._centres and len(self._centres) - self._columns.is_flat() < n_axes:
            self._columns.take("frame", frames[0])
            loaded = loaded.assign(**{f"{AXIS}0": frames[1]})
            self._centres = [f"{AXIS}0", *self._centres[1 - n_axes :]]
        if not frames or self._columns.roles.get(self._columns.image()) != "frame":
            loaded = self._one_image(loaded)
        stated = self._stated_rows(loaded)
        keys = make_keys(np.zeros(len(loaded)) if stated is None else stated + 1)
        rows = self._by_place(loaded, keys, self._snapshot.places())
        if (rows < 0).all():
            self._refuse_places(loaded)
            if len(loaded) != count and (ROW in loaded or stated is None):
                raise ValueError(
                    f"'{name}' has {counted(len(loaded), 'row')}, but {self._owner} has {counted(count, 'object')}. "
                    "Load the table into the layer that it was exported from, with all of its rows."
                )
            if stated is None and ROW in loaded:
                raise ValueError(f"'{ROW}' in '{name}' must hold each of 0 to {count - 1} once. Export it again.")
            if stated is None:
                warn(
                    f"'{name}' has no positions, and no ids that {self._owner} has, so rows were taken in their order. "
                    "If it was ever sorted that is wrong: say which columns are x and y (`roles`)."
                )
            rows = np.arange(count) if stated is None else stated
        elif stated is not None and len(loaded) == count:  # Some may have been dragged.
            rows = np.where((rows < 0) & ~np.isin(stated, rows), stated, rows)
        self._report_skipped(loaded[rows < 0])
        return loaded[rows >= 0], make_keys(rows[rows >= 0] + 1)

    def _with_stated_ids(self, loaded: pd.DataFrame) -> pd.DataFrame:
        """A Labels layer knows its ids and frames by their columns' names. Make those say what the person has."""
        columns, chosen = self._columns, self._columns.choose("id", [])
        if chosen is not None and whole_numbers(loaded[chosen]) is None:
            raise ValueError(f"`roles` takes '{chosen}' as id, but it does not hold whole numbers. Choose another.")
        for name in keying.key_columns(loaded, self._snapshot.ndim):
            usual = "frame" if str(name).lower() not in keying.ID_NAMES else "id"
            if columns.stated.get(name, usual if chosen is None or usual == "frame" else IGNORE) != usual:
                loaded = loaded.rename(columns={name: f"{name}{SET_ASIDE}"})
        return (
            loaded if chosen is None or chosen in keying.key_columns(loaded, 2) else loaded.assign(index=loaded[chosen])
        )

    def _likely_ids(self, loaded: pd.DataFrame, frames: Any) -> Hashable | None:
        """Return the column of distinct whole numbers that are most often ids in the image, whatever its name."""
        present, ranks = ids_of(self._snapshot.census(False).keys), {}
        for name in loaded:
            ids, named = whole_numbers(loaded[name]), bool(_ID.fullmatch(str(name)))
            if ids is not None and ids.min() > 0 and not make_keys(ids, frames).has_duplicates:
                share = np.isin(ids, present).mean()
                if named or (share == 1 and len(ids) >= max(MIN_EVIDENCE, len(present) / 2)):
                    ranks[name] = (name != UNNAMED and share > 0.5, share, named)
        return self._columns.choose("id", sorted(ranks, key=ranks.__getitem__, reverse=True))

    def _stated_rows(self, loaded: pd.DataFrame) -> np.ndarray | None:
        """Return the layer's row for each of the file's, by our row numbers or by ids that both tables have."""
        old = self._snapshot.features.assign(**{ROW: np.arange(len(self._snapshot.features))})
        guesses = [name for name in loaded if str(name).lower() == "index" or _ID.fullmatch(str(name))]
        numbered = [name for name in guesses if name in old and whole_numbers(loaded[name]) is not None]
        column = ROW if ROW in loaded else self._columns.choose("id", numbered)
        if column in old:
            theirs, ours = whole_numbers(loaded[column]), whole_numbers(old[column])
            if theirs is not None and ours is not None and pd.Index(theirs).is_unique and pd.Index(ours).is_unique:
                rows = pd.Index(ours).get_indexer(theirs)
                if (rows >= 0).all() or (column != ROW and (rows >= 0).any()):
                    self._columns.take("id", column)
                    return rows
        return None

    def _with_frames(self, loaded: pd.DataFrame) -> pd.DataFrame:
        """Give the table of a time-lapse a `frame` column that counts from 0."""
        snapshot, columns = self._snapshot, self._columns
        if snapshot.ndim == 2 or not (found := columns.frames(snapshot.pixels.shape[0])):
            return loaded
        column, frames = found
        repeats = any(loaded[name].duplicated().any() for name in keying.key_columns(loaded, 2))
        is_time = (snapshot.time_lapse or repeats or columns.is_flat()) and len(set(frames)) > 1
        is_time = (is_time or column == FRAME) and (repeats or not is_our_export(loaded))
        if frames.max() >= snapshot.pixels.shape[0] or not (is_time or column in columns.stated):
            columns.take("frame", FRAME if FRAME in loaded else None)
            return loaded
        columns.take("frame", column)
        return loaded.assign(**{FRAME: frames})

    def _one_image(self, loaded: pd.DataFrame) -> pd.DataFrame:
        """From a table of many images, take the rows that lie on this layer's objects, or have just their ids."""
        column = self._columns.image()
        if column is None or is_our_export(loaded) or loaded[column].nunique() < 2:
            return loaded
        self._columns.take("image", column)
        places, parts, scores = self._snapshot.places(), dict(list(loaded.groupby(column))), {}
        for image, part in parts.items():
            placed = (self._by_place(part, make_keys(np.zeros(len(part))), places) >= 0).sum()
            scores[image] = placed, any(set(part[name]) == set(ids_of(places.keys)) for name in part)
        best, second = sorted(scores, key=scores.__getitem__, reverse=True)[:2]
        found = f"'{self._name}' has rows for {len(parts)} images."
        if scores[best] == scores[second]:
            raise ValueError(
                f"{found} No centroids show which '{column}' is {self._owner}. Save its rows as a file of their own."
            )
        warn(f"{found} Those with {column} '{best}' fit {self._owner}, and were loaded.")
        return parts[best]

    def _by_place(self, loaded: pd.DataFrame, keys: pd.MultiIndex, places: Places) -> np.ndarray:
        """Return each row's object, or -1, in whichever unit places the most rows."""
        best = np.full(len(loaded), -1)
        if not self._centres or not len(places.keys):
            return best
        centres = loaded[self._centres].to_numpy(dtype=float)[:, is_framed(keys) - self._snapshot.ndim :]
        in_pixels = str(self._centres[-1]).startswith(AXIS)
        for reading in [centres] if in_pixels else _in_pixels(centres, places, self._snapshot.transform):
            rows = match(Places(keys, reading), places)
            best = rows if (rows >= 0).sum() > (best >= 0).sum() else best
            if (best >= 0).sum() == min(len(best), len(places.keys)):
                break
        return best

    def _refuse_places(self, loaded: pd.DataFrame) -> None:
        """Answer centres that place no row. Columns that only looked like a pair of x and y are passed over."""
        columns = self._centres
        if not columns or (describes_objects(columns[-1]) and columns[-1] not in self._columns.stated):
            self._columns.take(IGNORE, *columns)
            return
        problem = f"The places in '{self._name}' ({listed(columns)}) are not those of the objects in {self._owner}."
        if not is_our_export(loaded) or str(columns[-1]).startswith(AXIS) or self._snapshot.pixels is None:
            raise ValueError(
                f"{problem} Choose the layer that the table was made for, or set its `scale` to the table's pixel "
                "size. To match by ids alone, ignore those columns (`roles`) or delete them."
            )
        warn(f"{problem} Rows were matched by id: check that the table belongs to this layer.")

    def _notice_copies(self, loaded: pd.DataFrame, keys: pd.MultiIndex) -> None:
        """Find columns that repeat the objects' ids, or their places in another frame of reference, by their values."""
        if self._snapshot.pixels is not None and not self._snapshot.is_worth_reading:
            return
        places = self._snapshot.places(is_framed(keys))
        rows = find_rows(places.keys, keys)
        known = (rows >= 0) & np.isfinite(places.centres[rows]).all(axis=1)
        for name, role in self._columns.roles.items():
            values = as_numbers(loaded[name]) if name in loaded and name not in self._columns.stated else None
            if values is None or not known.any() or not np.isfinite(values).all() or not np.ptp(values):
                continue
            if role in (FEATURE, IGNORE) and (values == ids_of(keys)).mean() > 0.5:
                self._columns.take("id", name)
            elif role == FEATURE:
                centres, values = places.centres[rows[known]], values[known]
                if LinearRegression().fit(centres, values).score(centres, values) > 1 - COORDINATE:
                    self._columns.take(IGNORE, name)

    def _report_skipped(self, skipped: pd.DataFrame) -> None:
        if len(skipped):
            names = set(text_column(skipped, ASSIGNED)) - {""}
            named = f" Names that could not be placed: {listed(sorted(names))}." if names else ""
            rows = counted(len(skipped), "row")
            warn(f"Skipped {rows} of '{self._name}' with no object of {self._owner} at their place.{named}")

    def _check_ids(self, keys: pd.MultiIndex, census: Census) -> None:
        keys = keys[ids_of(keys) != NO_OBJECT]
        if len(absent := keys[find_rows(census.keys, keys) < 0]):
            found = f"'{self._name}' has {counted(len(absent), 'id')} that {self._owner} lacks, such as {absent[0][1]}."
            if len(absent) == len(keys):
                raise ValueError(f"{found} None matches: choose the layer that the table was made for.")
            warn(f"{found} Check that the table belongs to this layer.")

    def _check_sizes(self, loaded: pd.DataFrame, keys: pd.MultiIndex, census: Census) -> None:
        """Notice a table of another image whose ids, and even places, happen to fit."""
        sizes = np.append(census.sizes, np.nan)[find_rows(census.keys, keys)]
        gaps = {}
        for column in _size_columns(loaded):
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
        share = f"{differ.sum():,} of {len(differ):,} objects"
        found = f"{share} in {self._owner} have another size than '{self._name}' says."
        if ours and len(differ) >= MIN_EVIDENCE and np.median(unitless[column]) > OTHER_SIZE:
            raise ValueError(f"{found} It is the table of another image: choose the layer that it was exported from.")
        if differ.mean() > (0 if ours else 0.2):
            warn(f"{found} Unless they were edited or cropped since, the table belongs to another image.")


def _in_pixels(centres: np.ndarray, ours: Places, transform: np.ndarray) -> Iterator[np.ndarray]:
    """Read centres as pixels, as the layer's world units, and as an unknown unit such as another tool's microns."""
    n_axes = centres.shape[1]
    yield centres
    yield to_data(centres, transform[-n_axes - 1 :, -n_axes:])
    yield centres / spacing_of(transform)[-n_axes:]
    known, target = centres[np.isfinite(centres).all(axis=1)], ours.centres[:, -n_axes:]
    if len(known) >= MIN_EVIDENCE:
        with np.errstate(divide="ignore", invalid="ignore"):
            stretch = np.nan_to_num(target.std(axis=0) / known.std(axis=0), posinf=0)
            zoom = np.nan_to_num(target[:, -2:].max() / known[:, -2:].max(), posinf=0)
        yield (centres - known.mean(axis=0)) * stretch + target.mean(axis=0)  # Right if both have the same objects.
        yield centres * zoom  # Right if both have the farthest one.


def _size_columns(table: pd.DataFrame) -> list[Hashable]:
    """List the columns that may hold the objects' areas or volumes, in any unit."""
    if PIXELS in table:
        return [PIXELS]
    return [name for name in table if _SIZE.fullmatch(str(name)) and as_numbers(table[name]) is not None]
