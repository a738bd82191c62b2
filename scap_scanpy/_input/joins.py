"""Notice samples that were prepared apart and then joined, as by `concat`. Each check reads the values themselves.

A sample is sought among the values of the `obs` columns, and among stretches of rows, since `concat` stacks them.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scanpy as sc
import scipy.sparse as sp
from anndata import AnnData
from scipy.special import chdtr
from scipy.stats import iqr
from sklearn.metrics import pairwise_distances

from scap_core import Finding
from scap_scanpy._input.batches import candidate_columns
from scap_scanpy._input.cells import Cells
from scap_scanpy._input.groups import members
from scap_scanpy._input.lookup import is_mudata
from scap_scanpy._input.matrices import X, matrix_of, row_blocks, sampled_rows, take_rows
from scap_scanpy._input.origin import MOST_FAR, SCIPY_METRIC
from scap_scanpy._input.representation import PCA_KEYS
from scap_scanpy._input.source import Source
from scap_scanpy._input.unmeasured import padded_genes

FEWEST_CELLS = 10  # In a sample, and with a gene that is compared between samples.
FEWEST_GENES = 100  # Fewer may all be markers of one type.
N_STRETCHES = 2, 4, 16  # Rows are cut coarsely, to have many cells, and finely, to find a small sample.
UNEVEN = 2  # The ratio of two samples' totals, and of their usual gene, above which they were normalised apart.
FEWEST_COMPONENTS, MOST_COMPONENTS = 5, 20  # With fewer columns, a symmetric shape would pass for a PCA.
NO_CHANCE = 1e-9  # A p-value.


class Samples(NamedTuple):
    """One way to divide some cells into samples."""

    codes: np.ndarray  # per cell
    rows: np.ndarray  # per cell, its row in the AnnData
    column: str | None = None

    def called(self, adata: AnnData, code: Any) -> str:
        rows = self.rows[self.codes == code]
        if self.column is None:
            return f"the cells around row {rows[len(rows) // 2]:,}"
        return f"the cells of {adata.obs[self.column].iloc[rows[:1]].tolist()[0]!r} in obs[{self.column!r}]"


def padded_sample(adata: AnnData, logs: sp.csr_array) -> Finding | None:
    """Find a sample that has zeros for the genes that it did not measure. `logs` is the sampled cells by genes."""
    detected = logs.sign()
    for samples in _in_columns_or_stretches(adata):
        n_padded = padded_genes((members(samples.codes) @ detected).toarray()).sum(axis=1)
        if n_padded.any():
            remedy = f"batch_key={samples.column!r}" if samples.column else "each cell's sample as `batch_key`"
            return Finding(
                "padded_sample",
                f"In {samples.called(adata, n_padded.argmax())}, many genes that the others express are all zero, as "
                "after `concat` with join='outer'. They are read as silent there. If they were not measured, pass "
                f"{remedy}, which leaves them out. If they are spelt in another way there, rename them and join again.",
            )
    return None


def uneven_totals(adata: AnnData, logs: sp.csr_array, where: str) -> Finding | None:
    """Find samples whose totals differ. Over some genes those of types differ too, but not by all genes alike."""
    values = logs.astype(float).expm1()
    totals = values.sum(axis=1)
    ranked = np.sort(totals[totals > 0])
    if len(ranked) < 2 * FEWEST_CELLS or ranked[-1] <= UNEVEN * ranked[0]:
        return None
    inner = ranked[FEWEST_CELLS - 1 : 1 - FEWEST_CELLS]
    steps = inner[1:] / inner[:-1]
    across_gap = (totals > inner[steps.argmax()]) * int(steps.max() > UNEVEN)
    for samples in [*_in_columns_or_stretches(adata), Samples(across_gap, sampled_rows(adata.n_obs))]:
        usual = pd.Series(totals)[totals > 0].groupby(samples.codes[totals > 0]).agg(["median", "size"])
        usual = usual["median"][usual["size"] >= FEWEST_CELLS]
        if not usual.max() > UNEVEN * usual.min():
            continue
        low, high = usual.idxmin(), usual.idxmax()
        in_low, in_high = samples.codes == low, samples.codes == high
        has_target_sum = any(np.allclose(totals[own], totals[own][0], rtol=1e-3) for own in (in_low, in_high))
        if has_target_sum or _raises_all_genes(values[in_high], values[in_low]):
            return Finding(
                "uneven_totals",
                f"The samples in `{where}` were not normalised alike: before the logarithm, the total is "
                f"{usual[high]:,.6g} in {samples.called(adata, high)}, and {usual[low]:,.6g} in "
                f"{samples.called(adata, low)}. The genes are read at one total, but a PCA or graph of them keeps the "
                "difference. Join the counts, run `sc.pp.normalize_total` and `sc.pp.log1p` once, and compute those "
                "again.",
            )
    return None


def _raises_all_genes(cells: sp.csr_array, others: sp.csr_array) -> bool:
    """Whether the genes' median log fold change is high, and over twice their interquartile range."""
    in_both = np.minimum(cells.sign().sum(axis=0), others.sign().sum(axis=0)) >= FEWEST_CELLS
    if in_both.sum() < FEWEST_GENES:
        return False
    changes = np.log(cells.mean(axis=0)[in_both] / others.mean(axis=0)[in_both])
    return bool(np.median(changes) > max(np.log(UNEVEN), 2 * iqr(changes)))


def separate_embeddings(adata: AnnData, cells: Cells, source: Source, batches: pd.Series | None) -> list[Finding]:
    """Find samples that each had a PCA or a graph of their own."""
    rows = cells.rows_of(np.arange(adata.n_obs))
    finding = _stacked_pcas(adata, rows, source.X)
    if not finding and source.is_neighbor_graph:
        finding = _separate_graphs(adata, rows, source, batches)
    return [finding] if finding else []


def _stacked_pcas(adata: AnnData, rows: np.ndarray, table: Any) -> Finding | None:
    """The columns of a PCA are orthogonal over all its cells. Over each of two parts they are so only by chance."""
    table = table.to_numpy() if isinstance(table, pd.DataFrame) else table
    is_embedding = isinstance(table, np.ndarray) and table.ndim == 2 and table.dtype.kind == "f"
    if not is_embedding or table.shape[1] < FEWEST_COMPONENTS or len(table) <= 2 * table.shape[1]:
        return None
    last = np.asarray(table)[:, -MOST_COMPONENTS:]  # They hold noise, so the mix of types has no say.
    columns = [samples.column for samples in _in_columns(adata, rows[sampled_rows(len(rows))])]
    candidates = [Samples(_codes(adata.obs[name])[rows], rows, name) for name in columns]
    for samples in [*candidates, Samples(_sides_of_seam(last, table.shape[1]), rows)]:
        sizes = np.bincount(samples.codes)
        smallest = [code for code in np.argsort(sizes) if sizes[code] >= table.shape[1]][:2]
        if len(smallest) == 2 and _are_orthogonal(last, [np.flatnonzero(samples.codes == code) for code in smallest]):
            return Finding(
                "stacked_pcas",
                f"The features are the principal components of separate samples, stacked as by `concat`: "
                f"{samples.called(adata, smallest[0])} have a PCA of their own. A column then means another thing in "
                "each sample, and no `batch_key` mends that. Run `sc.pp.pca` and `sc.pp.neighbors` on all the cells.",
            )
    return None


def _sides_of_seam(table: np.ndarray, fewest: int) -> np.ndarray:
    """Cut the rows where some columns are nearest to orthogonal over all the rows before."""
    columns = np.ascontiguousarray(table[:, -4:].T, np.float32)
    before = np.arange(fewest, len(table) - fewest + 1, dtype=np.float32)
    with np.errstate(all="ignore"):  # The core explains values that are not finite.
        sums = np.cumsum(columns[1:] * columns[:-1], axis=1, dtype=float)[:, fewest - 1 : -fewest]
        misfits = np.einsum("ij,ij->j", sums, sums) / (before * (len(table) - before))
    return np.repeat([0, 1], np.diff([0, fewest + misfits.argmin(), len(table)]))


def _are_orthogonal(table: np.ndarray, parts: list[np.ndarray]) -> bool:
    """A chi-squared test, in its lower tail, of the products of the columns. It outlasts dropping some cells."""
    pairs = np.triu_indices(table.shape[1], 1)
    statistic = 0.0
    for rows in parts:
        products, variances = np.zeros((2, table.shape[1], table.shape[1]))
        with np.errstate(all="ignore"):
            for _, block in row_blocks(table, rows, 2**16):
                squares = np.square(block, dtype=float)
                products += block.T @ block
                variances += squares.T @ squares
            statistic += np.sum(products[pairs] ** 2 / variances[pairs])
        if not chdtr(len(pairs[0]), statistic) < NO_CHANCE:
            return False
    return True


def _separate_graphs(adata: AnnData, rows: np.ndarray, source: Source, batches: pd.Series | None) -> Finding | None:
    """Types may have no edge between them too, but then their cells do not mingle in the features either."""
    graph = sp.csr_array(source.graph)
    sampled = sampled_rows(len(rows))
    edges = graph[sampled].tocoo()
    ends = np.r_[sampled[edges.row], edges.col]

    def has_no_edge(codes_of_ends: np.ndarray) -> bool:
        return bool(np.ptp(codes_of_ends)) and np.array_equal(codes_of_ends[: edges.nnz], codes_of_ends[edges.nnz :])

    if not edges.nnz or (batches is not None and has_no_edge(_codes(batches.iloc[ends]))):
        return None  # The core builds another graph for batches that this one keeps apart.
    columns = _in_columns(adata, rows[sampled])
    apart = [samples for samples in columns if has_no_edge(_codes(adata.obs[samples.column].iloc[rows[ends]]))]
    blocks = _diagonal_blocks(graph)
    if has_no_edge(blocks[ends]) and _are_few(blocks[sampled]):
        apart.append(Samples(blocks[sampled], rows[sampled]))
    for nearest in _nearest_cells(adata, rows, sampled, source) if apart else ():
        for samples in apart:
            mingles = samples.codes != samples.codes[nearest]
            by_chance = 1 - np.sum(np.square(np.bincount(samples.codes) / len(sampled)))
            if mingles.mean() > MOST_FAR * by_chance:
                return Finding(
                    "separate_graphs",
                    f"No edge of the graph leads from {samples.called(adata, samples.codes[mingles].max())} to the "
                    "other samples, though they hold like cells, as after `concat` with pairwise=True. No name or "
                    "cluster can then span the samples. Run `sc.pp.pca` and `sc.pp.neighbors` on all the cells.",
                )
    return None


def _diagonal_blocks(graph: sp.csr_array) -> np.ndarray:
    """Number the stretches of rows that have no edge to a later row."""
    rows = np.arange(graph.shape[0])
    farthest, linked = rows.copy(), np.diff(graph.indptr) > 0
    farthest[linked] = np.maximum.reduceat(graph.indices, graph.indptr[:-1][linked])
    is_last = (np.maximum.accumulate(farthest) <= rows) & linked
    return np.cumsum(is_last) - is_last


def _nearest_cells(adata: AnnData, rows: np.ndarray, sampled: np.ndarray, source: Source) -> Iterator[np.ndarray]:
    """Yield each sampled cell's nearest among them: by the graph's features, or else by each table that is there."""
    if source.X is not None:
        tables = [(source.X, sampled, SCIPY_METRIC.get(source.metric, source.metric) or "correlation")]
    else:
        tables = [(adata.obsm[key], rows[sampled], "euclidean") for key in PCA_KEYS if key in adata.obsm]
        if not is_mudata(adata) and (genes := matrix_of(adata, X)) is not None:
            tables.append((genes, rows[sampled], "cosine" if adata.n_vars > sc.settings.N_PCS else "euclidean"))
    for table, own_rows, metric in tables:
        block = take_rows(getattr(table, "iloc", table), own_rows)
        block = block.toarray() if sp.issparse(block) else np.asarray(block)
        if block.ndim == 2 and block.dtype.kind in "biuf" and np.isfinite(block).all():
            distances = pairwise_distances(block, metric=metric)
            np.fill_diagonal(distances, np.inf)
            yield distances.argmin(axis=1)


def _in_columns(adata: AnnData, rows: np.ndarray) -> list[Samples]:
    columns = candidate_columns(adata, rows)
    return [Samples(codes + (codes.min() < 0), rows, name) for name, codes, _ in columns if _are_few(codes)]


def _in_columns_or_stretches(adata: AnnData) -> list[Samples]:
    rows = sampled_rows(adata.n_obs)
    stretches = [np.arange(len(rows)) * count // len(rows) for count in N_STRETCHES]
    return _in_columns(adata, rows) + [Samples(codes, rows) for codes in stretches if _are_few(codes)]


def _are_few(codes: np.ndarray) -> bool:
    return 1 < len(np.unique(codes)) <= len(codes) / FEWEST_CELLS


def _codes(column: pd.Series) -> np.ndarray:
    """Number the values, with 0 for a missing one."""
    return np.asarray(pd.Categorical(column).codes, int) + 1
