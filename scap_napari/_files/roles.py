"""What each column of a loaded table is taken for. A person sees the guesses, and can correct them."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from scap_napari._files.bookkeeping import AXIS, is_bookkeeping, is_our_export
from scap_napari._files.spreadsheet import UNNAMED
from scap_napari._layers.columns import FEATURE, IGNORE, OURS, as_numbers, measurement_columns
from scap_napari._layers.keys import whole_numbers
from scap_napari._layers.known import known_names
from scap_napari._layers.wording import listed

ROLE_CHOICES = ("id", "x", "y", "z", "frame", "image", "label", FEATURE, IGNORE)
LOADED = "scap_loaded"  # The metadata key of the path and the roles of the last table that was loaded.
SET_ASIDE = " in file"  # Follows the name of a column such as `label` that a person says does not hold ids.

_FRAMES = ("frame", "t", "time", "timepoint", "timestep", "slice", "imagenumber")
_COUNTED_FROM_ONE = ("slice", "imagenumber")
_IMAGE = re.compile(r"image[\W_]?(n(umber|b|r|o)|name|id)?", re.IGNORECASE)
_LABEL = re.compile(r"(.*[\W_])?(label|class|classification|annotation|(cell|pheno)?type)", re.IGNORECASE)
_UNIT = r"([\W_]+(px|pixels?|[µμun]m|microns?)\W*)?"
# A pattern for each way to name a centre, the most exact first, and its names for the axes in napari's order.
_CENTRES = (
    (r"(centroid[-_]|axis-){}", "0123"),
    (r"Center of the object_{}", "210"),
    (r"(.*_)?(Location|AreaShape)_Center_{}", "zyx"),
    (r"(centroid|cent(er|re)|pos(ition)?)?[\W_]?{}" + _UNIT, "zyx"),
    (r"{}[\W_]?(centroid|cent(er|re)|pos(ition)?|m)", "zyx"),
    (r"(.*[\W_])?{}([\W_].*)?", "zyx"),
)


class Columns:
    """The roles of a table's columns. Those that a person has `stated` outrank every guess."""

    def __init__(self, table: pd.DataFrame, stated: Mapping[Hashable, str]) -> None:
        for name, role in stated.items():
            if name not in table:
                raise ValueError(f"`roles` names '{name}', which the file lacks. Its columns are: {listed(table)}.")
            if role not in ROLE_CHOICES:
                raise ValueError(f"`roles` has {role!r} for '{name}'. Choose among {listed(ROLE_CHOICES)}.")
            if role not in ("image", "label", IGNORE) and as_numbers(table[name]) is None:
                raise ValueError(f"`roles` takes '{name}' as {role}, but it holds text. Choose a column of numbers.")
        self.stated, self._table = stated, table
        features = measurement_columns([table if is_our_export(table) else table.dropna(axis=1, how="all")])
        own = [name for name in table if name not in OURS and (name == UNNAMED or not is_bookkeeping(name))]
        self.roles = {name: stated.get(name, FEATURE if name in features else IGNORE) for name in own}
        self.take("label", self.choose("label", filter(self._holds_some_labels, own)))

    def choose(self, role: str, guesses: Iterable[Hashable]) -> Hashable | None:
        """Return the column that was stated for a role, or else the first guess that was not stated otherwise."""
        stated = [name for name, its_role in self.stated.items() if its_role == role]
        return next(iter(stated + [name for name in guesses if name not in self.stated]), None)

    def take(self, role: str, *names: Hashable | None) -> None:
        self.roles |= {name: role for name in names if name in self.roles}

    def centres(self) -> dict[str, Hashable]:
        """Return the columns of the objects' centres by role, in the order of napari's axes."""
        table = self._table
        numeric = [name for name in table if table[name].notna().any() and as_numbers(table[name]) is not None]
        if ours := sorted(str(name) for name in table if str(name).startswith(AXIS)):
            return {name: name for name in ours} if set(ours) <= set(numeric) else {}
        guess = _centre_columns(numeric)
        chosen = {axis: self.choose(axis, [guess[axis]] if axis in guess else []) for axis in "zyx"}
        centres = {axis: name for axis, name in chosen.items() if name is not None}
        return centres if {"x", "y"} <= set(centres) else {}

    def frames(self, n_frames: int | None = None) -> tuple[Hashable, np.ndarray] | None:
        """Return the column that numbers frames, and those numbers counted from 0."""
        whole = {name: whole_numbers(self._table[name]) for name in self._table}
        guesses = [name for wanted in _FRAMES for name in whole if str(name).lower() == wanted]
        guesses += ["axis-0"] if "axis-3" in whole else []
        name = self.choose("frame", [name for name in guesses if whole[name] is not None])
        if (frames := whole.get(name)) is None:
            return None
        from_one = frames.min() > 0 and (str(name).lower() in _COUNTED_FROM_ONE or frames.max() == n_frames)
        return name, frames - from_one

    def image(self) -> Hashable | None:
        """Return the column that tells several images apart."""
        several = (name for name in self._table if _IMAGE.fullmatch(str(name)) and self._table[name].nunique() > 1)
        return self.choose("image", several)

    def is_flat(self) -> bool:
        """Say whether there is a z column with one value, as some tools write for a 2D image."""
        centres = self.centres()
        return "z" in centres and self._table[centres["z"]].nunique() == 1

    def _holds_some_labels(self, name: Hashable) -> bool:
        if not _LABEL.fullmatch(str(name)) or as_numbers(self._table[name]) is not None:
            return False
        named = known_names(self._table[[name]], name) != ""
        return bool(named.any() and not named.all())


def _centre_columns(names: list[Hashable]) -> dict[str, Hashable]:
    """Find columns whose names differ only in the axis."""
    for pattern, axes in _CENTRES:
        families: dict[tuple[str, str], dict[str, Hashable]] = defaultdict(dict)
        for name in names:
            if found := re.fullmatch(pattern.format(f"(?P<axis>[{axes}])"), str(name).lower(), re.IGNORECASE):
                start, end = found.span("axis")
                families[found.string[:start], found.string[end:]][found["axis"]] = name
        for family in families.values():
            if len(family) > 1:
                return dict(zip("xyz", (family[axis] for axis in reversed(axes) if axis in family), strict=False))
    return {}


def summary(path: str, roles: Mapping[Hashable, str], titles: Mapping[Hashable, str]) -> str:
    """Say in a line each which columns were taken as what."""
    groups = {"Id": ["id"], "Position": ["image", "frame", "z", "y", "x"], "Label": ["label"]}
    groups |= {"Features": [FEATURE], "Not used": [IGNORE]}
    found = {group: [name for role in own for name in roles if roles[name] == role] for group, own in groups.items()}
    lines = [f"{group}: {listed(titles.get(name, name) for name in names)}" for group, names in found.items()]
    return "\n".join([f"The columns of {Path(path).name}", *lines])
