"""The `markers` argument: which of the genes are there, and how well each cell fits each type."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scanpy as sc
import scipy.sparse as sp
from scipy.special import expit, softmax

from scap_scanpy._genes.expression import Expression
from scap_scanpy._genes.names import listed

FORM = "Pass a dict from each type to its genes, such as {'B': ['MS4A1', 'CD79A'], 'NK': ['GNLY']}."
STEPS = 3  # Of smoothing among neighbours. One cell misses most of its markers.
OFF, N_TOP = 0.02, 5  # A gene is off at this quantile of the cells, and on in this many at the top.
MOST_OFF = 0.35  # Off is at most this part of on, for the gene that all the cells express.
FAINT = 0.3  # A gene is fully on only if it rises by this part of a usual detected value...
CHANCE = 2.0  # ...and by this many times what it does among shuffled cells.
FEWEST = 3  # Of a long list the clearer half counts, and at least this many.
FOREIGN = 0.3  # What the clearest marker of another type takes from a score.
FITS = 0.28  # The score from which a cell is of a described type...
SOFTNESS = 0.05  # ...and the difference in scores that is worth a factor of e.


@dataclass(frozen=True)
class Markers:
    types: list[str]
    columns: np.ndarray
    listed: np.ndarray  # types by those columns
    missing: list[str]

    def hints(self, expression: Expression, walk: sp.csr_array) -> pd.DataFrame:
        """Each gene is rated from off to on. Unlike a z-score, that does not depend on how common a type is."""
        values = sp.vstack([block.log1p() for _, block in expression.blocks(self.columns)]).tocsc()
        faint = FAINT * np.median(expression.sample.data[expression.sample.data > 0])
        n_cells = walk.shape[0]
        orders = np.column_stack([np.arange(n_cells), np.random.default_rng(0).permutation(n_cells)])

        def rated(gene: int) -> tuple[np.ndarray, float]:
            levels = values[:, [gene]].toarray().ravel()[orders]
            for _ in range(STEPS):
                levels = (levels + 2 * (walk @ levels)) / 3
            (off, low), (on, high) = np.quantile(levels, [OFF, max(1 - (N_TOP - 1) / n_cells, 0.9)], axis=0)
            off = min(off, MOST_OFF * on)
            real = min(1, (on - off) / (CHANCE * (high - low) + 1e-9)) ** 2
            return real * ((levels[:, 0] - off) / max(on - off, faint)).clip(0, 1), on - off

        scores, foreign = np.zeros((2, len(self.types), n_cells), np.float32)
        weights = self._weights(np.array([rated(gene)[1] for gene in range(len(self.columns))]))
        for gene in np.flatnonzero(weights.any(axis=0)).tolist():
            rating, others = rated(gene)[0], ~self.listed[:, gene]
            scores += weights[:, [gene]] * np.sqrt(rating)  # Several genes half on count for more than one fully on.
            foreign[others] = np.maximum(foreign[others], rating)
        scores **= 2
        described = expit((scores.max(axis=0) - FITS) / SOFTNESS)
        table = (described * softmax((scores - FOREIGN * foreign) / SOFTNESS, axis=0)).T
        return pd.DataFrame(table, columns=self.types)

    def _weights(self, span: np.ndarray) -> np.ndarray:
        """Lists from a database hold many genes that a given study hardly detects."""
        weights = np.zeros(self.listed.shape, np.float32)
        for row, own in zip(weights, map(np.flatnonzero, self.listed), strict=True):
            clearest = own[np.argsort(-span[own], kind="stable")[: max(FEWEST, (len(own) + 1) // 2)]]
            row[clearest] = 1 / len(clearest)
        return weights


def check_markers(markers: Any) -> dict[str, list[str]]:
    if not isinstance(markers, Mapping):
        raise TypeError(f"`markers` is a {type(markers).__name__}. {FORM}")
    lists: dict[str, list[str]] = {}
    for kind, genes in markers.items():
        if pd.isna(kind) is True or kind == "":
            raise ValueError(f"`markers` has a type called {kind!r}, which is no name. {FORM}")
        several = pd.api.types.is_list_like(genes) and not isinstance(genes, Mapping)
        names = [gene for gene in (genes if several else [genes]) if pd.isna(gene) is not True]
        if wrong := [gene for gene in names if not isinstance(gene, str)]:
            raise TypeError(f"`markers` has {wrong[0]!r} under {kind!r}, which is no gene's name. {FORM}")
        lists.setdefault(str(kind), []).extend(map(str, sorted(names) if isinstance(genes, set) else names))
    if not any(lists.values()):
        raise ValueError(f"`markers` names no gene. {FORM}")
    return lists


def find_markers(lists: dict[str, list[str]], expression: Expression) -> Markers:
    names = list(dict.fromkeys(gene for genes in lists.values() for gene in genes))
    found = {name: column for name, column in zip(names, expression.genes.find(names), strict=True) if column >= 0}
    if not found:
        raise ValueError(
            f"`markers` has no gene that is in `{expression.where}`: it has {listed(names, 3)}, and those look like "
            f"{expression.genes.examples()}. Pass `gene_symbols` with the `var` column that holds such names."
        )
    sc.logging.info(f"    found {len(found)} of {len(names)} marker genes in {expression.where}")
    present = {kind: own for kind, genes in lists.items() if (own := {found[gene] for gene in genes if gene in found})}
    missing, lost = [name for name in names if name not in found], [kind for kind in lists if kind not in present]
    if missing or lost:
        genes = f"{len(missing)} of the {len(names)} genes in `markers` are not in `{expression.where}`"
        types = f" No cell can be named {listed(lost)}, for want of any marker." if lost else ""
        warnings.warn(((f"{genes}: {listed(missing, 50)}." if missing else "") + types).strip(), stacklevel=5)
    first: dict[frozenset[int], str] = {}
    for kind, own in list(present.items()):
        if (twin := first.setdefault(frozenset(own), kind)) != kind:
            del present[kind]
            warnings.warn(
                f"`markers` cannot tell {kind!r} from {twin!r}: the same genes are found for both. Such cells are "
                f"named {twin!r}. Add a gene that sets them apart.",
                stacklevel=5,
            )
    columns = np.unique(list(found.values()))
    return Markers(list(present), columns, np.array([np.isin(columns, list(own)) for own in present.values()]), missing)
