"""Decide how to search: compare everything, or measure how many regions a row must visit to find its neighbours."""

from __future__ import annotations

from functools import partial

import numpy as np

from scap_core._input.blocks import read_rows, spans, spread_rows
from scap_core._neighbors.dispatch import LocalParts, Part, Queries, WorkerParts
from scap_core._neighbors.regions import LLOYD_STEPS, Regions, fit_regions, region_count, sample_size
from scap_core._neighbors.search import TREE_COLUMNS, Plan, search_part
from scap_core._neighbors.sort_keys import key_rows, merge_keys
from scap_core._runtime.limits import machine_memory
from scap_core._runtime.progress import Progress
from scap_core._runtime.threads import thread_map
from scap_core._similarity.features import Features

RECALL = 0.97  # Asked of the trial rows. It leaves room for their sampling error above the promised 0.95.
TRIAL_ROWS = 512  # Searched exactly, to measure recall to about 0.005.
EXACT_PRODUCTS = 2e10  # Pairs times columns: under a second, so that nothing is gained by skipping.
EXACT_ROWS = 4096  # With so few rows or queries, making regions costs as much as comparing everything.

PRODUCTS_PER_SECOND = 3e10  # Of the dense kernel on one thread. This and the next two only feed estimates.
SHARED_ENTRY_PRODUCTS = 40  # A column that two sparse rows share costs as much as this many dense ones...
SPARSE_PAIR_PRODUCTS = 150  # ...and ranking a pair of sparse rows, this many.
LONGEST_HOURS = 24  # A search that would take longer is refused.
BYTES_PER_NEIGHBOR = 16  # Its key, then its index and its distance.

Parts = LocalParts | WorkerParts


def sparse_is_faster(features: Features, queries: Features) -> bool:
    return features.is_sparse and _sparse_pair_products(features) < queries.n_columns


def plan_sparse_search(parts: Parts, queries: Features, k: int) -> Plan:
    _refuse_if_slow(parts, queries.n_rows * parts.features.n_rows * _sparse_pair_products(parts.features))
    return Plan(parts.features.frame, k)


def plan_search(
    parts: Parts, queries: Features | None, k: int, seed: int, n_jobs: int | None, progress: Progress
) -> Plan:
    """Return a plan that depends on the values and the seed alone. If it uses regions, the parts learn their rows'."""
    features, asking = parts.features, queries or parts.features
    frame, n_rows, n_columns = features.frame, features.n_rows, features.n_columns
    all_products = asking.n_rows * n_rows * n_columns
    if n_columns <= TREE_COLUMNS:
        return Plan(frame, k)
    if all_products <= EXACT_PRODUCTS or min(n_rows, asking.n_rows) <= EXACT_ROWS:
        _refuse_if_slow(parts, all_products)
        return Plan(frame, k)
    n_placed = n_rows + asking.n_rows + LLOYD_STEPS * sample_size(n_rows)
    _refuse_if_slow(
        parts, (n_placed * region_count(n_rows) + asking.n_rows * n_rows / region_count(n_rows)) * n_columns
    )

    sample = frame.prepare(
        read_rows(features.table, spread_rows(n_rows, sample_size(n_rows), seed), progress.part(0, 0.1))
    )
    regions = fit_regions(sample, region_count(n_rows), frame.manhattan, seed, n_jobs, progress.part(0.1, 0.4))
    trial = read_rows(asking.table, spread_rows(asking.n_rows, TRIAL_ROWS, seed + 1), progress.part(0.4, 0.5))
    surveys = parts.map(partial(_survey, Plan(frame, k), regions), Queries(trial), progress.part(0.5, 1))
    parts.keep_homes([homes for homes, _ in surveys])
    homes = np.concatenate([homes for homes, _ in surveys])
    neighbors = key_rows(merge_keys(*(keys for _, keys in surveys)))
    if queries is None and k > 1:
        neighbors = neighbors[:, 1:]  # That a row finds itself says nothing about recall.

    sizes = np.bincount(homes, minlength=len(regions))
    needed = regions.visits_to_reach(frame.prepare(trial), homes[neighbors])
    enough_for_k = np.searchsorted(np.cumsum(np.sort(sizes)), k) + 1  # Even if a row visits only the smallest regions.
    n_visits = int(max(np.quantile(needed, RECALL, method="higher"), enough_for_k))
    share = sizes[regions.nearest(frame.prepare(trial), n_visits)].sum(axis=1).mean() / n_rows
    _refuse_if_slow(parts, share * all_products)
    return Plan(frame, k, regions, n_visits, share)


def refuse_if_too_large(features: Features, n_queries: int, k: int) -> None:
    """Raise if the neighbour lists, with the prepared copy of a dense table, cannot fit in this machine's memory."""
    copy = 0 if features.is_lazy or features.is_sparse else 4 * features.n_rows * features.n_columns
    needed = BYTES_PER_NEIGHBOR * n_queries * k + copy
    memory = machine_memory()
    if needed > memory:
        raise ValueError(
            f"Finding {k:,} neighbours for each of {n_queries:,} rows of `X` needs about {needed / 1e9:,.0f} GB, and "
            f"this machine has {memory / 1e9:,.0f} GB. Lower `n_neighbors`, pass `X` as a Dask or Zarr array, or "
            "cluster a sample and place the rest with `predict`."
        )
    if features.n_rows > np.iinfo(np.int32).max:
        raise ValueError(f"`X` has {features.n_rows:,} rows, more than 32-bit indices can name. Cluster a sample.")


def _refuse_if_slow(parts: Parts, products: float) -> None:
    hours = products / PRODUCTS_PER_SECOND / parts.n_threads / 3600
    if hours > LONGEST_HOURS:
        raise ValueError(
            f"Finding neighbours in `X` ({parts.features.n_rows:,} rows, {parts.features.n_columns:,} columns) would "
            f"take about {hours:,.0f} hours or more on {parts.n_threads} thread(s). Reduce `X` to about 50 principal "
            "components, pass a ready `graph`, or pass a Dask array while a larger cluster is active."
        )


def _sparse_pair_products(features: Features) -> float:
    density = np.bincount(features.table.indices) / features.n_rows
    return SHARED_ENTRY_PRODUCTS * float((density**2).sum()) + SPARSE_PAIR_PRODUCTS


def _survey(exact: Plan, regions: Regions, trial: Queries, part: Part) -> tuple[np.ndarray, np.ndarray]:
    """Return the region of each row of the part, and the trial rows' exact neighbours in it."""
    homes = thread_map(
        lambda span: regions.nearest(exact.frame.prepare(part.block[span]), 1)[:, 0],
        spans(part.block.shape[0], regions.batch_rows),
        part.n_jobs,
        part.progress.part(0, 0.7),
    )
    return np.concatenate(homes), search_part(exact, trial, part._replace(progress=part.progress.part(0.7, 1)))
