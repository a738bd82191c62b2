"""What a user should hear of their markers. Each function returns one message, or none."""

from __future__ import annotations

import pandas as pd

from scap_scanpy._input.gene_names import Genes, listed
from scap_scanpy._input.known_genes import GeneFinder

MOST_EXPLAINED = 50  # Missing markers that a warning names.


def of_spellings(rows: pd.DataFrame) -> list[str]:
    names = rows["cell_type"][~rows["from_database"]].drop_duplicates()
    alike = list(names[names.str.casefold().str.replace(r"\s", "", regex=True).duplicated(keep=False)])
    message = (
        f"`markers` has the types {listed(alike)}, which differ only in letter case or spaces, and are kept apart."
    )
    return [f"{message} If they are one type, spell them alike."] if alike else []


def of_antibodies(names: list[str], columns: dict[str, list[int]], genes: Genes) -> list[str]:
    if genes.antibodies is None:
        return []
    as_tags = [name for name in names if genes.antibodies[columns[name]].any()]
    tags = genes.only(genes.antibodies)
    ambiguous = [name for name in names if name not in as_tags and tags.column(name) >= 0]
    message = (
        f"`markers` reads {listed(as_tags)} as antibodies, but {listed(ambiguous)} as genes, although antibodies have "
        "those names too. To gate on antibodies, pass only those features, or give them names of their own."
    )
    return [message] if as_tags and ambiguous else []


def of_missing(
    rows: pd.DataFrame, looked_up: pd.DataFrame, found_types: set[str], finder: GeneFinder, where: str
) -> list[str]:
    """Only lists that were written by hand are expected to be whole."""
    own = looked_up[~looked_up["from_database"]]
    missing = list(own["gene"][own["column"] < 0].unique())
    lost = [name for name in rows["cell_type"][~rows["from_database"]].unique() if name not in found_types]
    shares = (
        (own["column"] < 0).groupby(own["cell_type"], sort=False).mean().sort_values(ascending=False, kind="stable")
    )
    weakened = [name for name in shares.index[shares > 0] if name in found_types]
    sentences = []
    if missing:
        by_cause: dict[str, list[str]] = {}
        for name in missing[:MOST_EXPLAINED]:
            by_cause.setdefault(finder.why_missing(name), []).append(name)
        explained = "; ".join(f"{listed(names, MOST_EXPLAINED)} ({cause})" for cause, names in by_cause.items())
        sentences.append(
            f"{len(missing)} of the {own['gene'].nunique()} genes in `markers` are not in `{where}`: {explained}"
            f"{'; ...' if len(missing) > MOST_EXPLAINED else '.'}"
        )
    if lost:
        sentences.append(f"No cell can be named {listed(lost)}, for want of any marker.")
    if weakened:
        sentences.append(
            f"The markers that are left may fit other types too, so check the cells named {listed(weakened)}."
        )
    return [" ".join(sentences)] if sentences else []


def of_few_genes(rows: pd.DataFrame, found_types: set[str], where: str) -> list[str]:
    """A whole transcriptome has some marker of most types in a database."""
    types = set(rows["cell_type"][rows["from_database"]])
    n_lost = len(types - found_types)
    message = (
        f"{n_lost} of the {len(types)} types in `markers` have no marker in `{where}`, so their cells may get another "
        "name. Pass cells that still have all their genes. For a panel, write lists of its own genes."
    )
    return [message] if 2 * n_lost > len(types) else []
