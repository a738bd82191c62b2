"""The types' lists of markers as matrices: what each inherits, what each marker weighs, and where each type lives."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

MOST_TYPES = 10_000  # The largest databases have about 2,000.

Signed = dict[int, int]  # from a feature's column to 1 (present) or -1 (absent)


@dataclass(frozen=True)
class Lists:
    names: list[Any]
    signs: sp.csr_array  # types by features, with what is inherited
    weights: sp.csr_array  # the same, weighted
    tissues: sp.csr_array  # types by tissues. A type with an empty row lives anywhere.
    twins: dict[Any, Any]  # from each type that was left out to the one that has the same markers

    @classmethod
    def of(
        cls,
        types: Mapping[Any, Mapping[Any, int]],
        features: Sequence[Any],
        parents: Mapping[Any, Any],
        tissues: Mapping[Any, Collection[Any]],
        unmeasured: Mapping[Any, int],
    ) -> Lists:
        """A type inherits its ancestors' markers. Where it gives one of them the other sign, its own holds."""
        own = _by_column(types, features)
        lineages = {name: [name, *ancestors(name, parents)] for name in own}
        whole = {
            name: {column: sign for one in reversed(lineage) for column, sign in own.get(one, {}).items()}
            for name, lineage in lineages.items()
        }
        twins = _twins(whole, lineages)
        names = [name for name in own if name not in twins]
        signs = _matrix([whole[name] for name in names], len(features))
        n_lists = (_matrix([own[name] for name in names], len(features)) > 0).sum(axis=0)
        n_unmeasured = np.array([sum(unmeasured.get(one, 0) for one in lineages[name]) for name in names])

        numbers: dict[Any, int] = {}
        homes = [{numbers.setdefault(one, len(numbers)): 1 for one in sorted(tissues.get(name, ()))} for name in names]
        return cls(names, signs, _weights(signs, n_lists, n_unmeasured), _matrix(homes, len(numbers)), twins)


def ancestors(name: Any, parents: Mapping[Any, Any]) -> list[Any]:
    """Return the parent of a type, then its parent, and so on."""
    found: list[Any] = []
    while name in parents:
        name = parents[name]
        if name in found:
            raise ValueError(f"`parents` goes in a circle through {name!r}. Remove one of those links.")
        found.append(name)
    return found


def _by_column(types: Mapping[Any, Mapping[Any, int]], features: Sequence[Any]) -> dict[Any, Signed]:
    form = "Pass a dict from each type to its markers and their signs, such as {'NK': {'GNLY': 1, 'CD3D': -1}}."
    if not isinstance(types, Mapping) or not types:
        raise ValueError(f"`types` names no type. {form}")
    if len(types) > MOST_TYPES:
        raise ValueError(
            f"`types` has {len(types):,} types, and the limit is {MOST_TYPES:,}. Keep those of your tissue."
        )
    columns = {feature: column for column, feature in enumerate(features)}
    for name, markers in types.items():
        if not isinstance(markers, Mapping) or not markers or not set(markers.values()) <= {1, -1}:
            raise ValueError(f"`types` has {markers!r} under {name!r}. {form}")
        if unknown := [feature for feature in markers if feature not in columns]:
            raise ValueError(f"`types` has {unknown[0]!r} under {name!r}, which is not in `features`. Leave it out.")
    return {name: {columns[one]: int(sign) for one, sign in markers.items()} for name, markers in types.items()}


def _twins(lists: dict[Any, Signed], lineages: dict[Any, list[Any]]) -> dict[Any, Any]:
    """Of types with the same markers the broadest stays, or else the first."""
    first: dict[frozenset[tuple[int, int]], Any] = {}
    broadest_first = sorted(lists, key=lambda name: len(lineages[name]))
    kept = {name: first.setdefault(frozenset(lists[name].items()), name) for name in broadest_first}
    return {name: twin for name, twin in kept.items() if twin != name}


def _matrix(rows: list[Signed], width: int) -> sp.csr_array:
    bounds = np.cumsum([0, *map(len, rows)], dtype=np.int32)
    columns = np.array([column for row in rows for column in row], np.int32)
    values = np.array([value for row in rows for value in row.values()], np.float32)
    return sp.csr_array((values, columns, bounds), (len(rows), width))


def _weights(signs: sp.csr_array, n_lists: np.ndarray, n_unmeasured: np.ndarray) -> sp.csr_array:
    """A marker weighs 1 / sqrt(the lists that have it), and each list is scaled to unit length, as in Stouffer's test.

    One marker may be on by chance, all the more if it is all that is left of fifty. So a list counts by
    found / (found + sqrt(listed)).
    """
    weights = sp.csr_array(signs.multiply(1 / np.sqrt(n_lists.clip(min=1))))
    n_found = np.diff(signs.indptr)
    n_present = (signs > 0).sum(axis=1)
    n = np.where(n_present > 0, n_present, n_found)
    trust = n / (n + np.sqrt(n + n_unmeasured))
    return sp.csr_array(weights.multiply((trust / lengths(weights))[:, None]), dtype=np.float32)


def lengths(weights: np.ndarray | sp.csr_array) -> np.ndarray:
    """Return per list the Euclidean length of its present markers, or if it has none, of its absent ones."""
    of_present = np.sqrt((weights * weights * (weights > 0)).sum(axis=1))
    return np.where(of_present > 0, of_present, np.sqrt((weights * weights).sum(axis=1)))
