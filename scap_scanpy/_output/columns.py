"""Any column of names, for the readers that need no run: Leiden's, a colleague's, or ours after `concat`."""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd
import scipy.sparse as sp
from anndata import AnnData

from scap_scanpy._input.lazy import in_memory
from scap_scanpy._input.lookup import is_record, require, require_cells
from scap_scanpy._output.ids import as_text, id_key
from scap_scanpy._output.probabilities import Probabilities, read_probabilities
from scap_scanpy._output.record import NUMBERED, Record

MANY_NAMES = 100  # With more, and under two cells to a name, a column holds identifiers or measurements.


def read_column(adata: AnnData, name: str, argument: str = "key") -> pd.Categorical:
    """Return an `obs` column of names, without the categories that no cell has."""
    require_cells(adata)
    if not isinstance(name, str):
        raise TypeError(f"`{argument}` is {name!r}. Pass the name of one `obs` column.")
    if argument == "key" and name == "scap" and name not in adata.obs:
        raise ValueError(
            "`adata` has no obs['scap']. Run `sc.tl.scap(adata)` first, or pass `key` with another column."
        )
    require(argument, name, adata.obs.columns, "the columns of `adata.obs`")
    column = pd.Categorical(in_memory(adata.obs)[name]).remove_unused_categories()
    values = column.categories
    has_fractions = values.dtype.kind == "f" and not np.array_equal(values, np.round(values))
    if has_fractions or len(values) > max(MANY_NAMES, len(column) / 2):
        raise ValueError(
            f"`{argument}` names obs[{name!r}], which holds {len(values):,} measurements or identifiers, such as "
            f"{values[0]}. Pass a column that puts the cells into groups."
        )
    if not len(values):
        raise ValueError(f"`{argument}` names obs[{name!r}], which is empty. Pass a column that names some cells.")
    return column


def read_names(adata: AnnData, key: str) -> Probabilities:
    """Return the run under `key`. Where there is none to read, return one that has the column's names and no more."""
    try:
        return read_probabilities(adata, key)
    except ValueError as error:
        if key not in adata.obs and (key == "scap" or key in adata.uns):
            raise
        column = read_column(adata, key)
        if is_record(adata.uns.get(key)):
            warnings.warn(f"{error} Only the names in obs[{key!r}] are used.", stacklevel=3)
    for message in named_apart(adata, key):
        warnings.warn(message, stacklevel=3)
    names = np.array([str(name) for name in column.categories], object)
    entry = {
        "clusters": names,
        "known": np.zeros(len(names), bool),
        "sizes": column.value_counts().to_numpy(),
        "ids": {"cluster": np.arange(len(names)), "name": names},
    }
    record = Record(entry, column.codes.astype(int), column, np.full(len(column), np.nan))
    return Probabilities(record, sp.csr_array((len(column), len(names)), dtype=np.float32))


def by_sample(adata: AnnData, sample_key: str | None, key: str, weights: np.ndarray | None = None) -> pd.DataFrame:
    """Return samples by names: the number of cells, or the sum of their `weights`. No `sample_key` is one sample."""
    names = read_column(adata, key)
    if sample_key is None:
        samples = pd.Categorical.from_codes(np.zeros(len(names), int), pd.Index(["all cells"]))
    elif n_missing := (samples := read_column(adata, sample_key, "sample_key")).isna().sum():
        raise ValueError(
            f"`sample_key` names obs[{sample_key!r}], which has no value for {n_missing:,} cells. "
            "Give every cell a sample, or leave those cells out."
        )
    named, shape = names.codes >= 0, (len(samples.categories), len(names.categories))
    pairs = np.ravel_multi_index((samples.codes[named], names.codes[named]), shape)
    sums = np.bincount(pairs, None if weights is None else weights[named], shape[0] * shape[1]).reshape(shape)
    return pd.DataFrame(sums, samples.categories.rename(sample_key), names.categories.rename(key))


def named_apart(adata: AnnData, key: str) -> list[str]:
    """Return a message if cells of different runs share a numbered name, and otherwise none."""
    obs = in_memory(adata.obs)
    if id_key(key) in obs:
        ids = pd.Categorical(obs[id_key(key)])
        runs = np.array([*(str(one).partition("-")[0] for one in ids.categories), ""])[ids.codes]
        n_runs = pd.Series(runs).groupby(as_text(obs[key])).nunique()
        shared, how = list(n_runs.index[n_runs > 1]), "were"
    elif f"{key}_exemplar" in obs and not is_record(adata.uns.get(key)):  # Results of format version 1, joined.
        shared, how = list(pd.unique(as_text(obs[key]))), "may have been"
    else:
        return []
    if not (numbered := [name for name in shared if NUMBERED.fullmatch(name)]):
        return []
    return [
        f"The cells of obs[{key!r}] {how} named in separate runs, so {', '.join(map(repr, numbered[:3]))} may mean "
        "another type in each sample. Name those clusters with `scap_scanpy.assign` before joining the samples, or "
        "run `sc.tl.scap` on all the cells together, with `batch_key`."
    ]
