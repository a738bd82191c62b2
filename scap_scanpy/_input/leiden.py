"""The keywords that a call written for `sc.tl.leiden` may bring."""

from __future__ import annotations

import importlib
from typing import Any

import scanpy as sc

# What scanpy hands on to igraph or leidenalg.
BACKEND_KEYWORDS = (
    "beta",
    "initial_membership",
    "max_comm_size",
    "node_in_weights",
    "node_sizes",
    "node_weights",
    "objective_function",
    "resolution_parameter",
    "seed",
    "weights",
)


def without_unused(params: dict[str, Any], **how_leiden_runs: Any) -> dict[str, Any]:
    """Log Leiden's own settings. Those for its back end ask for a different answer, so they are logged louder."""
    for log, unused in (
        (sc.logging.info, [name for name, value in how_leiden_runs.items() if value is not None]),
        (sc.logging.warning, [name for name in params if name in BACKEND_KEYWORDS]),
    ):
        if unused:
            log(f"Leiden's settings are unused by SCAP: {', '.join(f'`{name}`' for name in unused)}")
    return {name: value for name, value in params.items() if name not in BACKEND_KEYWORDS}


def graph_key(use: Any, obsp: str | None) -> str | None:
    """Return the key of `obsp` that either argument names."""
    if use is None:
        return obsp
    if obsp is not None:
        raise ValueError("`use` and `obsp` each name a graph. Pass only one of them.")
    accessors, place = _resolved("use", use, "obsp")
    if not isinstance(place, accessors.GraphAcc) or place != accessors.A.obsp[place.k]:
        raise TypeError(
            f"`use` is {use!r}, which is no graph of the cells. Pass A.obsp[key], or `use_rep` for features."
        )
    return str(place.k)


def result_key(out: Any, key_added: str | None, restricted: bool, copy: bool) -> str:
    """Return the name under which the results go."""
    if out is True and copy:
        raise ValueError("`out` is True, so nothing is written and `copy` has no use. Pass only one of them.")
    key = "scap" if key_added is None else key_added
    if isinstance(out, bool):
        return "scap_R" if restricted and key == "scap" else key
    if key != "scap":
        raise ValueError("`out` and `key_added` each say where the result goes. Pass only one of them.")
    accessors, place = _resolved("out", out, "key_added")
    if not isinstance(place, accessors.AdRef) or place.acc != accessors.A.obs or not isinstance(place.idx, str):
        raise TypeError(f"`out` is {out!r}, which is no column of `obs`. Pass A.obs[key], or True.")
    return place.idx


def _resolved(argument: str, value: Any, older: str) -> tuple[Any, Any]:
    """Return `anndata.acc`, and the accessor that `value` is or spells."""
    try:
        accessors = importlib.import_module("anndata.acc")
    except ModuleNotFoundError:
        raise TypeError(f"`{argument}` takes an accessor, which needs anndata 0.13. Pass `{older}` instead.") from None
    try:
        return accessors, accessors.A.resolve(value) if isinstance(value, str) else value
    except ValueError as error:
        raise ValueError(
            f"`{argument}` is {value!r}, which is no accessor ({error}). Pass `{older}` instead."
        ) from None
