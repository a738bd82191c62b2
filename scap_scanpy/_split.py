"""`split`: subcluster one cluster in place."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import scipy.sparse as sp
from anndata import AnnData

from scap_scanpy._input.lookup import require
from scap_scanpy._input.parents import ancestors
from scap_scanpy._input.subtypes import Within
from scap_scanpy._output.annotation import open_annotation, write_annotation
from scap_scanpy._output.decisions import SPLIT, Decision
from scap_scanpy._output.history import run_of
from scap_scanpy._output.knowledge import parents_record, sources_record, stored_parents
from scap_scanpy._output.record import Record, free_name, read_record
from scap_scanpy._tool import scap

SCRATCH = "scap (split)"  # The key of the run on the cluster's cells, which is removed again.
NOT_FOR_SPLIT = ("restrict_to", "key_added", "out", "copy", "levels")
# A split reads the cells as the run did. It takes over each of these sets unless one of its arguments is given.
OF_GRAPH = ("use_rep", "n_pcs", "neighbors_key", "obsp", "metric", "adjacency", "use")
OF_GENES = ("layer", "use_raw")
NOT_KEPT = ("ids", "checksums", "worth_labelling", "scan", "format_version", "clusters")


def split(adata: AnnData, cluster: Any, *, key: str = "scap", **arguments: Any) -> None:
    """Subcluster one cluster in place. The decision is stored by cell, and lasts through later runs.

    A known subtype gets its own name, and the cluster becomes its parent. Other parts of "T" are called "T,0", "T,1",
    ..., or beside known ones "T,new_0". A cell's confidence is that of the cluster times that of its part.

    Of `markers="builtin"`, only the cluster's type and its subtypes compete.

    Parameters
    ----------
    adata : AnnData or MuData
        Cells that `sc.tl.scap` has clustered, or a subset of them.
    cluster : str
        Its present name.
    key : str, default "scap"
        The `key_added` of that run.
    **arguments
        The knowledge and settings of `sc.tl.scap`, such as `markers`, `reference`, `labels` or `n_clusters`. The
        graph, the expression and `batch_key` are those of the run, unless you give others.

    Returns
    -------
    None. It updates `obs["scap"]`, the confidence and the terms. `decisions` lists it, and `undo` takes it back.
    """
    if refused := [name for name in NOT_FOR_SPLIT if name in arguments]:
        raise TypeError(f"`split` takes no `{refused[0]}`: it works in place, on the column `key`. Leave it out.")
    record = open_annotation(adata, key)
    cluster = str(cluster)
    require("cluster", cluster, record.present, f"the clusters of obs[{key!r}] that have cells")
    arguments = _inherited(record.entry, arguments) | arguments
    sources = sources_record(*map(arguments.get, ("markers", "reference", "tissue")))
    if arguments.get("markers") is not None:
        arguments["markers"] = _within(record, cluster, arguments["markers"])
    with _scratch(adata):
        scap(adata, restrict_to=(key, [cluster]), key_added=SCRATCH, levels=False, **arguments)
        run, shares = read_record(adata, SCRATCH), sp.csr_array(adata.obsm[f"{SCRATCH}_probabilities"])
    known = np.asarray(run.entry["known"])
    if len(known) == 1 and (not known[0] or run.types[0] == cluster):
        warnings.warn(
            f"{cluster!r} has no parts that stand apart, so it stays as it is. Pass `n_clusters` or a higher "
            "`resolution` to split it anyway, or the `markers` of its subtypes.",
            stacklevel=2,
        )
        return

    taken = {*record.history.order, *record.present, *np.array(run.types)[known]}
    parts = [name if known[part] else free_name(f"{cluster},{name}", taken) for part, name in enumerate(run.types)]
    terms = record.terms | run.terms
    entry = {field: value for field, value in run.entry.items() if field not in NOT_KEPT} | {
        "action": SPLIT,
        "run": run_of(record.entry),
        "by_hand": False,
        "sources": sources,
        "old": np.full(len(parts), cluster, object),
        "new": np.array(parts, object),
        "term": np.array([terms.get(name if known[k] else cluster, "") for k, name in enumerate(parts)], object),
        "parents": parents_record(_parents(record, run, cluster, parts)),
    }
    decision = Decision.of(entry, run.clusters, run.run_confidence, shares)
    write_annotation(adata, key, record, [*record.decisions, decision])


def _inherited(entry: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the run's arguments that say how to read the cells, and that `given` leaves open."""
    sets: list[tuple[str, ...]] = [OF_GRAPH]
    if given.get("markers") is not None or given.get("reference") is not None:
        sets += [OF_GENES, ("gene_symbols",)]
    names = [name for one in sets if given.keys().isdisjoint(one) for name in one]
    inherited = {name: value for name, value in entry.get("arguments", {}).items() if name in names}
    if "batch_key" in entry:
        inherited["batch_key"] = entry["batch_key"]
    return {name: np.asarray(value).tolist() for name, value in inherited.items()}


def _within(record: Record, cluster: str, markers: Any) -> Within:
    lineage = [cluster, *ancestors(cluster, record.parents)]
    tissue = record.entry.get("sources", {}).get("tissue", [])
    return Within(markers, lineage, record.terms.get(cluster, ""), record.types, list(tissue))


@contextmanager
def _scratch(adata: AnnData) -> Iterator[None]:
    try:
        yield
    finally:
        for place in ("obs", "obsm", "uns"):
            for name in [name for name in getattr(adata, place) if str(name).startswith(SCRATCH)]:
                del getattr(adata, place)[name]


def _parents(record: Record, run: Record, cluster: str, parts: list[str]) -> dict[str, str]:
    """Put each part, or its broadest ancestor, under the cluster. A type that has a place already keeps it."""
    parents = stored_parents(run.entry)
    if cluster not in record.known:  # In another run its number would mean other cells.
        return parents
    placed = {*record.present, *record.parents, *record.parents.values()}
    for part in parts:
        lineage = [part, *ancestors(part, parents)]
        if placed.isdisjoint(lineage):
            parents[lineage[-1]] = cluster
    return parents
