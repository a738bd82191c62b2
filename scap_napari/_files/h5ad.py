"""A table as AnnData, for scanpy and squidpy. anndata is slow to import, so that waits until it is needed."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from scap_napari._layers.columns import CLUSTER, as_numbers, as_text

HDF5 = b"\x89HDF"
FOR_LOADING = "scap_bookkeeping"  # In `obsm`.


def write_h5ad(table: pd.DataFrame, path: Path, features: list, hidden: list, spatial: Any, colors: dict) -> None:
    """`features` become X, and the other columns `obs`, except the `hidden` ones."""
    from anndata import AnnData

    table = table.infer_objects().set_axis(np.arange(len(table)).astype(str).astype(object))
    for name in table:
        if as_numbers(table[name]) is None:
            text = as_text(table[name])
            order = pd.Index(list(colors) if name == CLUSTER else pd.unique(text[text != ""]), dtype=object)
            table[name] = pd.Categorical.from_codes(order.get_indexer(text), order)
        elif table[name].dtype.kind == "O":
            table[name] = pd.to_numeric(table[name].astype(object))
    obs = table.drop(columns=[*features, *hidden]).rename(columns=lambda name: str(name).replace("/", "_"))
    var = pd.DataFrame(index=pd.Index(list(map(str, features)), dtype=object))
    obsm = {"spatial": spatial, FOR_LOADING: table[hidden]}
    uns = {f"{CLUSTER}_colors": list(colors.values())} if colors else {}
    AnnData(table[features].to_numpy(float, na_value=np.nan), obs, var, uns, obsm=obsm).write_h5ad(path)


def h5ad_as_table(path: Path) -> pd.DataFrame:
    from anndata import read_h5ad

    try:
        stored = read_h5ad(path)
        return pd.concat([stored.obs, stored.to_df(), stored.obsm[FOR_LOADING]], axis=1)
    except Exception as error:  # Another kind of HDF5 file fails anywhere in anndata or h5py.
        raise ValueError(f"'{path.name}' is no table that SCAP has exported. Save its columns as CSV.") from error
