"""What a run was told of the types, as `uns` keeps it. Names are values, never keys, where "/" would split them."""

from __future__ import annotations

from collections.abc import Mapping
from os import PathLike
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd


def parents_record(parents: dict[str, str]) -> dict[str, np.ndarray]:
    return {"type": np.array(list(parents), object), "parent": np.array(list(parents.values()), object)}


def stored_parents(record: Mapping[str, Any]) -> dict[str, str]:
    if "parents" not in record:
        return {}
    return dict(zip(record["parents"]["type"], record["parents"]["parent"], strict=True))


def terms_record(terms: dict[str, str]) -> dict[str, np.ndarray]:
    return {"type": np.array(list(terms), object), "term": np.array(list(terms.values()), object)}


def stored_terms(record: Mapping[str, Any]) -> dict[str, str]:
    if "terms" not in record:
        return {}
    return dict(zip(record["terms"]["type"], record["terms"]["term"], strict=True))


def sources_record(markers: Any, reference: Any, tissue: Any = None) -> dict[str, np.ndarray]:
    """A row per source: its `argument`, and its `name`, which is "builtin", a file's name, or "" for one in memory."""
    rows = [
        (argument, PurePath(source).name if isinstance(source, str | PathLike) else "")
        for argument, given in (("markers", markers), ("reference", reference))
        for source in (given if isinstance(given, list | tuple) else [given])
        if source is not None
    ]
    table = np.array(rows, object).reshape(-1, 2)
    record = {"argument": table[:, 0].copy(), "name": table[:, 1].copy()}
    if tissue is not None:
        record["tissue"] = np.array([tissue] if isinstance(tissue, str) else list(tissue), object)
    return record


def signatures_record(signatures: dict[str, dict[str, float]]) -> dict[str, np.ndarray]:
    """`signatures` has, per type, the signed weight of each gene in its evidence."""
    table = pd.DataFrame(signatures).T.fillna(0)
    return {
        "types": table.index.to_numpy(object),
        "genes": table.columns.to_numpy(object),
        "weights": np.ascontiguousarray(table, np.float32),
    }


def stored_signatures(record: Mapping[str, Any]) -> pd.DataFrame:
    """Return the weights, types by genes. It is empty if the run had no markers or reference, or did not store them."""
    if "signatures" not in record:
        return pd.DataFrame(dtype=float)
    stored = record["signatures"]
    return pd.DataFrame(np.asarray(stored["weights"], float), list(stored["types"]), list(stored["genes"]))


def ratings_record(ratings: pd.DataFrame) -> dict[str, np.ndarray]:
    return {"genes": ratings.columns.to_numpy(object), "values": np.ascontiguousarray(ratings, np.float32)}


def stored_ratings(record: Mapping[str, Any]) -> pd.DataFrame:
    """Return the run's clusters by marker genes. It is empty if the run had no markers, or did not store them."""
    if "ratings" not in record:
        return pd.DataFrame(dtype=float)
    return pd.DataFrame(np.asarray(record["ratings"]["values"], float), columns=list(record["ratings"]["genes"]))
