"""`report`: the annotation as one HTML file."""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from anndata import AnnData

from scap_scanpy._decisions import decisions
from scap_scanpy._methods_text import methods_text
from scap_scanpy._output import page
from scap_scanpy._output.columns import by_sample, named_apart, read_names
from scap_scanpy._output.prose import counted
from scap_scanpy._output.reasons import Reasons
from scap_scanpy._output.record import Record
from scap_scanpy._plots.composition import draw_composition
from scap_scanpy._plots.embedding import draw_confidence, draw_names, read_embedding
from scap_scanpy._plots.evidence import draw_evidence

BASES = ("X_umap", "X_tsne", "X_draw_graph_fa", "X_draw_graph_fr", "X_pca")
N_GENES = 5  # Of each list in the table.
MOST_DRAWN = 60  # Clusters. The evidence for more could not be read in one figure.
HEADINGS = {
    "n_cells": "cells",
    "runner_up": "next likeliest",
    "genes_for": "genes for",
    "genes_missing": "missing",
    "genes_unexpected": "unexpected",
}


def report(
    adata: AnnData,
    path: str | PathLike[str],
    sample_key: str | None = None,
    *,
    key: str = "scap",
    basis: str | None = None,
) -> Path:
    """Write the annotation as one HTML file, which needs no Python and no network to read.

    It shows the embedding by name and by confidence, the evidence, the composition, the warnings, the decisions and
    the methods.

    Parameters
    ----------
    adata : AnnData or MuData
        Cells that `sc.tl.scap` has clustered, or a subset of them.
    path : str or path
        The file, which ends in .html. One that is there is replaced.
    sample_key : str, optional
        The `obs` column of each cell's sample. Without it, the composition is that of all the cells.
    key : str, default "scap"
        The `key_added` of that run. Any other column of names gets a report without decisions and methods.
    basis : str, optional
        The embedding in `obsm`. By default UMAP, or else t-SNE, a drawn graph or PCA.

    Returns
    -------
    Path
        The file.
    """
    file = _destination(path)
    probabilities = read_names(adata, key)
    record = probabilities.record
    counts = by_sample(adata, sample_key, key)
    basis = basis or next((name for name in BASES if name in adata.obsm), None)
    embedding = None if basis is None else read_embedding(adata, basis)
    reasons = Reasons.of(adata, key, probabilities, None, None, None)

    with plt.ioff():
        sections = {
            "Cells": _cells(adata, key, reasons, embedding, basis),
            "Evidence": _evidence(reasons),
            "Composition": _composition(adata, key, sample_key, counts),
            "Warnings": [page.bullets([*_findings(record), *named_apart(adata, key)], "None.")],
        }
    if "format_version" in record.entry:
        table = decisions(adata, key=key)[["n_cells", "description"]].rename(columns=HEADINGS)
        sections["Decisions"] = [page.table(table) if len(table) else page.paragraph("None.")]
        sections["Methods"] = [page.paragraph(part) for part in methods_text(adata, key=key).split("\n\n")]
    else:
        sections["Methods"] = [page.paragraph(f'The names are those of the column "{key}", which has no record.')]
    subtitle = f'{counted(adata.n_obs, "cell")} in {counted(counts.shape[1], "group")}, from the column "{key}"'
    file.write_bytes(page.document("Cell annotation", subtitle, sections).encode(errors="replace"))
    return file


def _destination(path: Any) -> Path:
    if not isinstance(path, str | PathLike):
        raise TypeError(f"`path` is a {type(path).__name__}. Pass the name of a file, such as 'report.html'.")
    file = Path(path).expanduser()
    if file.suffix.lower() not in (".html", ".htm") or file.is_dir():
        raise ValueError(f"`path` is {str(path)!r}. Pass the name of a file that ends in .html.")
    if not file.parent.is_dir():
        raise FileNotFoundError(f"`path` is {str(path)!r}, but there is no folder {str(file.parent)!r}. Make it first.")
    return file


def _cells(adata: AnnData, key: str, reasons: Reasons, embedding: np.ndarray | None, basis: str | None) -> list[str]:
    if embedding is None or basis is None:
        return [page.paragraph("The cells have no embedding to draw.")]
    parts = [page.figure(draw_names(adata, key, embedding, basis), "The cells by name.")]
    if np.isfinite(reasons.confidence).any():
        meaning = "a name like this one is right" if np.any(reasons.record.entry["known"]) else "it keeps its cluster"
        caption = f"Each cell's confidence: about how often {meaning}."
        parts.append(page.figure(draw_confidence(reasons.confidence, embedding, basis), caption))
    return parts


def _evidence(reasons: Reasons) -> list[str]:
    table = reasons.table.drop(columns="known").join(reasons.gene_table(N_GENES))
    if terms := reasons.record.terms:
        table.insert(0, "term", [terms.get(str(name)) for name in table.index])
    table = table.dropna(axis=1, how="all").rename(columns=HEADINGS).rename_axis("name")
    parts = [
        page.paragraph(
            "Support, from 0 to 1, says how firmly the data set a group apart from its nearest one. Missing genes are "
            "those that the type should show and the group lacks, and unexpected ones the reverse. A group of no known "
            "type is held against the next likeliest name."
        ),
        page.table(table),
    ]
    if len(table) > MOST_DRAWN:
        return [*parts, page.paragraph(f"With more than {MOST_DRAWN} groups, the genes are not drawn.")]
    if (ax := draw_evidence(reasons)) is not None:
        parts.append(page.figure(ax, "The genes behind each name. Names that a person or a source gave are in bold."))
    return parts


def _composition(adata: AnnData, key: str, sample_key: str | None, counts: pd.DataFrame) -> list[str]:
    caption = "Each type's share of the cells. The hatched part is the sum of their doubt, 1 less the confidence."
    parts = [page.figure(draw_composition(adata, sample_key, key), caption)]
    return parts if sample_key is None else [*parts, page.table(counts.T.rename_axis("name"))]


def _findings(record: Record) -> list[str]:
    found = []
    for run in record.runs:
        where = "" if run is record.entry else f'In the split of "{run["old"][0]}": '
        findings = run.get("findings", {"kind": [], "message": []})
        pairs = zip(findings["kind"], findings["message"], strict=True)
        found += [where + message for kind, message in pairs if kind != "disagreement"]
    return found + [dispute for one in record.decisions for dispute in one.entry.get("disputes", [])]
