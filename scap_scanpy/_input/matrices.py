"""The expression matrices of an AnnData: which one is meant, its table of genes, and its rows a block at a time.

A matrix is known by its name in the user's code: "adata.raw", "adata.X" or "adata.layers['counts']".
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from anndata import AnnData

from scap_scanpy._input.gene_names import Genes
from scap_scanpy._input.lazy import in_memory
from scap_scanpy._input.lookup import require

RAW, X = "adata.raw", "adata.X"
BLOCK_ENTRIES = 2**23
N_SAMPLED = 1000  # Cells that show what a matrix holds.


def matrix_arguments(adata: AnnData) -> dict[str, str]:
    """Return the name of each matrix, with the argument that selects it."""
    arguments = {} if adata.raw is None else {RAW: "use_raw=True"}
    arguments[X] = "use_raw=False"
    return arguments | {where: f"layer={layer!r}" for where, layer in _layers(adata).items()}


def wanted_matrices(adata: AnnData, layer: Any, use_raw: Any, gene_symbols: Any) -> list[str]:
    """Return the matrix that `layer` or `use_raw` names. With neither, `raw` before `X`, if its genes have names."""
    if not isinstance(use_raw, bool | np.bool_ | None):
        raise TypeError(f"`use_raw` is {use_raw!r}. Pass True, False or None.")
    if layer is not None:
        if use_raw:
            raise ValueError("`layer` and `use_raw` both say where the expression is. Pass only one of them.")
        require("layer", layer, list(_layers(adata).values()), "the keys of `adata.layers`")
        return [f"adata.layers[{str(layer)!r}]"]
    if adata.raw is None:
        if use_raw:
            raise ValueError("`use_raw` is True, but `adata.raw` is not set. Leave it out, or pass `layer`.")
        return [X]
    if use_raw is not None:
        return [RAW if use_raw else X]
    return [X, RAW] if Genes.of(gene_table(adata, RAW, gene_symbols), gene_symbols).numbered else [RAW, X]


def matrix_of(adata: AnnData, where: str) -> Any:
    """Return the cells by genes, in a form whose rows are quick to take, or None if the matrix is empty."""
    owner = adata.raw if where == RAW else adata
    matrix = owner.X if where in (RAW, X) else adata.layers[_layers(adata)[where]]
    if matrix is None or not matrix.shape[1]:
        return None
    chunk = getattr(matrix, "_meta", matrix)  # Dask shows the type of its chunks there.
    return matrix if getattr(chunk, "format", "csr") == "csr" else in_memory(matrix).tocsr()


def gene_table(adata: AnnData, where: str, gene_symbols: Any) -> pd.DataFrame:
    """Return the matrix's `var`. If that lacks the column `gene_symbols`, it is taken from the other `var`."""
    var = _renamed_raw_var(adata) if where == RAW else in_memory(adata.var)
    if gene_symbols is None or gene_symbols in list(var.columns):
        return var
    other = in_memory(adata.var if where == RAW or adata.raw is None else adata.raw.var)
    require("gene_symbols", gene_symbols, dict.fromkeys([*var.columns, *other.columns]), "the columns of `adata.var`")
    return _with_column(var, other[gene_symbols])


def row_blocks(matrix: Any, rows: np.ndarray, entries: int = BLOCK_ENTRIES) -> Iterator[tuple[slice, Any]]:
    """Yield stretches of `rows`, each with its block of about so many `entries`."""
    step = max(1, entries // matrix.shape[1])
    for start in range(0, len(rows), step):
        part = slice(start, start + step)
        yield part, take_rows(matrix, rows[part])


def sampled_rows(n_cells: int) -> np.ndarray:
    """Return evenly spaced cells."""
    return np.unique(np.linspace(0, n_cells - 1, N_SAMPLED).astype(int))


def take_rows(matrix: Any, rows: np.ndarray) -> Any:
    """Read rows, which are in order, from memory, a file or Dask. They may share memory with the user's matrix."""
    consecutive = rows[-1] - rows[0] == len(rows) - 1
    return in_memory(matrix[rows[0] : rows[-1] + 1] if consecutive else matrix[rows])


def _layers(adata: AnnData) -> dict[str, str]:
    return {f"adata.layers[{layer!r}]": layer for layer in adata.layers if layer is not None}


def _renamed_raw_var(adata: AnnData) -> pd.DataFrame:
    """`raw` keeps its names when the genes of `X` are renamed. Give it the new ones, where they are the symbols."""
    var, new_var = in_memory(adata.raw.var), in_memory(adata.var)
    if 2 * new_var.index.isin(var.index).sum() >= len(new_var) or adata.X is None or matrix_of(adata, RAW) is None:
        return var
    own, renamed = Genes.of(var), Genes.of(new_var)
    names = list(var.index)
    for column, twin in zip(*_same_genes(adata), strict=True):
        old, new = own.symbols[column], renamed.symbols[twin]
        if own.ids[column] and old.upper().startswith(own.ids[column]) and not new.upper().startswith(own.ids[column]):
            names[column] = f"{new}_{own.ids[column]}"  # It then matches as either.
        elif new and old != new and old.endswith(new):  # Such as "GRCh38_CD3D".
            names[column] = new
    return var.set_axis(names)


def _same_genes(adata: AnnData) -> tuple[np.ndarray, np.ndarray]:
    """Return the columns of `raw` and of `X` that the same cells express. Scaling and subsets of genes keep that."""
    rows = sampled_rows(adata.n_obs)
    weights = np.random.default_rng(0).integers(2**40, size=len(rows))
    hashes = []
    for where in (RAW, X):
        block = take_rows(matrix_of(adata, where), rows)
        block = block.toarray() if sp.issparse(block) else np.asarray(block)
        hashes.append(pd.Series(np.einsum("i,ij->j", weights, block > block.min(axis=0))))
    if len(hashes[0]) == len(hashes[1]) and np.mean(hashes[0] == hashes[1]) > 0.5:  # This holds for rare genes too.
        return np.arange(adata.n_vars), np.arange(adata.n_vars)
    in_raw, in_x = (one[one > 0].drop_duplicates(keep=False) for one in hashes)
    _, here, there = np.intersect1d(in_raw, in_x, return_indices=True)
    return in_raw.index[here].to_numpy(), in_x.index[there].to_numpy()


def _with_column(var: pd.DataFrame, column: pd.Series) -> pd.DataFrame:
    """Join by var name. Two tables that are numbered differently need not mean one gene by one number."""
    joinable = var.index.equals(column.index) or not Genes.of(var[[]]).numbered
    var = var.copy()
    var[column.name] = column[~column.index.duplicated()].reindex(var.index).to_numpy() if joinable else None
    return var
