"""A reference's types as hints for a query: the genes that both have, and a comparison for each batch."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scanpy as sc
from scipy.special import softmax

from scap_scanpy._genes.atlas import noise_of, telling_genes
from scap_scanpy._genes.expression import Expression
from scap_scanpy._genes.likeness import Types, compare
from scap_scanpy._genes.pools import Pools, members
from scap_scanpy._genes.reference import Reference

FEWEST_GENES, FEW_GENES = 20, 200  # Shared genes: an error below the first, and a warning below the second...
ENOUGH = 0.5  # ...unless they are this share of the reference's.
PURE = 0.9  # A pool is of one batch if this share of its cells is.
FEWEST_POOLS = 10  # A batch with fewer is compared together with the pools that mix batches.
SOFTNESS = 8.0


@dataclass(frozen=True)
class Transfer:
    reference: Reference
    here: np.ndarray  # the columns of the shared genes in the query...
    there: np.ndarray  # ...and in the reference

    def hints(self, expression: Expression, of_cell: np.ndarray, batches: np.ndarray) -> pd.DataFrame:
        reference, kinds = self.reference, self.reference.types.codes
        expression = expression.with_total(reference.levels[self.there].sum(), self.here)
        counts = np.bincount(kinds, reference.sizes)
        used = telling_genes(reference.profiles[:, self.there], counts, reference.variances[self.there])
        here, there = self.here[used], self.there[used]
        pools = Pools.of(of_cell, expression, here)
        noise = noise_of((reference.variances[there] + pools.variances) / 2).astype(np.float32)
        profiles = reference.profiles[:, there] / noise
        offsets = (reference.exemplars[:, there].toarray() / noise - profiles[kinds]) * reference.informative[there]
        offsets *= np.sqrt(reference.sizes / counts[kinds] / len(counts))[:, None]
        types = Types(profiles, offsets, np.sum(reference.variances[there] / noise**2) / counts)

        part_of_pool, fits, axes = _parts(of_cell, batches), np.empty(len(pools.sizes)), []
        for part in range(part_of_pool.max() + 1):
            own = part_of_pool == part
            fits[own], directions = compare(
                types, pools.means[own] / noise, pools.sizes[own], np.sum(pools.variances / noise**2)
            )
            axes.append((directions / noise).T.astype(np.float32))
        table = np.empty((len(of_cell), len(counts)), np.float32)
        for rows, block in expression.blocks(here):
            parts = part_of_pool[of_cell[rows]]
            for part in np.unique(parts):
                along = block[parts == part] @ axes[part]
                table[rows][parts == part] = softmax(along.clip(min=0) ** 2 / SOFTNESS, axis=1)
        return pd.DataFrame(table * fits[of_cell, None].astype(np.float32), columns=reference.types.categories)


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
