"""What a user should hear of their markers. Each function returns one message, or none."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
import scipy.sparse as sp

from scap_core import Result
from scap_scanpy._input.expression import Expression
from scap_scanpy._input.gene_names import Genes, listed
from scap_scanpy._input.groups import members, spaced_cells
from scap_scanpy._input.known_genes import GeneFinder
from scap_scanpy._input.parents import ancestors

MOST_EXPLAINED = 50  # Missing markers that a warning names.
FAR_LONGER = 4  # Times the median of the other lists.
FEW_CELLS = 10  # Fewer are too few to judge, or to warn of.
MOST_CELLS = 100  # Of a group. More would not change its mean.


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


def of_long_lists(table: pd.DataFrame, parents: dict[str, str], expression: Expression, result: Result) -> list[str]:
    """A long list has many genes that a relative shares, and they outweigh the few that tell the two apart.

    It has taken the finest clusters under its name that show a short list more fully than the long one, each against
    the cluster that shows most of it. `table` has the lists that were written by hand.
    """
    lists = table[table["sign"] > 0].groupby("cell_type", sort=False)["column"].unique()
    lengths = lists.map(len)
    named = [name for name in lists.index if name in result.names and len(lists) > 1]
    long = [name for name in named if lengths[name] >= FAR_LONGER * lengths.drop(name).median()]
    groups = result.levels[:, -1]
    sizes = np.bincount(groups)
    if not long or sizes.max() < FEW_CELLS:
        return []
    shown = _shown(lists, expression, groups)[sizes >= FEW_CELLS]
    cluster_of = np.zeros(len(sizes), int)
    cluster_of[groups] = result.labels

    sentences = []
    for name in long:
        short = lengths.index[FAR_LONGER * lengths <= lengths[name]].difference(ancestors(name, parents), sort=False)
        own = shown[cluster_of[shown.index] == result.names.index(name)]
        if short.empty or own.empty:
            continue
        taken = own[own[short].max(axis=1) > own[name].clip(lower=0.5)]
        if len(taken):
            counts = pd.Series(sizes[taken.index], taken.index).groupby(taken[short].idxmax(axis=1)).sum()
            rival = counts.idxmax()
            sentences.append(
                f"`markers` has a far longer list for {name!r} ({lengths[name]} genes) than for {rival!r} "
                f"({lengths[rival]}), and about {counts[rival]:,} cells named {name!r} fit {rival!r} better."
            )
    return [" ".join([*sentences, "Cut a long list to its most specific genes."])] if sentences else []


def _shown(lists: pd.Series, expression: Expression, groups: np.ndarray) -> pd.DataFrame:
    """Return groups by types: the mean of a list's genes, each from 0 in the lowest group to near 1 in the highest."""
    columns = np.unique(np.concatenate(lists.to_list()))
    cells = spaced_cells(groups, MOST_CELLS)
    blocks = replace(expression, rows=expression.rows[cells]).blocks(columns)
    sizes = np.bincount(groups[cells])
    means = (members(groups[cells]) @ sp.vstack([block for _, block in blocks])).toarray() / sizes[:, None]
    means -= means[sizes >= FEW_CELLS].min(axis=0)
    usual_gene = expression.total() / len(expression.genes.order)
    ratings = pd.DataFrame(means / (means[sizes >= FEW_CELLS].max(axis=0) + usual_gene), columns=columns)
    return pd.DataFrame({name: ratings[own].mean(axis=1) for name, own in lists.items()})
