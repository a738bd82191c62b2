"""Look over a run's names with the genes at hand, and say where they are not what they seem."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from anndata import AnnData

from scap_core import Finding, Params, Result
from scap_scanpy._causes import CLEARLY, FEWEST_CELLS, REMEDIES, Cause, Diagnosis, damaged_cells
from scap_scanpy._input.batches import best_suspect
from scap_scanpy._input.cell_sample import CellSample, expression_at_hand
from scap_scanpy._input.cells import Cells
from scap_scanpy._input.gene_names import listed
from scap_scanpy._input.marker_warnings import of_long_lists
from scap_scanpy._knowledge import Knowledge
from scap_scanpy._spots import are_mixtures

MOST_EXPLAINED = 3  # Clusters of one cause whose evidence a warning gives.
STRAY_DAMAGE = 0.02  # Of all cells. Filtered studies keep fewer damaged ones.
OF_SPOTS = (
    "Most cells look like mixtures of several types of `reference`, as the spots of a slide are. A name then tells at "
    "most the main type, whatever its confidence. For each type's share, use a tool for deconvolution."
)
OF_TISSUE = (
    "{share:.0%} of the cells fit no type of `reference`, so they may be of another tissue. If so, the names that "
    "were given may be wrong too. Pass a reference of their own tissue, or markers='builtin'."
)


class Review(NamedTuple):
    findings: list[Finding]  # the run's own, and those about its names
    causes: np.ndarray  # per cluster, the kind of its `Cause`, "batch", or ""


def review(
    adata: AnnData, cells: Cells, result: Result, names: list[str], knowledge: Knowledge | None, params: Params
) -> Review:
    """`names` has one per cluster, without the prefix of `restrict_to`. `params` are as the user gave them."""
    known = np.array([name is not None for name in result.names])
    names = np.where(known, names, cells.named(names)).tolist()
    sample = _sample(adata, cells, result, knowledge) if knowledge or known.any() else None
    references = knowledge.references.values() if knowledge else []
    of_spots = sample is not None and any(are_mixtures(sample, model) for model in references)
    causes = np.full(len(names), "", object)
    findings = [one for one in result.findings if one.kind != "unnamed_batch"]
    if sample is not None:
        diagnosis = Diagnosis(sample, names, known)
        found = {cluster: cause for cluster in range(len(names)) if (cause := diagnosis.cause(cluster))}
        found = {cluster: cause for cluster, cause in found.items() if not (of_spots and cause.kind == "mixture")}
        causes[list(found)] = [cause.kind for cause in found.values()]
        findings += _of_causes(diagnosis, found, result.labels)

    for batch in (one for one in result.findings if one.kind == "unnamed_batch"):
        shifted = np.bincount(result.labels[batch.rows], minlength=len(names)) * ~known
        if not of_spots and _is_batch(adata, cells, batch, sample, np.repeat(causes, shifted)):
            findings.append(batch)
            causes[(causes == "") & (2 * shifted > np.bincount(result.labels))] = "batch"

    unexplained = (~known & (causes == ""))[result.labels]
    is_cut_finer = params.n_clusters or params.penalty is not None or (params.resolution or 1) > 1
    if of_spots:
        causes[causes == ""] = "mixture"
        findings.append(Finding("mixtures", OF_SPOTS))
    elif references and known.any() and unexplained.mean() > 0.5 and not is_cut_finer:
        message = OF_TISSUE.format(share=unexplained.mean())
        findings.append(Finding("other_tissue", message, np.flatnonzero(unexplained)))
    return Review(findings + _of_markers(knowledge, result), causes)


def _sample(adata: AnnData, cells: Cells, result: Result, knowledge: Knowledge | None) -> CellSample | None:
    expression = knowledge.expression if knowledge else expression_at_hand(adata, cells.rows_of(np.arange(adata.n_obs)))
    if expression is None or expression.is_panel:
        return None
    try:
        return CellSample.of(expression, result.labels)
    except ValueError:  # NaN in a gene that the run did not need must not cost its result.
        return None


def _of_causes(diagnosis: Diagnosis, found: dict[int, Cause], labels: np.ndarray) -> list[Finding]:
    """Return one finding for all the causes, and for the damaged cells that are strewn among sound ones."""
    names = diagnosis.names
    kinds = list(dict.fromkeys(cause.kind for cause in found.values()))
    sentences = []
    for kind in kinds:
        clusters = [cluster for cluster, cause in found.items() if cause.kind == kind]
        sentences += [f"{names[cluster]!r} {found[cluster].evidence}." for cluster in clusters[:MOST_EXPLAINED]]
        if more := [names[cluster] for cluster in clusters[MOST_EXPLAINED:]]:
            sentences.append(f"The same cause was found for {listed(more)}.")

    n_damaged = diagnosis.damaged * diagnosis.sample.sizes
    n_damaged[list(found)] = 0
    if n_damaged.sum() >= max(FEWEST_CELLS, STRAY_DAMAGE * len(labels)):
        most = [names[cluster] for cluster in np.argsort(-n_damaged, kind="stable") if n_damaged[cluster]]
        sentences.append(
            f"About {n_damaged.sum():,.0f} cells of {listed(most, MOST_EXPLAINED)} look damaged, by their share of "
            "mitochondrial counts, so their names may be wrong."
        )
        kinds.append("damaged")
    remedies = dict.fromkeys(REMEDIES[kind] for kind in kinds)
    rows = np.flatnonzero(np.isin(labels, list(found)))
    return [Finding("causes", " ".join([*sentences, *remedies]), rows)] if sentences else []


def _is_batch(adata: AnnData, cells: Cells, batch: Finding, sample: CellSample | None, causes: np.ndarray) -> bool:
    """Poor cells of all types are shifted one way too. `causes` has one for each shifted cell of a new cluster.

    Shallow or treated cells are a batch as well if a column of `obs` holds them, for then `batch_key` is a remedy.
    """
    if sample is not None:
        damaged = damaged_cells(sample) * sample.weights
        if CLEARLY * damaged[np.isin(sample.cells, batch.rows)].sum() > len(batch.rows):
            return False
    if np.isin(causes, ["damaged", "mixture"]).mean() > 0.5:
        return False
    return bool(np.mean(causes == "") > 0.5 or best_suspect(adata, cells, batch))


def _of_markers(knowledge: Knowledge | None, result: Result) -> list[Finding]:
    if knowledge is None or knowledge.markers is None or knowledge.expression.is_panel:
        return []
    table = knowledge.markers.found.table
    by_hand = table[~table["cell_type"].isin(knowledge.from_database)]
    messages = of_long_lists(by_hand, knowledge.parents, knowledge.expression, result)
    return [Finding("long_list", message) for message in messages]
