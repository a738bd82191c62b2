"""A reference as an AnnData: what it holds, reading it back, and the genes that it shares with a query."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import anndata
import numpy as np
import pandas as pd
import scanpy as sc
import scipy.sparse as sp
from anndata import AnnData

from scap_core import Finding
from scap_scanpy._input.expression import Expression, Findings
from scap_scanpy._input.gene_names import Genes
from scap_scanpy._input.lazy import in_memory
from scap_scanpy._output.colors import colors_in, completed
from scap_scanpy._output.knowledge import parents_record, stored_parents, stored_terms, terms_record

FORMAT_VERSION = 2  # Raise it when an earlier release would miss something. Version 1 has no parents and no terms.
RECORD = "scap_reference"
MAKE = "Make one with `scap_scanpy.make_reference(atlas, labels=...)`."
FEWEST_GENES = 20  # Fewer shared genes are an error...
FEW_GENES = 200  # ...and fewer than these get a warning...
ENOUGH = 0.5  # ...unless they are this share of the reference's.
FIELDS = {"obs": ("label", "n_cells", "profile"), "var": ("variance", "level", "informative"), "varm": ("profiles",)}


@dataclass(frozen=True)
class Reference:
    types: pd.Categorical  # per exemplar
    sizes: np.ndarray  # the cells that each exemplar stands for
    exemplars: sp.csr_array  # their mean expression, of the informative genes. Only a file has logarithms.
    profiles: np.ndarray  # types by all genes
    genes: Genes
    variances: np.ndarray  # per gene, among the cells of an exemplar
    levels: np.ndarray  # per gene, its mean before the logarithm
    informative: np.ndarray
    colors: dict[str, str]
    parents: dict[str, str]
    terms: dict[str, str]  # of the types that have one

    def to_anndata(self, cell_names: pd.Index) -> AnnData:
        obs = {"label": self.types, "n_cells": self.sizes, "profile": self.types.codes.astype(np.int32)}
        var = {"variance": self.variances.astype(np.float32), "level": self.levels.astype(np.float32)}
        var |= {"informative": self.informative}
        if any(self.genes.ids) and self.genes.ids != self.genes.symbols:
            var["ensembl_id"] = np.array(self.genes.ids, object)
        record = {
            "format_version": FORMAT_VERSION,
            "parents": parents_record(self.parents),
            "terms": terms_record(self.terms),
        }
        stored = AnnData(
            sp.csr_matrix(self.exemplars.log1p(), dtype=np.float32),
            pd.DataFrame(obs, _unique(cell_names)),
            pd.DataFrame(var, _unique(self.genes.symbols)),
            {RECORD: record},
            varm={"profiles": np.ascontiguousarray(np.log1p(self.profiles.T), np.float32)},
        )
        if self.colors:
            stored.uns["label_colors"] = completed(self.colors, list(self.types.categories))
        return stored


def read_reference(reference: Any, argument: str = "reference") -> Reference:
    """Types that were renamed, merged or left out since are taken as they are now."""
    if isinstance(reference, str | PathLike):
        stored = _open(Path(reference).expanduser(), argument)
        try:
            return read_reference(stored, argument)
        finally:
            stored.file.close()
    if not isinstance(reference, AnnData):
        raise TypeError(f"`{argument}` is a {type(reference).__name__}, and not a reference or its path. {MAKE}")
    _check(reference, argument)
    stored = reference.to_memory()
    obs, var = stored.obs, stored.var
    types = pd.Categorical(obs["label"]).remove_unused_categories().rename_categories(str)
    require_two(types, argument)
    genes = Genes.of(var, totals=var["level"].to_numpy())
    if genes.numbered:
        raise ValueError(
            f"`{argument}` has numbers for genes: {genes.examples()}. Make it again, and pass `make_reference` "
            "`gene_symbols` with the atlas's `var` column of symbols."
        )
    sizes = obs["n_cells"].to_numpy()
    profiles = np.expm1(np.asarray(stored.varm["profiles"]).T)
    shares = np.zeros((len(types.categories), len(profiles)))
    np.add.at(shares, (types.codes, obs["profile"].to_numpy()), sizes)
    return Reference(
        types,
        sizes,
        sp.csr_array(stored.X).expm1(),
        (shares / shares.sum(axis=1, keepdims=True)).astype(np.float32) @ profiles,
        genes,
        var["variance"].to_numpy(),
        var["level"].to_numpy(),
        var["informative"].to_numpy(bool),
        colors_in(stored, "label"),
        stored_parents(stored.uns[RECORD]),
        stored_terms(stored.uns[RECORD]),
    )


def shared_genes(
    reference: Reference, expression: Expression, argument: str
) -> tuple[np.ndarray, np.ndarray, Findings]:
    """Return their columns in the query and in the reference, and what was warned of."""
    require_names(expression, argument)
    here, there = expression.genes.shared_with(reference.genes)
    n_genes = len(reference.levels)
    matched = f"{len(here):,} of the {n_genes:,} genes of `{argument}` are in `{expression.where}`"
    if len(expression.genes.order) < len(expression.genes.names):
        matched += " and not all zero there"
    if len(here) < min(FEWEST_GENES, ENOUGH * n_genes) or len(here) < 2:
        raise ValueError(
            f"Too few shared genes: {matched}. Its genes look like {reference.genes.examples()}, and those like "
            f"{expression.genes.examples()}. Pass `gene_symbols` with the `var` column that holds such names, or "
            "cells that still have all their genes."
        )
    sc.logging.info(f"    {matched}")
    if len(here) >= min(FEW_GENES, ENOUGH * n_genes):
        return here, there, ()
    message = (
        f"Only {matched}, so close types may be confused. Unless this is a targeted panel, check the species and "
        "`gene_symbols`, and pass cells that still have all their genes."
    )
    warnings.warn(message, stacklevel=5)
    return here, there, (Finding("few_shared_genes", message),)


def require_names(expression: Expression, argument: str) -> None:
    if expression.genes.numbered:
        raise ValueError(
            f"`{argument}` matches genes by name, but those of `{expression.where}` are numbered: "
            f"{expression.genes.examples()}. Pass `gene_symbols` with the `var` column of their symbols, or make those "
            "the var names. If the numbers are Entrez ids, put a prefix such as 'entrez:' before them in both studies."
        )


def require_two(types: pd.Categorical, argument: str) -> None:
    if len(types.categories) < 2:
        raise ValueError(
            f"`{argument}` has only the type {types.categories[0]!r}, but a reference knows a type by what sets it "
            "apart from others. Keep some other types too, or describe this one by `markers`."
        )


def _open(path: Path, argument: str) -> AnnData:
    """Backed, so that an atlas that is passed by mistake is not read whole."""
    if not path.exists():
        raise FileNotFoundError(f"`{argument}` is {str(path)!r}, but there is no such file. {MAKE}")
    try:
        return anndata.read_h5ad(path, backed="r")
    except Exception as error:  # Foreign files fail in many ways.
        raise ValueError(f"`{argument}` is {str(path)!r}, which cannot be read as h5ad ({error}). {MAKE}") from error


def _check(stored: AnnData, argument: str) -> None:
    record = stored.uns.get(RECORD)
    version = record.get("format_version") if isinstance(record, Mapping) else None
    if not isinstance(version, int | np.integer):
        raise ValueError(f"`{argument}` is not a SCAP reference: it has no uns[{RECORD!r}]['format_version']. {MAKE}")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"`{argument}` has the newer format version {version}, and this SCAP reads up to {FORMAT_VERSION}. "
            "Update SCAP, or make the reference again."
        )
    for place, names in FIELDS.items():
        for name in names:
            if name not in getattr(stored, place):
                raise ValueError(f"`{argument}` has lost {place}[{name!r}]. {MAKE}")
    if stored.X is None or not stored.n_obs or in_memory(stored.obs)["label"].isna().any():
        raise ValueError(f"`{argument}` has lost its exemplars, or some of their labels. {MAKE}")


def _unique(names: Any) -> pd.Index:
    return anndata.utils.make_index_unique(pd.Index(list(map(str, names)), dtype=object))
