"""Each cluster's expression of each gene, rated from off to on, whatever the scale of the values."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from anndata import AnnData
from sklearn.metrics.pairwise import euclidean_distances

from scap_scanpy._input.expression import MOST_LOG
from scap_scanpy._input.gene_names import Genes
from scap_scanpy._input.groups import members, spaced_cells
from scap_scanpy._input.lookup import is_mudata
from scap_scanpy._input.matrices import gene_table, matrix_arguments, matrix_of, row_blocks, take_rows, wanted_matrices

MOST_CELLS = 1000  # Of a cluster. More would not change its mean.
DENSE_ENTRIES = 2**21  # In a block: 16 MB of float64.
OFF, ON = 0.25, 0.5  # A gene is off up to the first level, and on from the second.
FEWEST_POSITIVE = 0.1  # Of a cluster's cells. A gene that fewer express is off, as with Seurat's `min.pct`.


@dataclass(frozen=True)
class Profiles:
    """All tables are clusters by genes.

    Sequencing gives mostly zeros, and there 0 is off, so a sample of one type shows its genes too. Other values, such
    as proteins or z-scores, have no such mark. There a gene is off in the cluster that has least of it.
    """

    where: str  # the matrix that was read
    genes: Genes
    sizes: np.ndarray  # per cluster, the cells that were read
    means: np.ndarray
    variances: np.ndarray
    positive: np.ndarray  # the share of the cells in which the gene is detected, or is nearer to on than to off
    levels: np.ndarray  # the mean, from 0 (off) to 1 (as in the highest cluster)
    off: np.ndarray

    @cached_property
    def names(self) -> np.ndarray:
        pairs = zip(self.genes.names, self.genes.var_names, strict=True)
        return np.array([name or var_name for name, var_name in pairs], object)

    @cached_property
    def distances(self) -> np.ndarray:
        """Clusters by clusters: the squared distance between their means, less the part that is sampling error."""
        error = self.variances.sum(axis=1) / self.sizes
        return euclidean_distances(self.means - self.means.mean(axis=0), squared=True) - error - error[:, None]

    @cached_property
    def _totals(self) -> dict[str, np.ndarray]:
        return {field: getattr(self, field).sum(axis=0) for field in ("means", "variances", "levels")}

    def _of_others(self, field: str, cluster: int, other: int | None = None) -> np.ndarray:
        """Return the row of `other` in a table, or by default the mean of all rows but that of `cluster`."""
        table = getattr(self, field)
        return (self._totals[field] - table[cluster]) / max(len(table) - 1, 1) if other is None else table[other]

    def contrast(self, cluster: int) -> np.ndarray:
        """Return per gene its level in a cluster, less its mean level in the others."""
        return self.levels[cluster] - self._of_others("levels", cluster)

    def raised(self, cluster: int, other: int | None = None) -> np.ndarray:
        """Score each gene as a marker of `cluster` against `other`, or all others: Cohen's d, times the gain in level.

        The score is 0 unless the difference passes a t-test at the universal threshold, sqrt(2 log G) for G genes.
        """
        sizes = np.delete(self.sizes, cluster) if other is None else self.sizes[[other]]
        if not len(sizes):
            return np.zeros(len(self.names))
        effect = self._effect(cluster, other)
        error = np.sqrt(1 / self.sizes[cluster] + np.mean(1 / sizes) / len(sizes))
        significant = effect / error > np.sqrt(2 * np.log(len(effect)))
        gain = self.levels[cluster] - self._of_others("levels", cluster, other)
        return np.where(significant & ~self.off[cluster], effect * gain, 0)

    def _effect(self, cluster: int, other: int | None = None) -> np.ndarray:
        """Cohen's d, in which each of the other clusters counts alike, whatever its size."""
        difference = self.means[cluster] - self._of_others("means", cluster, other)
        # The larger of the two variances, since a few cells that all lack a gene have none.
        variance = np.maximum(self.variances[cluster], self._of_others("variances", cluster, other))
        return difference / np.sqrt(variance + (1e-6 * difference) ** 2 + 1e-30)

    def only_in(self, cluster: int, other: int) -> np.ndarray:
        """Score the genes that `cluster` shows and `other` lacks: those that are raised to twice the level or more."""
        level, other_level = self.levels[cluster], self.levels[other]
        return self.raised(cluster, other) * (level - other_level >= np.maximum(other_level, OFF))

    def on(self, cluster: int) -> np.ndarray:
        """Mark the genes that a cluster clearly shows: at a high level, and in most cells or above other clusters."""
        marks_it = self.raised(cluster) > 0
        return (self.levels[cluster] >= ON) & (marks_it | (self.positive[cluster] > 0.5))

    @cached_property
    def specific(self) -> np.ndarray:
        """Mark the genes that are off in at least half of the clusters."""
        return self.off.mean(axis=0) >= 0.5

    def are_near(self, cluster: int, other: int) -> bool:
        """Whether either shows at least half of the genes that mark the other, with the remaining clusters as 0."""
        if not (n_remaining := len(self.sizes) - 2):
            return False
        usual = (self._totals["levels"] - self.levels[cluster] - self.levels[other]) / n_remaining
        for one, two in ((cluster, other), (other, cluster)):
            gain = self.levels[one] - usual
            markers = (gain >= ON) & (self.raised(one) > 0)
            shown = self.levels[two] - usual > OFF * gain
            if markers.any() and shown[markers].mean() >= 0.5:
                return True
        return False


def read_profiles(
    adata: AnnData, clusters: np.ndarray, stored: Mapping[str, Any], layer: Any, use_raw: Any, gene_symbols: Any
) -> Profiles | None:
    """Return None if there is no expression. `clusters` is per cell, or -1, and `stored` says what the run read."""
    n_clusters = clusters.max() + 1
    if is_mudata(adata):
        modality = adata.mod["rna" if "rna" in adata.mod else next(iter(adata.mod))]
        clusters = np.append(clusters, -1)[adata.obs_names.get_indexer(modality.obs_names)]
        adata = modality
    if gene_symbols is None and stored.get("gene_symbols") in _gene_columns(adata):
        gene_symbols = stored["gene_symbols"]
    if layer is None and use_raw is None and stored.get("expression") in matrix_arguments(adata):
        where = stored["expression"]
    else:
        where = wanted_matrices(adata, layer, use_raw, gene_symbols)[0]
    matrix = matrix_of(adata, where)
    rows = spaced_cells(clusters, MOST_CELLS)
    if matrix is None or not len(rows):
        return None
    var = gene_table(adata, where, gene_symbols)
    cells = _Cells(matrix, rows, clusters[rows])

    sizes = np.bincount(cells.clusters, minlength=n_clusters).clip(min=1)
    sums, squares, detected = (np.zeros((n_clusters, len(var))) for _ in range(3))
    any_negative = False
    for present, member, block in cells.blocks(stay_sparse=True):
        sums[present] += _dense(member @ block)
        squares[present] += _dense(member @ (block * block))
        detected[present] += _dense(member @ (block > 0))
        any_negative |= bool(block.min() < 0)
    means = sums / sizes[:, None]
    variances = (squares - sums * means).clip(min=0) / (sizes[:, None] - 1).clip(min=1)

    if not any_negative and detected.sum() < len(rows) * len(var) / 2:
        positive = detected / sizes[:, None]
        levels = means / means.max(axis=0).clip(min=1e-30)
        off = (levels <= OFF) | (positive < FEWEST_POSITIVE)
    else:
        lowest, highest = means.min(axis=0), means.max(axis=0)
        # Off and on are two deviations apart at least, so a channel that all clusters share is neither.
        span = np.maximum(highest - lowest, 2 * np.sqrt(variances.mean(axis=0))).clip(min=1e-30)
        positive = np.zeros_like(means)
        for present, member, block in cells.blocks(stay_sparse=False):
            positive[present] += member @ (_dense(block) > lowest + ON * span)
        positive /= sizes[:, None]
        levels = (means - lowest) / span
        off = (highest - means) / span >= 1 - OFF
    genes = Genes.of(var, gene_symbols, sums.sum(axis=0))
    return Profiles(where, genes, sizes, means, variances, positive, levels, off)


@dataclass(frozen=True)
class _Cells:
    matrix: Any
    rows: np.ndarray
    clusters: np.ndarray  # per row

    def blocks(self, stay_sparse: bool) -> Iterator[tuple[np.ndarray, sp.csr_array, Any]]:
        """Yield some cells' clusters, those by the cells, and the values. Counts become logarithms, and NaN 0."""
        n_blocks = len(self.rows) * self.matrix.shape[1] // DENSE_ENTRIES + 1
        sample = _dense(_finite_copy(take_rows(self.matrix, self.rows[::n_blocks])))
        are_counts = sample.min() == 0 and (sample.max() > MOST_LOG or np.array_equal(sample, sample.round()))
        # A sparse block takes the room of its stored values only.
        is_sparse = stay_sparse and sp.issparse(self.matrix)
        sparsity = sample.size // (int(np.count_nonzero(sample)) + len(sample)) if is_sparse else 1
        for part, block in row_blocks(self.matrix, self.rows, DENSE_ENTRIES * max(sparsity, 1)):
            block = _finite_copy(block)
            if are_counts:
                values = block.data if sp.issparse(block) else block
                np.log1p(values.clip(min=0), out=values)
            present, clusters = np.unique(self.clusters[part], return_inverse=True)
            yield present, members(clusters), block


def _finite_copy(block: Any) -> Any:
    block = sp.csr_array(block, dtype=float, copy=True) if sp.issparse(block) else np.array(block, float)
    values = block.data if sp.issparse(block) else block
    values[~np.isfinite(values)] = 0
    return block


def _dense(table: Any) -> np.ndarray:
    return np.asarray(table.toarray() if sp.issparse(table) else table)


def _gene_columns(adata: AnnData) -> list[str]:
    return [*adata.var.columns, *(() if adata.raw is None else adata.raw.var.columns)]
