"""The objects' classes: those that a person has given, those that are shown, and their order and counts."""

import re
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from napari.layers import Layer

from scap_napari._layers.columns import ASSIGNED, CLUSTER, PLOTTER_CLUSTERS, as_numbers, as_text, spelled, text_column
from scap_napari._layers.keys import NO_OBJECT, ids_of
from scap_napari._layers.objects import as_layers, keys_of

ILASTIK_LABELS = "User Label"


def known_names(table: pd.DataFrame, column: Hashable | None = None, unlabeled: Any = None) -> np.ndarray:
    """Return a name per row, or "". An assignment outranks the column."""
    assigned = text_column(table, ASSIGNED)
    names = assigned.copy() if column is None or column not in table else as_text(table[column])
    no_label = as_list(unlabeled)
    if column in table:
        numeric = as_numbers(table[column]) is not None
        no_label += [-1] if numeric else []
        # Tools that leave no cell empty write 0. Among words, it is told from a class by being on most rows.
        fills_gaps = not numeric and (names != "").all() and (names == "0").mean() > 0.5
        no_label += [0] if fills_gaps or column == ILASTIK_LABELS or PLOTTER_CLUSTERS.fullmatch(str(column)) else []
    names[pd.Series(names).isin([spelled(value) for value in no_label]).to_numpy()] = ""
    return np.where(assigned != "", assigned, names)


def as_list(values: Any) -> list[Any]:
    return list(values) if pd.api.types.is_list_like(values) else [] if values is None else [values]


def shown_names(table: pd.DataFrame) -> np.ndarray:
    """Return the name that each row is coloured by: its assignment, or else its cluster, or ""."""
    assigned = text_column(table, ASSIGNED)
    return np.where(assigned != "", assigned, text_column(table, CLUSTER))


def classes_in(layers: Sequence[Layer]) -> list[str]:
    """List the layers' classes and clusters in the order of their numbers, with those that have no objects here."""
    tables = [layer.features for layer in layers]
    clusters = [spelled(name) for one in tables if CLUSTER in one for name in pd.Categorical(one[CLUSTER]).categories]
    shown = in_order(np.concatenate([shown_names(table) for table in tables]), [], None)
    return [name for name in dict.fromkeys([*clusters, *shown]) if name]


def in_order(names: Iterable[str], tables: Sequence[pd.DataFrame], column: Hashable | None) -> list[str]:
    """Order names as a categorical column does, and the rest as a person would: "new_2" before "new_10"."""
    present = set(names) - {""}
    types = [table[column].dtype for table in tables if column in table]
    first = [spelled(name) for one in types if isinstance(one, pd.CategoricalDtype) for name in one.categories]
    return [name for name in dict.fromkeys(first + sorted(present, key=_natural)) if name in present]


def _natural(name: str) -> tuple[bool, list[str | int]]:
    parts = re.split(r"(\d{1,18})", name)
    return name.startswith("new_"), [int(part) if index % 2 else part for index, part in enumerate(parts)]


def count_classes(layers: Layer | Sequence[Layer]) -> pd.DataFrame:
    """Count the objects in each class or cluster, as the layers show them: an assignment outranks a prediction.

    Returns a row per layer, by name, and a column per class. A class that a layer lacks counts 0.
    """
    layers = as_layers(layers)
    rows = [pd.Series(shown_names(one.features)[ids_of(keys_of(one)) != NO_OBJECT]).value_counts() for one in layers]
    return count_table([one.name for one in layers], [row.to_dict() for row in rows], classes_in(layers))


def count_table(images: Sequence[str], rows: Sequence[dict[str, int]], classes: Sequence[str]) -> pd.DataFrame:
    counts = [[row.get(name, 0) for name in classes] for row in rows]
    return pd.DataFrame(counts, pd.Index(images, name="image"), classes, dtype=int)
