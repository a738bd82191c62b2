"""The stored probabilities, under the names that the clusters have now."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from anndata import AnnData

from scap_scanpy._input.lookup import is_mudata, is_record
from scap_scanpy._output.store import of_one_run, read_record

AGAIN = "Run `sc.tl.scap` again, or read the probabilities of each part before joining them."


@dataclass(frozen=True)
class Run:
    """A stored result, as it applies to the cells that are there now."""

    record: Mapping[str, Any]
    probabilities: pd.DataFrame  # cells by present names, and NaN for cells that the run did not cluster
    names: list[Any]  # per stored cluster, its present name. Clusters that were merged share one.
    highest: np.ndarray  # per cell, its highest stored probability, before any clusters were merged

    @property
    def types(self) -> list[str]:
        """Per stored cluster, its name as the user's knowledge spells it. `restrict_to` adds a prefix to that."""
        return list(self.record.get("types", self.record["clusters"]))


def read_run(adata: AnnData, key: str) -> Run:
    if not (isinstance(adata, AnnData) or is_mudata(adata)):
        raise TypeError(f"`adata` is a {type(adata).__name__}. Pass the AnnData that `sc.tl.scap` has clustered.")
    field = f"{key}_probabilities"
    if field in adata.obsm and not is_record(adata.uns.get(key)):
        raise ValueError(
            f"obsm[{field!r}] has lost uns[{key!r}], which says what its columns are. `concat` drops that, and stacks "
            f"columns by position even if they come from different runs. {AGAIN}"
        )
    record = read_record(adata, key)
    if key not in adata.obs or field not in adata.obsm:
        lost = f"obsm[{field!r}]" if key in adata.obs else f"obs[{key!r}]"
        raise ValueError(f"`key` names {key!r}, but `adata` no longer has {lost}. Run `sc.tl.scap` again.")
    stored = adata.obsm[field]
    table = np.asarray(stored.toarray() if sp.issparse(stored) else stored, np.float32)
    totals = table.sum(axis=1)
    highest = np.fmax.reduce(table, axis=1)
    clustered = highest > 0
    columns = table.argmax(axis=1)  # A cell's likeliest cluster is the one that it was put in.
    if not (
        table.shape[1] == len(record["clusters"])
        and np.allclose(totals[clustered], 1, atol=1e-3)
        and of_one_run(adata, key, record, columns, clustered)
    ):
        raise ValueError(
            f"obsm[{field!r}] has rows that the run in uns[{key!r}] did not write, as after a `concat` of two results, "
            f"so a column means different clusters in different rows. {AGAIN}"
        )
    groups = pd.Categorical(adata.obs[key])
    names = _present_names(key, list(record["clusters"]), columns[clustered], groups[clustered])
    order = list(dict.fromkeys([*(name for name in groups.categories if name in names), *names]))
    merged = np.zeros((len(table), len(order)), np.float32)
    for column, name in enumerate(names):
        merged[:, order.index(name)] += table[:, column]
    merged[~clustered] = np.nan
    return Run(record, pd.DataFrame(merged, adata.obs_names, order), names, highest)


def _present_names(key: str, stored: list[str], columns: np.ndarray, groups: pd.Categorical) -> list[Any]:
    """A column is called what its cells are called. One with no cells left keeps the name that it was stored under."""
    found: dict[int, Any] = {}
    named, n_groups = groups.codes >= 0, max(len(groups.categories), 1)
    for column, code in zip(
        *np.divmod(np.unique(columns[named] * n_groups + groups.codes[named]), n_groups), strict=True
    ):
        name = groups.categories[code]
        if found.setdefault(column, name) != name:
            raise ValueError(
                f"The cells of cluster {stored[column]!r} are now partly {found[column]!r} and partly {name!r} in "
                f"obs[{key!r}], so its probability has no one name: the column was edited, or joined from two runs. "
                "Run `sc.tl.scap` again, and keep corrections in another column."
            )
    absent = [column for column in range(len(stored)) if column not in found]
    if absent and any(str(name) != stored[column] for column, name in found.items()):
        taken = {*map(str, groups.categories)}
        for column in absent:
            found[column] = stored[column]
            while found[column] in taken:
                found[column] += "'"
            taken.add(found[column])
        warnings.warn(
            f"Clusters were renamed in obs[{key!r}], but some have no cell here to tell their new names by. They are "
            f"listed under their old ones: {[found[column] for column in absent]}. Read the probabilities before "
            "taking a subset.",
            stacklevel=4,
        )
    return [found.get(column, name) for column, name in enumerate(stored)]
