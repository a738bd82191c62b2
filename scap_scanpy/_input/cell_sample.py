"""A few cells of each cluster, with all their genes: enough to check what a run has found."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from anndata import AnnData
from sklearn.preprocessing import normalize

from scap_scanpy._input.expression import LARGE_PANEL, MOST_LOG, Expression
from scap_scanpy._input.gene_names import Genes
from scap_scanpy._input.groups import members, spaced_cells
from scap_scanpy._input.known_genes import data_rows
from scap_scanpy._input.logarithms import base_of
from scap_scanpy._input.lookup import is_mudata
from scap_scanpy._input.matrices import RAW, X, gene_table, sampled_rows, take_rows

MOST_CELLS = 200  # Of a cluster...
MOST_IN_ALL = 20_000  # ...and fewer where there are many clusters.
TOTAL = 10_000  # Of a cell's values.
MITOCHONDRIAL = re.compile(r"(.*_)?MT[-.:]", re.I)  # After the genome's name, if there is one.


@dataclass(frozen=True)
class CellSample:
    genes: Genes
    cells: np.ndarray  # the sampled ones
    clusters: np.ndarray  # per sampled cell
    sizes: np.ndarray  # per cluster, all its cells
    values: sp.csr_array  # sampled cells by genes. The mitochondrial ones read as zero, and the others sum to TOTAL.
    mitochondrial: np.ndarray  # per sampled cell, the share that those had

    @classmethod
    def of(cls, expression: Expression, clusters: np.ndarray) -> CellSample:
        cells = spaced_cells(clusters, min(MOST_CELLS, 1 + MOST_IN_ALL // (clusters.max() + 1)))
        blocks = replace(expression, rows=expression.rows[cells]).blocks()
        shares = normalize(sp.vstack([block for _, block in blocks], "csr"), "l1", copy=False)
        genes = expression.genes
        is_mitochondrial = np.array([bool(MITOCHONDRIAL.match(symbol)) for symbol in genes.symbols])
        is_mitochondrial[programme_columns(genes, "mitochondrial")] = True
        mitochondrial = shares @ is_mitochondrial.astype(np.float32)
        shares.data *= ~is_mitochondrial[shares.indices]
        shares.eliminate_zeros()
        values = sp.csr_array(normalize(shares, "l1", copy=False) * TOTAL)
        return cls(genes, cells, clusters[cells], np.bincount(clusters), values, mitochondrial)

    @cached_property
    def n_genes(self) -> np.ndarray:
        """Per sampled cell, the genes that were detected."""
        return np.diff(self.values.indptr)

    @cached_property
    def weights(self) -> np.ndarray:
        """Per sampled cell, how many cells it stands for."""
        return (self.sizes / np.bincount(self.clusters))[self.clusters]

    @cached_property
    def averaging(self) -> sp.csr_array:
        """Clusters by sampled cells. Times a table of those cells, it gives the clusters' means."""
        return sp.csr_array(normalize(members(self.clusters), "l1"))

    def median(self, values: np.ndarray, among: np.ndarray) -> float:
        """Return the median over all the cells that the sampled ones in this mask stand for."""
        order = np.argsort(values[among])
        below = np.cumsum(self.weights[among][order])
        return float(values[among][order][np.searchsorted(below, below[-1] / 2)])


def programme_columns(genes: Genes, programme: str) -> np.ndarray:
    """Return the columns of a programme in data/programmes.tsv, by human or mouse symbols or ids."""
    rows = [row for row in data_rows("programmes.tsv") if row["programme"] == programme]
    names = [row[field] for row in rows for field in ("human", "human_id", "mouse", "mouse_id")]
    return np.setdiff1d(genes.find(filter(None, names)), -1)


def expression_at_hand(adata: AnnData, rows: np.ndarray) -> Expression | None:
    """Return the log-normalised genes of a run that was not asked to read any, if they are there and quick to read."""
    if is_mudata(adata):
        return None
    for where in [RAW, X] if adata.raw is not None else [X]:
        owner = adata.raw if where == RAW else adata
        if owner.shape[1] <= LARGE_PANEL or not _is_by_rows(matrix := owner.X):
            continue
        genes = Genes.of(gene_table(adata, where, None))
        if not len(programme_columns(genes, "stress")):  # Every cell has some of them, so these are no genes.
            continue
        sample = sp.csr_array(take_rows(matrix, sampled_rows(adata.n_obs)), dtype=np.float32, copy=True)
        sample.eliminate_zeros()
        if sample.nnz and sample.min() >= 0 and sample.max() <= MOST_LOG and (base := base_of(sample)):
            return Expression(matrix, rows, genes, where, sample * np.log(base), np.log(base))
    return None


def _is_by_rows(matrix: object) -> bool:
    return isinstance(matrix, np.ndarray | sp.csr_matrix | sp.csr_array)
