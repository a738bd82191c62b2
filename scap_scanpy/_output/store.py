"""Write a `Result` into an AnnData, in a form that h5ad and zarr keep whole."""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd
import scanpy as sc
import scipy.sparse as sp
from anndata import AnnData

from scap_core import Result
from scap_scanpy._input.cells import Cells, SomeCells
from scap_scanpy._input.graph import neighbor_records
from scap_scanpy._output.colors import colors_in, completed
from scap_scanpy._output.ids import ID_FORM, id_key, make_ids
from scap_scanpy._output.levels import level_columns, levels_record, plan_levels
from scap_scanpy._output.migration import checksums
from scap_scanpy._output.record import FORMAT_VERSION, written_levels

DENSE_BYTES = 100_000_000  # Larger tables of probabilities stay sparse: they would outweigh the graph.
N_SUGGESTIONS = 1000  # More than anyone labels between two runs.


def check_destination(adata: AnnData, key: Any, inputs: Mapping[str, Any], copy: bool) -> None:
    """Refuse now what could not be written later, or would cost the user their data."""
    if not isinstance(key, str) or not key or "/" in key:
        raise ValueError(f"`key_added` is {key!r}, which h5ad and zarr cannot store. Pass a name without '/'.")
    fields = [key, f"{key}_confidence", f"{key}_exemplar", id_key(key), *written_levels(adata, key)]
    for argument, name in [(argument, name) for argument, names in inputs.items() for name in np.ravel(names).tolist()]:
        place = "obs" if name in adata.obs else "obsm"
        if name in (fields if place == "obs" else [f"{key}_probabilities"]):
            raise ValueError(
                f"`key_added` is {key!r}, so the result would overwrite `{argument}` in {place}[{name!r}]. "
                "Pass another `key_added`."
            )
    if not all(re.fullmatch(ID_FORM, str(one)) for one in pd.Categorical(adata.obs.get(id_key(key), [])).categories):
        raise ValueError(
            f"`key_added` is {key!r}, so the result would overwrite your obs[{id_key(key)!r}]. "
            "Rename that column, or pass another `key_added`."
        )
    if key in neighbor_records(adata):
        raise ValueError(f"`key_added` is {key!r}, where `adata.uns` describes a graph. Pass another `key_added`.")
    if adata.isbacked and (copy or adata.is_view):
        cause = "`copy` is True" if copy else "it is a view"
        raise ValueError(f"`adata` is backed and {cause}, so the result has no place. Pass `adata.to_memory()`.")
    if not adata.obs_names.is_unique:
        warnings.warn(
            f"`adata.obs_names` has duplicates, so a name in obs['{key}_exemplar'] may fit several cells. "
            "Call `adata.obs_names_make_unique()` first.",
            stacklevel=3,
        )


def store(
    adata: AnnData,
    key: str,
    result: Result,
    cluster_names: list[str],
    cells: Cells,
    inputs: Mapping[str, Any],
    levels: bool,
    palette: dict[str, str],
) -> None:
    """`inputs` says what the run was given, and goes into `uns[key]` as it is."""
    clusters = cells.named(cluster_names)
    names = cells.rows_of(adata.obs_names)
    column = cells.column(result.labels, clusters)
    exemplars = _exemplar_column(result.exemplars, names, cells)
    record = _record(result, clusters, names) | dict(inputs)
    record["checksums"] = checksums(cells.rows_of(exemplars), result.labels)
    if isinstance(cells, SomeCells):
        record["types"] = np.array(cluster_names, object)
    by_level, stale, moved = plan_levels(adata, key, level_columns(key, result, cluster_names, cells) if levels else {})
    if by_level:
        record["levels"] = levels_record(by_level, result)
    fields = {"cluster": cells.spread(result.labels, -1), "name": column}
    fields |= {f"level_{k + 1}": level for k, level in enumerate(by_level.values())}
    finest = [column, *by_level.values()][-1]
    ids, record["ids"] = make_ids(finest.codes, fields, cells.spread(result.exemplars, -1))
    colors = _inherited_colors(adata, key, result, clusters, cells, inputs, palette)

    write_groups(adata, key, column, colors)  # This makes a view an AnnData of its own.
    adata.obs[f"{key}_confidence"] = cells.spread(result.confidence, np.nan)
    adata.obs[f"{key}_exemplar"] = exemplars
    adata.obs[id_key(key)] = ids
    adata.obsm[f"{key}_probabilities"] = _as_stored(cells.spread_rows(result.sparse_probabilities))
    adata.uns[key] = record
    for name, aside in moved.items():
        adata.obs[aside] = adata.obs[name]
        if f"{name}_colors" in adata.uns:
            adata.uns[f"{aside}_colors"] = adata.uns[f"{name}_colors"]
    for name in stale:
        del adata.obs[name]
        _drop_stale(adata, name)
    shared = colors_in(adata, key) if colors else {}
    for name, level in by_level.items():
        write_groups(adata, name, level, {one: shared[one] for one in level.categories if one in shared})


def write_groups(adata: AnnData, key: str, column: pd.Categorical, colors: dict[str, str]) -> None:
    changed = key not in adata.obs or not _same_groups(adata.obs[key].array, column)
    adata.obs[key] = column
    if changed:
        _drop_stale(adata, key)
    if colors:
        adata.uns[f"{key}_colors"] = completed(colors_in(adata, key) | colors, list(column.categories))


def named_inputs(adata: AnnData, **arguments: Any) -> dict[str, Any]:
    """Return, for the arguments that name or are a field of `adata`, the name of that field.

    A `batch_key` that lists columns gives an array of their names.
    """
    inputs: dict[str, Any] = {}
    for argument, value in arguments.items():
        if argument == "batch_key" and pd.api.types.is_list_like(value):
            inputs[argument] = np.array(list(value), object)
        elif (name := _field_of(adata, value)) is not None:
            inputs[argument] = name
    return inputs


def _record(result: Result, clusters: list[str], names: pd.Index) -> dict[str, Any]:
    """Names are values, never keys, where "/" would split them. None is left out: older anndata cannot read it."""
    record = {
        "format_version": FORMAT_VERSION,
        "version": _version(),
        "params": {name: value for name, value in result.params.to_dict().items() if value is not None},
        "clusters": np.array(clusters, object),
        "known": np.array([name is not None for name in result.names]),
        "sizes": np.bincount(result.labels, minlength=len(clusters)),
        "n_labelled": int(result.given.sum()),
        "support": np.asarray(result.support, float),
        "representatives": np.array(names[result.representatives], object),
        "worth_labelling": np.array(names[result.worth_labelling(N_SUGGESTIONS)], object),
        "energy": result.energy,
        "penalty": result.penalty,
        "converged": result.converged,
        "n_iter": int(result.n_iter),
    }
    return record if result.scan is None else record | {"scan": result.scan}


def _version() -> str:
    try:
        return metadata.version("scap-clustering")
    except metadata.PackageNotFoundError:  # Run from a folder of source.
        return "unknown"


def _exemplar_column(exemplars: np.ndarray, names: pd.Index, cells: Cells) -> pd.Categorical:
    chosen = np.bincount(exemplars, minlength=len(names)) > 0
    codes, categories = (np.cumsum(chosen) - 1)[exemplars], names[chosen].rename(None)
    if not categories.is_unique:
        merged, categories = categories.factorize()
        codes = merged[codes]
    return pd.Categorical.from_codes(cells.spread(codes, -1), categories)


def _as_stored(probabilities: sp.csr_array) -> np.ndarray | sp.csr_matrix:
    n_cells, n_clusters = probabilities.shape
    small = n_cells * n_clusters * probabilities.dtype.itemsize <= DENSE_BYTES
    return probabilities.toarray() if small else sp.csr_matrix(probabilities)


def _field_of(adata: AnnData, value: Any) -> str | None:
    if isinstance(value, pd.Series) and isinstance(value.name, str) and value.name in adata.obs:
        return value.name if value.equals(adata.obs[value.name]) else None
    return value if isinstance(value, str) else None


def _inherited_colors(
    adata: AnnData,
    key: str,
    result: Result,
    clusters: list[str],
    cells: Cells,
    inputs: Mapping[str, Any],
    palette: dict[str, str],
) -> dict[str, str]:
    """A known type has its colour in the labels, hints, `palette` or last run. Groups not split keep theirs."""
    of_labels = palette | colors_in(adata, inputs.get("hints")) | colors_in(adata, inputs.get("labels"))
    of_last_run = colors_in(adata, key)
    colors = {
        cluster: color
        for cluster, name in zip(clusters, result.names, strict=True)
        if name is not None and (color := of_labels.get(str(name), of_last_run.get(cluster)))
    }
    if isinstance(cells, SomeCells):
        colors |= {name: color for name, color in colors_in(adata, cells.key).items() if name in cells.kept}
    return colors


def _same_groups(old: Any, new: pd.Categorical) -> bool:
    return (
        isinstance(old, pd.Categorical)
        and list(old.categories) == list(new.categories)
        and np.array_equal(old.codes, new.codes)
    )


def _drop_stale(adata: AnnData, key: str) -> None:
    """Remove what scanpy remakes by itself. Analyses that the user ran are theirs to redo."""
    adata.uns.pop(f"{key}_colors", None)
    for name, entry in list(adata.uns.items()):
        if not isinstance(entry, Mapping):
            continue
        if "linkage" in entry and key in np.ravel(entry.get("groupby", [])).tolist():
            del adata.uns[name]
        elif _grouped_by(entry, "groups", key) or _grouped_by(entry.get("params"), "groupby", key):
            sc.logging.warning(f"uns[{name!r}] describes the clusters that obs[{key!r}] held before. Compute it again.")


def _grouped_by(entry: Any, field: str, key: str) -> bool:
    return isinstance(entry, Mapping) and isinstance(entry.get(field), str) and entry[field] == key
