"""Find the graph that the arguments name, and scanpy's record of how it was built."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from anndata import AnnData

from scap_scanpy._input.lookup import require


@dataclass(frozen=True)
class Graph:
    matrix: Any
    name: str
    recipe: Mapping[str, Any] | None  # the `params` that `sc.pp.neighbors` or the like left, if any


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
        return Graph(adjacency, "`adjacency`", None)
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
        record = next((record for record in records.values() if _key_of(record) == obsp), {})
    else:
        record = records.get(neighbors_key or "neighbors", {})
    key = obsp or _key_of(record)
    if key in adata.obsp:
        return Graph(adata.obsp[key], f"obsp[{key!r}]", record.get("params"))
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


def _key_of(record: Mapping[str, Any]) -> str:
    return str(record.get("connectivities_key", "connectivities"))
