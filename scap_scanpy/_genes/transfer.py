"""A reference's types as hints for a query: the genes that both have, and a comparison for each batch."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scanpy as sc
import scipy.sparse as sp
from sklearn.preprocessing import normalize

from scap_scanpy._genes.atlas import telling_genes
from scap_scanpy._genes.expression import Expression
from scap_scanpy._genes.likeness import compare
from scap_scanpy._genes.pools import Pools, members
from scap_scanpy._genes.reference import Reference

FEWEST_GENES, FEW_GENES = 20, 200  # Shared genes: an error below the first, and a warning below the second...
ENOUGH = 0.5  # ...unless they are this share of the reference's.
PURE = 0.9  # A pool is of one batch if this share of its cells is.
FEWEST_POOLS = 10  # A batch with fewer is compared together with the pools that mix batches.
GENES_PER_TYPE, FEWEST_USED = 50, 200  # Weaker genes tell more of the study than of the type.
FAINT = 0.15  # Of one count per cell: a pool cannot tell less from nothing.


@dataclass(frozen=True)
class Transfer:
    reference: Reference
    here: np.ndarray  # the columns of the shared genes in the query...
    there: np.ndarray  # ...and in the reference

    def hints(
        self, expression: Expression, walk: sp.csr_array, of_cell: np.ndarray, batches: np.ndarray
    ) -> pd.DataFrame:
        reference, kinds = self.reference, self.reference.types.codes
        expression = expression.with_total(reference.levels[self.there].sum(), self.here)
        counts, floor = np.bincount(kinds, reference.sizes), max(1.0, FAINT * expression.one_count())
        count = max(FEWEST_USED, GENES_PER_TYPE * len(counts))
        used = telling_genes(reference.profiles[:, self.there], counts, reference.variances[self.there], count, floor)
        here, there = self.here[used], self.there[used]
        profiles = np.log1p(reference.profiles[:, there] / floor)
        exemplars, shares = np.log1p(reference.exemplars[:, there].toarray() / floor), reference.sizes / counts[kinds]
        variety = exemplars - (members(kinds) @ (shares[:, None] * exemplars))[kinds]
        variety *= np.sqrt(shares / len(counts))[:, None]

        pools, parts = Pools.of(of_cell, expression, here), _parts(of_cell, batches)
        links = (members(of_cell) @ walk @ members(of_cell).T).toarray() + 1e-6 * np.eye(len(parts))
        table = np.empty((len(parts), len(counts)), np.float32)
        for own in parts == np.unique(parts)[:, None]:
            means = normalize(links[own][:, own], "l1") @ pools.means[own]
            table[own] = compare(profiles, variety, np.log1p(means / floor), pools.sizes[own])
        # A step among neighbours leaves the cells at a border in doubt.
        return pd.DataFrame(walk @ table[of_cell], columns=reference.types.categories)


def match_reference(reference: Reference, expression: Expression) -> Transfer:
    here, there = expression.genes.shared_with(reference.genes)
    n_genes = len(reference.levels)
    matched = f"{len(here):,} of the {n_genes:,} genes of `reference` are in `{expression.where}`"
    if len(here) < min(FEWEST_GENES, ENOUGH * n_genes) or len(here) < 2:
        raise ValueError(
            f"Too few shared genes: {matched}. Its genes look like {reference.genes.examples()}, and those like "
            f"{expression.genes.examples()}. Pass `gene_symbols` with the `var` column that holds such names, or "
            "cells that still have all their genes."
        )
    if len(here) < min(FEW_GENES, ENOUGH * n_genes):
        warnings.warn(
            f"Only {matched}, so close types may be confused. Unless this is a targeted panel, check the species and "
            "`gene_symbols`, and pass cells that still have all their genes.",
            stacklevel=5,
        )
    sc.logging.info(f"    {matched}")
    return Transfer(reference, here, there)


def _parts(of_cell: np.ndarray, batches: np.ndarray) -> np.ndarray:
    """Number the sets of pools that differ from the reference in one way."""
    counts = (members(of_cell) @ members(batches).T).toarray()
    parts = np.where(counts.max(axis=1) >= PURE * counts.sum(axis=1), counts.argmax(axis=1) + 1, 0)
    parts[np.bincount(parts)[parts] < FEWEST_POOLS] = 0
    if 0 < np.count_nonzero(parts == 0) < FEWEST_POOLS:
        parts = np.where(
            parts == 0, np.where(np.isin(counts.argmax(axis=1) + 1, parts), counts.argmax(axis=1) + 1, 0), parts
        )
    return np.unique(parts, return_inverse=True)[1]
