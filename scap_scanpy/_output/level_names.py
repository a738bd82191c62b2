"""What the clusters of each level are called."""

from __future__ import annotations

from collections import Counter
from string import ascii_lowercase

import numpy as np

from scap_core import Result
from scap_scanpy._output.record import free_name

LISTED = 4  # A broad group's name lists this many of its clusters, and counts the rest.


def default_level(result: Result) -> int:
    """Return the column of `result.levels` that is `result.labels`."""
    return next(k for k, level in enumerate(result.levels.T) if np.array_equal(level, result.labels))


def level_names(result: Result, clusters: list[str]) -> list[list[str]]:
    """Return a name per level and cluster.

    With no known type a name is a path, "a.b.3.1": letters for the broad groups, the cluster, and its parts. Otherwise
    the clusters keep their names, a broad group lists them, "B | T", and parts extend them, "T.1".
    """
    default = default_level(result)
    has_known = any(name is not None for name in result.names)
    names: list[list[str]] = []
    for k, level in enumerate(result.levels.T):
        parents = _parents(level, result.levels[:, k - 1] if k else np.zeros_like(level))
        if k > default:
            names.append(_extended(names[-1], parents, False, {name for earlier in names for name in earlier}))
        elif has_known:
            names.append(clusters if k == default else _listed(result, clusters, _parents(result.labels, level)))
        elif k == default:
            names.append([f"{names[-1][p]}.{one}" for p, one in zip(parents, clusters, strict=True)] if k else clusters)
        else:
            names.append(_extended(names[-1], parents, True, set()) if k else [*map(_letters, range(len(parents)))])
    return names


def _parents(level: np.ndarray, broader: np.ndarray) -> list[int]:
    parents = np.zeros(level.max() + 1, int)
    parents[level] = broader
    return list(parents.tolist())


def _extended(above: list[str], parents: list[int], lettered: bool, taken: set[str]) -> list[str]:
    """A cluster that does not split keeps its name."""
    n_parts, names = Counter(parents), []
    n_named: Counter[int] = Counter()
    for parent in parents:
        part = _letters(n_named[parent]) if lettered else n_named[parent]
        names.append(above[parent] if n_parts[parent] == 1 else free_name(f"{above[parent]}.{part}", taken))
        n_named[parent] += 1
    return names


def _listed(result: Result, clusters: list[str], group_of: list[int]) -> list[str]:
    """Known types come first, the largest first."""
    members = [list[str]() for _ in range(max(group_of) + 1)]
    for one in np.lexsort((-np.bincount(result.labels), np.array([name is None for name in result.names]))):
        members[group_of[one]].append(clusters[one])
    taken = set(clusters)
    shown = [
        [*group[: LISTED - 1], f"{len(group) - LISTED + 1} more"] if group[LISTED:] else group for group in members
    ]
    return [free_name(" | ".join(group), taken) if group[1:] else group[0] for group in shown]


def _letters(number: int) -> str:
    """Count a, b, ..., z, aa, ab, ..."""
    rest, last = divmod(number, len(ascii_lowercase))
    return (_letters(rest - 1) if rest else "") + ascii_lowercase[last]
