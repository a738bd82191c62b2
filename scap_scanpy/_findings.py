"""What a run noticed, in terms of cells and types: warned of once, and kept in `uns[key]["findings"]`."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from anndata import AnnData

from scap_core import Finding
from scap_scanpy._input.batches import best_suspect
from scap_scanpy._input.cells import Cells

CONFOUNDED = "Type and batch are confounded in {share} batches (as at cell {first!r}). "
WORDING = {  # The core's message serves for the other kinds.
    "no_hints": "`hints` gives no type to any cell, so it is not used.",
    "even_hints": "`hints` rates all types alike for every cell, so it is not used.",
    "summary_column": "The column {column!r} of `hints` is left out: it is no type's probability, but something like "
    "each cell's highest score or total. Pass only the columns of types.",
    "separate_scores": "Only {share:.0%} of the rows of `hints` sum to 1, so they are read as separate scores, and a "
    "low row still names its best type. If they are probabilities, add a column with the rest of each row, and name "
    "it in `unlabeled`.",
    "unfit_hints": "`hints` fit no group of cells, so all clusters are new. Check that they belong to these cells.",
    "distances": "The matrix of cells by cells looks like distances, but a larger value is read as closer. "
    "Negate it for affinity='direct' with metric='precomputed', or else pass connectivities.",
    "stranded": "{n_cells:,} cells have no path to any type that they may pick, so their type is a guess with "
    "confidence 0. Label some of them, lower `label_penalty`, or let `discover` be True.",
    "uncorrected_batches": "`batch_key` cannot be corrected for, because there are no features, and the graph keeps "
    "the batches apart. Pass `use_rep`, or a graph that joins the batches.",
    "batches_kept_apart": CONFOUNDED + "They share too little with the others to be matched, as when samples are "
    "sorted by type, so they are kept apart. If they do hold the same types, label a few cells on both sides.",
    "batches_merged": CONFOUNDED + "Each was merged with the part of the others that has its shape. If they hold "
    "types of their own, as when samples are sorted by type, leave out `batch_key`.",
    "unnamed_batch": "The new clusters look like a batch: {n_new:,} of their cells repeat known types, all shifted "
    "the same way. If they come from another sample, pass `batch_key`.",
}


def worded(finding: Finding, adata: AnnData, cells: Cells) -> Finding:
    """Return one of the core's findings with a message in scanpy's terms."""
    if finding.kind == "unnamed_batch" and (suspect := best_suspect(adata, cells, finding)):
        listed = ", ".join(map(repr, suspect.values[:3])) + (", ..." if len(suspect.values) > 3 else "")
        message = (
            "The new clusters look like a batch: they repeat known types, all shifted the same way, and "
            f"{suspect.share:.0%} of their cells are in {listed} of obs[{suspect.name!r}]. If that is a batch, "
            f"pass batch_key={suspect.name!r}."
        )
    elif finding.kind in WORDING:
        names = cells.rows_of(adata.obs_names)[finding.rows]
        message = WORDING[finding.kind].format(n_cells=len(names), first=next(iter(names), ""), **finding.details)
    else:
        message = finding.message
    return replace(finding, message=message)


def warn_of(findings: Sequence[Finding]) -> None:
    for finding in findings:
        warnings.warn(finding.message, UserWarning, stacklevel=3)


def findings_record(findings: Sequence[Finding]) -> dict[str, np.ndarray]:
    """Return a table as a dict of columns. `n_cells` is 0 where a finding is about none."""
    return {
        "kind": np.array([finding.kind for finding in findings], object),
        "message": np.array([finding.message for finding in findings], object),
        "n_cells": np.array([len(finding.rows) for finding in findings], int),
    }
