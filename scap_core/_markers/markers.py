"""The public `Markers`."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.preprocessing import normalize

from scap_core._markers.gates import Gates
from scap_core._markers.lists import Lists
from scap_core._markers.scale import Scale, tissue_priors

MOST_POINTS = 15_000  # Of a sample on which all the features are read. More would not change the groups' means.


@dataclass(frozen=True, eq=False)
class Markers:
    """Types that are described by the features that mark them, such as genes or proteins. Pass it as `evidence`.

    SCAP first chooses which of the types are present, then lets each point pick among those, and calls new what fits
    none. The types may be a few, or a whole database.

    Attributes
    ----------
    values
        Points by features, dense or sparse. Counts must be normalised, with no logarithm. For a large table, a function
        of `(rows, columns)` that returns that part of it.
    features
        The name of each column.
    types
        From each type to its markers, and from each of those to 1 if the type has it, or -1 if it lacks it.
    parents
        From a type to its broader type, whose markers it inherits.
    tissues
        From a type to the tissues in which it lives. Types of one tissue speak for each other.
    unmeasured
        From a type to the number of its markers that are not among the features. The rest then count for less.
    level
        For counts, the mean value of all that was measured, markers or not. By default that of `values`.
    gates
        For a panel, `Gates.fit(values)` or gates from other points. The values may then be on any scale.
    weight
        How much the markers count where several sources differ. They are chosen for the data, so by default they lead.
    """

    values: Any = field(repr=False)
    features: Sequence[Any] = field(repr=False)
    types: Mapping[Any, Mapping[Any, int]] = field(repr=False)
    _: KW_ONLY
    parents: Mapping[Any, Any] = field(default_factory=dict, repr=False)
    tissues: Mapping[Any, Collection[Any]] = field(default_factory=dict, repr=False)
    unmeasured: Mapping[Any, int] = field(default_factory=dict, repr=False)
    level: float | None = None
    gates: Gates | None = None
    weight: float = 2.0

    def __post_init__(self) -> None:
        shape = (0, len(self.features)) if callable(self.values) else np.shape(self.values)
        n_gates = len(self.features) if self.gates is None else len(self.gates.negative)
        if len(shape) != 2 or not shape[1] == n_gates == len(self.features):
            raise ValueError(
                f"`features` has {len(self.features)} names, but `values` has the shape {shape}"
                f"{f', and `gates` has {n_gates} channels' if self.gates else ''}. Pass one name per column."
            )
        if not self.weight > 0 or not (self.level is None or self.level > 0):
            raise ValueError(f"`weight` is {self.weight} and `level` is {self.level}. Pass numbers above 0.")
        self._lists  # noqa: B018  Checks the types now.

    @property
    def names(self) -> list[Any]:
        """The types that can be told apart. Of several with the same markers, that is the broadest, or the first."""
        return list(self._lists.names)

    @property
    def signs(self) -> sp.csr_array:
        """`names` by features: 1 for present and -1 for absent, with what each type inherits."""
        return self._lists.signs.copy()

    def rate(self, groups: Any) -> tuple[np.ndarray, np.ndarray]:
        """Score any groups of the points, with no clustering. `groups` numbers them from 0, and -1 leaves a point out.

        Returns
        -------
        scores
            Groups by `names`. The higher, the better the type fits.
        ratings
            Groups by features, as in `Result.ratings`.
        """
        groups = np.asarray(groups)
        if groups.ndim != 1 or groups.dtype.kind not in "iu" or not (groups >= 0).any():
            raise ValueError("`groups` does not number the points' groups. Pass a whole number per point, from 0.")
        self._check_length(len(groups), "groups")
        rows, _ = sampled(groups)
        sizes = np.bincount(groups[groups >= 0])
        members = sp.csr_array((np.ones(len(rows), np.float32), (groups[rows], np.arange(len(rows)))))
        values = self._read(rows)
        means = (normalize(members, "l1") @ values).toarray()
        scale = self._scale(means, values)
        ratings = scale.ratings(means)
        scale = scale.damped(sizes).beside(ratings, sizes)
        scores = scale.scores(ratings)
        return scores * tissue_priors(self._lists, scores, sizes), ratings - scale.background

    @cached_property
    def _lists(self) -> Lists:
        return Lists.of(self.types, self.features, self.parents, self.tissues, self.unmeasured)

    def _check_length(self, n_points: int, argument: str) -> None:
        if not callable(self.values) and (n_rows := np.shape(self.values)[0]) != n_points:
            raise ValueError(
                f"`{argument}` does not fit: the markers' `values` have {n_rows} rows, for {n_points} points. "
                "Give one row per point."
            )

    def _read(self, rows: np.ndarray, columns: np.ndarray | None = None) -> sp.csr_array:
        """Return a part of the values. With gates, as ratings."""
        columns = np.arange(len(self.features)) if columns is None else columns
        if callable(self.values):
            part = self.values(rows, columns)
        elif sp.issparse(self.values):
            part = sp.csr_array(self.values)[rows][:, columns]
        else:
            part = np.asarray(self.values)[np.ix_(rows, columns)]
        part = sp.csr_array(part, dtype=np.float32)
        if not np.isfinite(part.data).all():
            raise ValueError("The markers' `values` hold NaN or infinite values. Fill them in, or drop those features.")
        if self.gates is not None:
            return sp.csr_array(self.gates._rated(part.toarray(), columns))
        if (part.data < 0).any():
            raise ValueError("The markers' `values` are negative in places, so they are no counts. Pass `gates`.")
        return part

    def _scale(self, means: np.ndarray, values: sp.csr_array) -> Scale:
        if self.gates is not None:
            return Scale.of_gates(self._lists)
        return Scale.of_counts(self._lists, means, self.level or float(values.mean()) or 1.0)


def sampled(groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return evenly spaced points of each group, ascending, and how many points each stands for."""
    points = np.flatnonzero(groups >= 0)
    points = points[np.argsort(groups[points], kind="stable")]
    sizes = np.bincount(groups[points])
    rank = np.arange(len(points)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    most = max(MOST_POINTS // len(sizes), 1) if len(points) > MOST_POINTS else len(points)
    points = np.sort(points[rank % np.repeat((sizes - 1) // most + 1, sizes) == 0])
    return points, (sizes / np.bincount(groups[points]).clip(min=1))[groups[points]]
