"""The one parameter schema, from which every signature, docstring and control is made."""

from __future__ import annotations

import dataclasses
import difflib
import math
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

METRICS = ("euclidean", "sqeuclidean", "manhattan", "cosine", "correlation", "spearman", "precomputed")
CENTRED_METRICS = ("correlation", "spearman")
SCALE_FIELDS = ("n_clusters", "resolution", "penalty")


@dataclass(frozen=True)
class ParamSpec:
    """What one field of `Params` accepts. It also accepts `None` if it is `optional`."""

    name: str
    type: type
    default: Any
    help: str
    optional: bool = False
    choices: tuple[str, ...] | None = None
    minimum: float | None = None
    minimum_allowed: bool = True

    def _wanted(self) -> str:
        if self.choices:
            return "one of " + ", ".join(map(repr, self.choices))
        wanted = {bool: "True or False", int: "a whole number", float: "a finite number"}[self.type]
        if self.minimum is not None:
            wanted += f" of at least {self.minimum}" if self.minimum_allowed else f" above {self.minimum}"
        return wanted + (", or None" if self.optional else "")

    def _checked(self, value: Any) -> Any:
        """Return `value` as a plain Python value, or say what would be valid."""
        if value is None and self.optional:
            return None
        if getattr(value, "shape", None) == ():
            value = value.item()
        complaint = f"`{self.name}` is {value!r}, which is not valid. Pass {self._wanted()}."
        value_type: type = {int: numbers.Integral, float: numbers.Real}.get(self.type, self.type)
        if not isinstance(value, value_type) or isinstance(value, bool) != (self.type is bool):
            raise TypeError(complaint)
        value = self.type(value)
        if (self.choices and value not in self.choices) or (self.type is float and not math.isfinite(value)):
            raise ValueError(complaint)
        if self.minimum is not None and (value < self.minimum or (value == self.minimum and not self.minimum_allowed)):
            raise ValueError(complaint)
        return value


def _field(value_type: type, default: Any, help: str, **limits: Any) -> Any:
    return dataclasses.field(
        default=default, metadata={"type": value_type, "help": help, "optional": default is None} | limits
    )


@dataclass(frozen=True, kw_only=True)
class Params:
    """Every setting of a SCAP run, checked when it is made.

    Give at most one of `n_clusters`, `resolution` and `penalty`. With none, the data choose.
    `Params.schema()` lists each field's type, default, limits and help.
    """

    affinity: str = _field(
        str,
        "walk",
        "'walk' compares points by random walks on a neighbour graph; 'direct' by minus their distance.",
        choices=("walk", "direct"),
    )
    metric: str = _field(
        str,
        "euclidean",
        "The distance between rows; 'precomputed' takes a graph (walk) or a similarity matrix (direct).",
        choices=METRICS,
    )
    n_clusters: int | None = _field(int, None, "Find exactly this many clusters, known classes included.", minimum=1)
    resolution: float | None = _field(
        float, None, "Unit-free scale: higher gives more clusters.", minimum=0, minimum_allowed=False
    )
    penalty: float | None = _field(
        float,
        None,
        "The cost of each picked point, in units of similarity: higher gives fewer clusters. With known classes, "
        "it also makes points pick a class sooner than a neighbour.",
        minimum=0,
    )
    temperature: float = _field(
        float,
        0.0,
        "0 runs the max-sum engine, above 0 the sum-product engine. Under 'walk', known classes are always named by "
        "sum-product, at 1 plus this: higher gives flatter probabilities.",
        minimum=0,
    )
    label_penalty: float | None = _field(
        float,
        None,
        "The cost of using a known class: one that too few points ask for gets none. By default `penalty`; "
        "without that, under 'walk', 0 for a class with labels and 2 for any other.",
        minimum=0,
    )
    discover: bool = _field(
        bool, True, "Let points form clusters that have no known label; if off, every point joins a known class."
    )
    n_neighbors: int = _field(
        int, 15, "Neighbours per point, itself included, where the graph is built. At most a sixth of all.", minimum=2
    )
    min_cluster_size: int = _field(int, 2, "Smaller new clusters join their best neighbour.", minimum=1)
    n_runs: int = _field(int, 5, "Runs that vote; 1 is one plain run.", minimum=1)
    max_iter: int = _field(int, 100, "The most sweeps that a run may take.", minimum=1)
    convergence_iter: int = _field(int, 10, "A run ends after this many sweeps without a change.", minimum=1)
    random_state: int | None = _field(
        int,
        0,
        "The seed. On one machine it repeats the result; another processor rounds differently, and may give another.",
        minimum=0,
        optional=True,
    )
    n_jobs: int | None = _field(int, None, "Threads to use; by default, or at -1, all cores. Never changes the result.")

    def __post_init__(self) -> None:
        object.__setattr__(self, "random_state", _as_seed(self.random_state))
        for spec in self.schema():
            object.__setattr__(self, spec.name, spec._checked(getattr(self, spec.name)))
        if self.n_jobs == 0:
            raise ValueError("`n_jobs` is 0, so nothing could run. Pass a count of threads, or -1 for all cores.")
        given = [name for name in SCALE_FIELDS if getattr(self, name) is not None]
        if len(given) > 1:
            names = " and ".join(f"`{name}`" for name in given)
            raise ValueError(f"{names} each set the number of clusters. Pass only one of them, or none.")

    @classmethod
    def schema(cls) -> tuple[ParamSpec, ...]:
        """Describe every field, in order."""
        return tuple(ParamSpec(name=f.name, default=f.default, **f.metadata) for f in dataclasses.fields(cls))

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as plain values, ready to store or to pass as keywords."""
        return dataclasses.asdict(self)

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Params:
        """Make `Params` from stored values or keywords. Fields that are left out take their defaults."""
        check_names(values)
        return cls(**values)


def check_names(given: Iterable[str]) -> None:
    names = [f.name for f in dataclasses.fields(Params)]
    for name in given:
        if name not in names:
            guess = "".join(f" Did you mean `{close}`?" for close in difflib.get_close_matches(name, names, n=1))
            raise TypeError(f"`{name}` is not a parameter.{guess} The parameters are: {', '.join(names)}.")


def _as_seed(seed: Any) -> Any:
    """Draw a whole number from a NumPy generator, so that the seed can be stored."""
    draw = getattr(seed, "integers", None) or getattr(seed, "randint", None)
    return int(draw(0, 2**31 - 1)) if draw else seed
