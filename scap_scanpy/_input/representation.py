"""Choose the cells' features as `sc.pp.neighbors` does, without changing the AnnData."""

from __future__ import annotations

import numbers
import warnings
from dataclasses import dataclass
from typing import Any

import scanpy as sc
from anndata import AnnData

from scap_scanpy._input.graph import Graph
from scap_scanpy._input.lazy import table_in_memory
from scap_scanpy._input.lookup import is_mudata, require

PCA_KEYS = ("X_pca", "pca")  # The second is the default of scanpy 2.


@dataclass(frozen=True)
class Representation:
    table: Any
    name: str
    key: str | None = None  # the same for any number of its columns


def check_n_pcs(n_pcs: Any) -> None:
    if n_pcs is not None and (isinstance(n_pcs, bool) or not isinstance(n_pcs, numbers.Integral) or n_pcs < 0):
        raise ValueError(f"`n_pcs` is {n_pcs!r}. Pass a whole number of components, or None for all.")


def choose_representation(adata: AnnData, use_rep: str | None, n_pcs: int | None) -> Representation:
    """Return what the arguments ask for. Where scanpy would compute a PCA first, so does this."""
    if is_mudata(adata):
        joint = [key for key in adata.obsm if key not in adata.mod]  # The others say which cells a modality has.
        if use_rep is not None:
            require("use_rep", use_rep, joint, "the joint embeddings in `adata.obsm`")
        elif not set(joint) & set(PCA_KEYS) or n_pcs == 0:
            raise ValueError(
                f"`adata` is a MuData, which has no features of its own. Pass `obsp` with a joint graph "
                f"({list(adata.obsp)}), `use_rep` with a joint embedding ({joint}), or one modality as `adata`."
            )
    elif use_rep is not None:
        require("use_rep", use_rep, ["X", *adata.obsm], "'X' and the keys of `adata.obsm`")
    key = use_rep or _default_key(adata, n_pcs)
    if key is None:
        return _fresh_pca(adata, n_pcs)
    if key in adata.obsm and (n_pcs or 0) > adata.obsm[key].shape[1]:
        raise ValueError(f"`n_pcs` is {n_pcs}, but obsm[{key!r}] has {adata.obsm[key].shape[1]} columns. Pass fewer.")
    found = _stored(adata, key, n_pcs)
    if found is None:
        raise ValueError(
            "`adata` has no values in `X` to cluster by. Pass `use_rep` with a key of `adata.obsm` "
            f"({list(adata.obsm)}), or `obsp` with a graph in `adata.obsp` ({list(adata.obsp)})."
        )
    return found


def default_representation(adata: AnnData) -> Representation | None:
    """Return what scanpy would choose, or None where there is nothing to choose from."""
    if is_mudata(adata):
        return next((_stored(adata, key, None) for key in PCA_KEYS if key in adata.obsm), None)
    key = _default_key(adata, None)
    return _stored(adata, key, None) if key else _fresh_pca(adata, None)


def recorded_representation(adata: AnnData, graph: Graph, n_pcs: int | None = None) -> Representation | None:
    """Return what the graph seems to have been built from, if that is still there. `n_pcs` overrides the record's."""
    layer, use_rep, built_with = map(graph.recorded, ("layer", "use_rep", "n_pcs"))
    if not graph.is_of_features or not isinstance(use_rep, str | None) or not isinstance(built_with, int | None):
        return None  # A joint graph records these for each modality.
    if isinstance(layer, str):
        name = f"layers[{layer!r}]"
        return Representation(adata.layers[layer], name, name) if layer in (adata.layers or ()) else None
    key = use_rep or _default_key(adata, built_with)
    if key == "X" and not use_rep and built_with != 0:
        # A PCA with more components than there are variables is older than a subset of those, as the graph may be.
        key = next((pca for pca in PCA_KEYS if pca in adata.obsm and adata.obsm[pca].shape[1] > adata.n_vars), key)
    return _stored(adata, key, n_pcs or built_with) if key else None


def _default_key(adata: AnnData, n_pcs: int | None) -> str | None:
    if n_pcs == 0 or (0 < adata.n_vars <= sc.settings.N_PCS and adata.X is not None):
        return "X"
    no_pca_to_compute = not adata.n_vars or adata.X is None
    return next((key for key in PCA_KEYS if key in adata.obsm), "X" if no_pca_to_compute else None)


def _stored(adata: AnnData, key: str, n_pcs: int | None) -> Representation | None:
    if key in adata.obsm:
        table = table_in_memory(adata.obsm[key])
        if n_pcs and table.ndim == 2 and n_pcs < table.shape[1]:
            return Representation(getattr(table, "iloc", table)[:, :n_pcs], f"obsm[{key!r}][:, :{n_pcs}]", key)
        return Representation(table, f"obsm[{key!r}]", key)
    if key == "X" and adata.n_vars and adata.X is not None:
        return Representation(_loaded_x(adata), "X", key)
    return None


def _fresh_pca(adata: AnnData, n_pcs: int | None) -> Representation:
    if adata.n_obs < 3:
        return Representation(_loaded_x(adata), "X")
    warnings.warn(
        f"`adata` has {adata.n_vars} variables and no PCA, so one is computed for this call and not stored. "
        "Run `sc.pp.pca(adata)` first, or pass use_rep='X' to cluster by every variable.",
        stacklevel=6,
    )
    bare = AnnData(_loaded_x(adata), var=adata.var.filter(["highly_variable"]).copy())
    n_used = bare.var["highly_variable"].sum() if "highly_variable" in bare.var else bare.n_vars
    n_components = int(min(n_pcs or sc.settings.N_PCS, bare.n_obs - 1, n_used - 1))
    sc.pp.pca(bare, n_comps=n_components)
    return Representation(next(iter(bare.obsm.values())), f"{n_components} principal components of X")


def _loaded_x(adata: AnnData) -> Any:
    """Read a backed `X` from its file. Any other passes through, a Dask array too."""
    table = adata.X
    return table[:] if adata.isbacked or hasattr(table, "to_memory") else table
