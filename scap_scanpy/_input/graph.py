"""Find the graph that the arguments name, and scanpy's record of how it was built."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from anndata import AnnData

from scap_core import Params
from scap_scanpy._input.lazy import in_memory
from scap_scanpy._input.lookup import require

METRIC_OF_GRAPH = {
    None: "euclidean",
    "l2": "euclidean",
    "l1": "manhattan",
    "cityblock": "manhattan",
    "angular": "cosine",
    "spearmanr": "spearman",
} | {name: name for spec in Params.schema() if spec.name == "metric" for name in spec.choices or ()}
del METRIC_OF_GRAPH["precomputed"]


@dataclass(frozen=True)
class Graph:
    matrix: Any
    name: str
    recipe: Mapping[str, Any] = field(default_factory=dict)  # the `params` that `sc.pp.neighbors` or the like left

    def recorded(self, name: str) -> Any:
        """Return one of the `params`, or None. Old files hold each in an array of one."""
        value = self.recipe.get(name)
        return value.item() if isinstance(value, np.ndarray | np.generic) and value.size == 1 else value

    @property
    def is_of_features(self) -> bool:
        """Whether the record is of a search for neighbours among features. That of a spatial graph is not."""
        return not {"method", "use_rep", "n_pcs"}.isdisjoint(self.recipe)

    @property
    def corrects_batches(self) -> bool:
        """Whether the record is of the bbknn package, or of scanpy's own `sc.pp.bbknn`."""
        return not {"bbknn", "neighbors_within_batch"}.isdisjoint(self.recipe)

    @property
    def metric(self) -> str | None:
        """The core's name for the metric, if it has it."""
        metric = self.recorded("metric")
        plain = isinstance(metric, str | None) and not self.recipe.get("metric_kwds")
        return METRIC_OF_GRAPH.get(metric) if plain else None


def find_graph(adata: AnnData, adjacency: Any, neighbors_key: str | None, obsp: str | None) -> Graph | None:
    """Return the graph that one of the arguments names, or else the default one, or None if there is none."""
    arguments = {"adjacency": adjacency, "neighbors_key": neighbors_key, "obsp": obsp}
    given = [f"`{name}`" for name, value in arguments.items() if value is not None]
    if len(given) > 1:
        raise ValueError(f"{' and '.join(given)} each name a graph. Pass only one of them.")
    if adjacency is not None:
        if np.shape(adjacency) != (adata.n_obs, adata.n_obs):
            raise ValueError(
                f"`adjacency` has shape {np.shape(adjacency)}, but there are {adata.n_obs} cells. "
                "Pass a square matrix with a row for each cell."
            )
        for key in filter(_names_distances, adata.obsp):
            if adata.obsp[key] is adjacency:
                _warn_of_distances("adjacency", key)
        return Graph(in_memory(adjacency), "`adjacency`")
    records = neighbor_records(adata)
    if neighbors_key is not None:
        require("neighbors_key", neighbors_key, records, "the neighbour graphs in `adata.uns`")
    if obsp is not None:
        require("obsp", obsp, adata.obsp, "the keys of `adata.obsp`")
        if any(record.get("distances_key", "distances") == obsp for record in records.values()):
            raise ValueError(
                f"`obsp` names {obsp!r}, which holds distances, but in a graph a larger weight means closer. "
                "Pass the connectivities."
            )
        if _names_distances(obsp):
            _warn_of_distances("obsp", obsp)
        record = next((record for record in records.values() if _key_of(record) == obsp), {})
    else:
        record = records.get(neighbors_key or "neighbors", {})
    key = obsp or _key_of(record)
    if key in adata.obsp:
        return Graph(in_memory(adata.obsp[key]), f"obsp[{key!r}]", record.get("params") or {})
    if key in record:  # Before anndata had `obsp`, the matrix lay in its record, and scanpy still looks there.
        return Graph(record[key], f"uns[{neighbors_key or 'neighbors'!r}][{key!r}]", record.get("params") or {})
    if neighbors_key is not None:
        raise ValueError(
            f"`neighbors_key` names {neighbors_key!r}, but its graph {key!r} is not in `adata.obsp`. "
            f"Run `sc.pp.neighbors(adata, key_added={neighbors_key!r})` again."
        )
    return None


def neighbor_records(adata: AnnData) -> dict[str, Mapping[str, Any]]:
    """Return the entries of `uns` that describe a graph. In old files the default one does not name its matrix."""
    return {
        key: entry
        for key, entry in adata.uns.items()
        if isinstance(entry, Mapping) and (key == "neighbors" or "connectivities_key" in entry)
    }


def graph_keys(adata: AnnData) -> list[str]:
    """Return the keys of `obsp` that may hold a graph."""
    return [key for key in adata.obsp if not _names_distances(key)]


def _key_of(record: Mapping[str, Any]) -> str:
    return str(record.get("connectivities_key", "connectivities"))


def _names_distances(key: str) -> bool:
    return key.endswith("distances")


def _warn_of_distances(argument: str, key: str) -> None:
    warnings.warn(
        f"`{argument}` is obsp[{key!r}], which by its name holds distances, but in a graph a larger weight means "
        "closer. Pass the connectivities.",
        stacklevel=5,
    )
