"""The `tissue` argument: which rows of a long table of markers it keeps."""

from __future__ import annotations

from typing import Any

import pandas as pd

from scap_scanpy._input.gene_names import listed

EVERYWHERE = "everywhere"
# Databases file these as tissues, but every organ has their cells.
BODY_WIDE = ("immune system", "vasculature", "connective tissue", "smooth muscle", "epithelium")
# Other words for the tissues of the built-in table.
SYNONYMS = {
    "airway": ("trachea", "bronchus"),
    "blood": ("PBMC", "peripheral blood"),
    "bone marrow": ("marrow",),
    "breast": ("mammary gland",),
    "esophagus": ("oesophagus",),
    "eye": ("retina", "cornea"),
    "fat": ("adipose", "adipose tissue"),
    "intestine": ("gut", "colon", "small intestine", "large intestine", "duodenum", "jejunum", "ileum", "rectum"),
    "joint": ("cartilage", "synovium"),
    "mouth": ("tongue", "oral cavity"),
    "skeletal muscle": ("muscle",),
    "uterus": ("endometrium", "decidua"),
}


def tissues_in(cell: str) -> set[str]:
    """Return the names in an entry of the column `tissue`, and none for a type that lives anywhere."""
    return {name.strip() for name in cell.split(";")} - {"", EVERYWHERE}


def in_tissues(table: pd.DataFrame, tissue: Any) -> pd.DataFrame:
    """Keep the rows of these tissues, and those that hold in any tissue."""
    if tissue is None:
        return table
    asked = list(tissue) if pd.api.types.is_list_like(tissue) else [tissue]
    if not asked or not all(isinstance(name, str) for name in asked):
        raise TypeError(f"`tissue` is {tissue!r}. Pass a name such as 'lung', or a list of names.")
    places = {cell: tissues_in(cell) for cell in table["tissue"].unique()}
    known = sorted(set().union(*places.values()))
    if not known:
        raise ValueError(
            "`tissue` narrows the built-in table, or a table with a column 'tissue', and `markers` has neither. "
            "Leave it out."
        )
    wanted = {_known_key(name, known) for name in asked} | set(map(_key, BODY_WIDE))
    kept = [cell for cell, names in places.items() if not names or not wanted.isdisjoint(map(_key, names))]
    return table[table["tissue"].isin(kept)].reset_index(drop=True)


def _known_key(name: str, known: list[str]) -> str:
    synonyms = [usual for usual, others in SYNONYMS.items() if _key(name) in map(_key, others)]
    for key in map(_key, [name, *synonyms]):
        if key in map(_key, known):
            return key
    raise ValueError(f"`tissue` has {name!r}, which is not a tissue of the markers. Choose from {listed(known, 100)}.")


def _key(name: str) -> str:
    return name.strip().casefold().replace("_", " ").removesuffix("s")
