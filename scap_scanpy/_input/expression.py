"""Find the log-normalised expression or the panel of proteins in an AnnData, and read it a block of cells at a time."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scanpy as sc
import scipy.sparse as sp
from anndata import AnnData

from scap_core import Finding
from scap_scanpy._input.gene_names import Genes
from scap_scanpy._input.joins import padded_sample, uneven_totals
from scap_scanpy._input.logarithms import base_of, has_unit_variances
from scap_scanpy._input.lookup import is_mudata
from scap_scanpy._input.matrices import (
    gene_table,
    matrix_arguments,
    matrix_of,
    row_blocks,
    sampled_rows,
    take_rows,
    wanted_matrices,
)
from scap_scanpy._input.unmeasured import detections, padded_genes

MOST_LOG = 25.0  # Even log2 of counts per million stays under 20.
SMALL_PANEL = 100  # Features. So few are a panel, whatever they hold. Imaging and mass cytometry have under 60...
LARGE_PANEL = 300  # ...and so many are one if most values have some background, as antibodies do and genes do not.

Findings = tuple[Finding, ...]


@dataclass(frozen=True)
class Expression:
    matrix: Any
    rows: np.ndarray
    genes: Genes
    where: str
    sample: sp.csr_array  # some of the cells, as natural logarithms
    to_natural: float
    gain: float = 1.0  # on the values before their logarithm
    is_panel: bool = False  # If so, the values are on any scale, and only `channels` reads them.
    is_uneven: bool = False  # If so, samples had different totals, and each cell is brought to that of the `sample`.
    findings: Findings = ()

    def total(self, columns: Any = slice(None)) -> float:
        """The sum of these genes in a usual cell, before the logarithm."""
        sums = self.sample[:, columns].expm1().sum(axis=1)
        return float(np.median(sums[sums > 0])) if sums.any() else 1.0

    def with_total(self, total: float, columns: Any = slice(None)) -> Expression:
        """Read the values as if the cells had been normalised to this `total`."""
        return replace(self, gain=total / self.total(columns))

    def blocks(self, columns: np.ndarray | None = None) -> Iterator[tuple[slice, sp.csr_array]]:
        """Yield stretches of the cells, with their values for these genes before the logarithm.

        A gene that is not among `genes.order` reads as zero.
        """
        measured = np.isin(np.arange(self.matrix.shape[1]) if columns is None else columns, self.genes.order)
        for part, block in row_blocks(self.matrix, self.rows):
            block = _evened(_sparse_copy(block), self.to_natural, self.total()) if self.is_uneven else block
            block = _sparse_copy(block if columns is None else block[:, columns])
            self._require_finite(block.data)
            block.data = np.expm1(block.data.clip(min=0) * self.to_natural) * self.gain
            if not measured.all():
                block.data *= measured[block.indices]
            yield part, block

    def channels(self, columns: np.ndarray) -> np.ndarray:
        """Return all the cells of the matrix by these columns, as they are stored."""
        blocks = _blocks(self.matrix, np.arange(self.matrix.shape[0]))
        values = np.vstack([block[:, columns].toarray() for _, block in blocks])
        self._require_finite(values)
        return values

    def _require_finite(self, values: np.ndarray) -> None:
        if not np.isfinite(values).all():
            raise ValueError(f"`{self.where}` holds NaN or infinite values. Fill them in, or drop those genes.")


def read_expression(
    adata: AnnData,
    rows: np.ndarray,
    argument: str,
    layer: Any,
    use_raw: Any,
    gene_symbols: Any,
    batches: Any = None,
    panels: bool = False,
) -> Expression:
    """Take what `layer` or `use_raw` names. With neither, take the first of `raw` and `X` that is log-normalised.

    Genes that were not measured cannot be found by name. `batches` has a value for each of `rows`. With `panels`, a
    small panel on any scale serves too. That is taken from `X` before `raw`, which may hold it untransformed.
    """
    if is_mudata(adata):
        raise TypeError(f"`{argument}` reads genes, but `adata` is a MuData. Pass its RNA modality, as mdata['rna'].")
    arguments = matrix_arguments(adata)
    wanted = wanted_matrices(adata, layer, use_raw, gene_symbols)

    faults, remedy = [], "Run `sc.pp.normalize_total` and `sc.pp.log1p` on the counts, and keep that in a layer."
    for where in dict.fromkeys([*wanted, *arguments]):
        var = gene_table(adata, where, gene_symbols)
        matrix = matrix_of(adata, where)
        if matrix is None:
            faults += [f"`{where}` is empty"] * (where in wanted)
            continue
        sample = _sparse_copy(take_rows(matrix, sampled_rows(adata.n_obs)))
        sample.eliminate_zeros()
        fault = _fault(sample)
        if panels and where in wanted and _is_panel(sample, fault is None, "log1p" in adata.uns):
            if where != wanted[-1] and adata.X is not None and adata.var_names.equals(var.index):
                continue
            sc.logging.info(f"    reading {where} as a panel of proteins, each gated on its own levels")
            return Expression(matrix, rows, Genes.of(var, gene_symbols), where, sample, 1.0, is_panel=True)
        if fault:
            faults += [f"`{where}` {fault}"] * (where in wanted)
        elif where in wanted:
            to_natural = float(np.log(_base(adata, sample, where)))
            measured, findings = _measured(matrix, sample, rows, batches)
            genes = Genes.of(var, gene_symbols, sample.sum(axis=0)).only(measured)
            expression = Expression(matrix, rows, genes, where, sample * to_natural, to_natural, findings=findings)
            return _with_joins_checked(adata, expression)
        else:
            remedy = f"`{where}` looks right: pass {arguments[where]}."
            break
    raise ValueError(f"`{argument}` needs log-normalised expression, but {', and '.join(faults)}. {remedy}")


def _base(adata: AnnData, sample: sp.csr_array, where: str) -> float:
    """Return the base of the logarithm. The record counts only where the values do not show it."""
    recorded = adata.uns.get("log1p", {}).get("base")
    shown = base_of(sample, recorded)
    if recorded and not shown and len(matrix_arguments(adata)) > 1:
        warnings.warn(
            f"`{where}` is read as logarithms to the base {recorded:g}, by uns['log1p'], which may be about another "
            "layer. If so, set `adata.uns['log1p']['base']` to the right base, or to None for the natural one.",
            stacklevel=5,
        )
    return shown or recorded or np.e


def _with_joins_checked(adata: AnnData, expression: Expression) -> Expression:
    """Warn of samples that were prepared in different ways, and even out their totals."""
    measured = expression.sample[:, np.sort(expression.genes.order)]
    padded = padded_sample(adata, measured)
    uneven = None if padded else uneven_totals(adata, measured, expression.where)
    if finding := padded or uneven:
        warnings.warn(finding.message, stacklevel=5)
        expression = replace(expression, findings=(*expression.findings, finding))
    if uneven:
        expression = replace(expression, sample=_evened(expression.sample, 1, expression.total()), is_uneven=True)
    return expression


def _evened(logs: sp.csr_array, to_natural: float, total: float) -> sp.csr_array:
    """Return the logarithms, to the same base, of these cells once each is normalised to the `total`."""
    values = (logs * to_natural).expm1()
    values.data *= np.repeat(total / values.sum(axis=1).clip(min=1e-30), np.diff(values.indptr))
    return values.log1p() / to_natural


def _measured(matrix: Any, sample: sp.csr_array, rows: np.ndarray, batches: Any) -> tuple[np.ndarray, Findings]:
    """Return a mask of the genes. One that is zero in every cell was not measured, nor was one that pads a batch."""
    n_cells, n_genes = matrix.shape
    codes = np.zeros(n_cells, int)  # Cells outside `rows` keep code 0. They too show that a gene was measured.
    if batches is not None:
        codes[rows] = pd.factorize(batches)[0] + 1
    elif (seen := np.bincount(sample.indices[sample.data != 0], minlength=n_genes) > 0).all():
        return seen, ()
    counts = detections(_blocks(matrix, np.arange(n_cells)), codes, n_genes)
    measured = counts.sum(axis=0) > 0
    if not measured.all():
        sc.logging.info(f"    {np.sum(~measured):,} genes are zero in every cell, and are left out as not measured")
    padded = padded_genes(counts[1:])
    if not padded.any():
        return measured, ()
    n_padded = np.isin(codes, 1 + np.flatnonzero(padded.any(axis=1))).sum()
    message = (
        f"{padded.any(axis=0).sum():,} of the {measured.sum():,} genes are zero in a whole batch of `batch_key`, "
        f"as after `concat` with join='outer'. They were not measured in {n_padded:,} cells, so they are left out "
        "for all. To keep them, leave out the batches that have few genes."
    )
    warnings.warn(message, stacklevel=4)
    return measured & ~padded.any(axis=0), (Finding("padded_sample", message),)


def _fault(sample: sp.csr_array) -> str | None:
    values = sample.data
    if not len(values):
        return "holds only zeros"
    if not np.isfinite(values).all():
        return "holds NaN or infinite values"
    if values.min() < 0:
        return "has negative values, as scaled data do"
    if (values == np.rint(values)).all():
        return "holds whole numbers, as raw counts do"
    too_high = values.max() > MOST_LOG
    if has_unit_variances(sample) and (too_high or not base_of(sample)):
        return "is scaled to unit variance"
    return f"has values up to {values.max():,.0f}, as counts do before the logarithm" if too_high else None


def _is_panel(sample: sp.csr_array, may_be_logs: bool, by_log1p: bool) -> bool:
    """Even a few genes are read as genes, if they sum to one total, or went through `log1p` and are mostly zero."""
    if sample.shape[1] > LARGE_PANEL or not sample.data.any():
        return False
    values = sample.toarray()
    if may_be_logs:
        totals = np.expm1(values).sum(axis=1)
        if (by_log1p and np.mean(values == 0) > 0.5) or totals.std() < 1e-3 * totals.mean():
            return False
    return sample.shape[1] <= SMALL_PANEL or bool(np.mean(values == values.min(axis=0)) < 0.5)


def _blocks(matrix: Any, rows: np.ndarray) -> Iterator[tuple[slice, sp.csr_array]]:
    return ((part, _sparse_copy(block)) for part, block in row_blocks(matrix, rows))


def _sparse_copy(block: Any) -> sp.csr_array:
    return sp.csr_array(block if sp.issparse(block) else np.asarray(block, np.float32), dtype=np.float32, copy=True)
