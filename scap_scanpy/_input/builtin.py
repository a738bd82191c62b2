"""The built-in table of cell types, data/cell_types.tsv, as a long table for one species."""

from __future__ import annotations

import pandas as pd

from scap_scanpy._input.known_genes import data_rows, known_genes

DETAILS = ["cell_type", "parent", "ontology_term_id", "tissue"]


def builtin_table(species: str) -> pd.DataFrame:
    """The file's column `markers` holds human symbols, which stand for the mouse's genes too."""
    known = known_genes(species)
    rows = [
        (*(row[detail] for detail in DETAILS), symbol, -1 if marker.endswith("-") else 1)
        for row in data_rows("cell_types.tsv")
        for marker in [*row["markers"].split(), *row[f"{species}_only"].split()]
        for symbol in known.symbols(marker.removesuffix("-")) or []
    ]
    return pd.DataFrame(rows, columns=[*DETAILS, "gene", "sign"]).drop_duplicates(ignore_index=True)
