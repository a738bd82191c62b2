"""`markers` and `reference`: checked before any long work, and then handed to the core as evidence."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from anndata import AnnData
from sklearn.preprocessing import normalize

from scap_core import Evidence, Finding, Markers, Params, Result
from scap_scanpy._genes.markers import MarkerGenes
from scap_scanpy._genes.reference import ReferenceModel
from scap_scanpy._input.cells import Cells
from scap_scanpy._input.expression import Expression, read_expression
from scap_scanpy._input.markers import find_markers
from scap_scanpy._input.parents import ancestors, joined_parents, read_parents
from scap_scanpy._output.reference import Reference, read_reference

FEWEST_CELLS = 30  # With fewer, a cell's neighbours are of all types.


@dataclass(frozen=True)
class Knowledge:
    expression: Expression
    markers: MarkerGenes | None
    references: dict[str, ReferenceModel]  # by how a message calls each
    parents: dict[str, str]
    findings: tuple[Finding, ...]  # what was warned of while reading them

    @property
    def colors(self) -> dict[str, str]:
        """The first reference that has a colour for a type gives it."""
        models = reversed(self.references.values())
        return {cell_type: color for model in models for cell_type, color in model.reference.colors.items()}

    @property
    def terms(self) -> dict[str, str]:
        """Each type's Cell Ontology term, if it has one. The first source that has a term for a type gives it."""
        models = reversed(self.references.values())
        terms = {cell_type: term for model in models for cell_type, term in model.reference.terms.items()}
        return terms | (self.markers.found.terms if self.markers else {})

    @property
    def record(self) -> dict[str, Any]:
        """What a run stores of this. With several references, the counts of genes are arrays."""
        genes: dict[str, Any] = {"expression": self.expression.where}
        if self.markers:
            genes["missing_markers"] = np.array(self.markers.found.missing, str).astype(object)
        if models := list(self.references.values()):
            counts = {
                "matched": [len(model.here) for model in models],
                "in_reference": [len(model.reference.levels) for model in models],
            }
            genes |= {name: np.array(each) if len(each) > 1 else each[0] for name, each in counts.items()}
        return {"genes": genes}

    @property
    def from_database(self) -> set[str]:
        """The types that the user did not write, of which most are not expected in the sample."""
        return self.markers.found.from_database if self.markers else set()

    def evidence(self) -> dict[str, Markers | Evidence]:
        """Return that of the markers and of each reference."""
        markers = {"markers": self.markers.markers} if self.markers else {}
        references = {name: replace(one.evidence(), parents=self.parents) for name, one in self.references.items()}
        return {**markers, **references}

    def signatures(self, present: Collection[str] = ()) -> dict[str, dict[str, float]]:
        """Return per type the genes behind its evidence, under the cells' names for them, and strongest first.

        A negative weight says that the gene should be absent. Each source's strongest gene for a type weighs as much
        as that source's vote. Of a database's types, only those that are `present` and their ancestors are kept.
        """
        present = {*present, *(ancestor for name in present for ancestor in ancestors(name, self.parents))}
        totals: dict[str, dict[str, float]] = {}
        models: list[MarkerGenes | ReferenceModel] = [*filter(None, [self.markers]), *self.references.values()]
        for model in models:
            columns, weights = model.signatures()
            table = sp.csr_array(normalize(weights, "max") * model.weight)
            names = self._gene_names(columns)
            for number, cell_type in enumerate(model.types):
                if cell_type in present or cell_type not in self.from_database:
                    own, row = totals.setdefault(cell_type, {}), table[[number]]
                    for gene, weight in zip(names[row.indices], row.data.tolist(), strict=True):
                        own[gene] = own.get(gene, 0) + weight
        return {
            cell_type: dict(sorted(own.items(), key=lambda item: -abs(item[1]))) for cell_type, own in totals.items()
        }

    def ratings(self, result: Result, signatures: dict[str, dict[str, float]]) -> pd.DataFrame | None:
        """Return clusters by the markers among these genes, as the run rated them."""
        if self.markers is None:
            return None
        table = pd.DataFrame(result.ratings, columns=self._gene_names(np.array(self.markers.markers.features)))
        wanted = table.columns.isin([gene for own in signatures.values() for gene in own])
        return table.loc[:, wanted & ~table.columns.duplicated()]

    def _gene_names(self, columns: np.ndarray) -> np.ndarray:
        genes = self.expression.genes
        return np.array([genes.names[column] or genes.var_names[column] for column in columns], object)


def idle_sources(sources: Mapping[str, Markers | Evidence], result: Result, parents: dict[str, str]) -> list[Finding]:
    names = [str(name) for name in result.names if name is not None]
    names += [ancestor for name in names for ancestor in ancestors(name, parents)]
    return [
        Finding(
            "idle_source",
            f"No cells fit any type of `{argument}`, so it names none. Check that it is of this tissue. "
            "If it is, `discover=False` gives each cell the nearest type.",
        )
        for argument, source in sources.items()
        if set(source.names).isdisjoint(names)
    ]


def read_knowledge(
    adata: AnnData,
    cells: Cells,
    params: Params,
    markers: Any,
    reference: Any,
    layer: Any,
    use_raw: Any,
    symbols: Any,
    parents: dict[str, str] | None = None,
    batches: Any = None,
    tissue: Any = None,
) -> Knowledge | None:
    if markers is None and tissue is not None:
        raise ValueError("`tissue` only narrows `markers`, which is not given. Add markers='builtin', or leave it out.")
    if markers is None and reference is None:
        options = {"layer": layer, "use_raw": use_raw, "gene_symbols": symbols}
        if idle := [name for name, value in options.items() if value is not None]:
            raise ValueError(
                f"`{idle[0]}` only says how `markers` and `reference` read genes, and neither is given. "
                "Leave it out. `use_rep` chooses what the cells are clustered by."
            )
        return None
    argument = "markers" if reference is None else "reference"
    if params.affinity == "direct":
        raise ValueError(f"`{argument}` is only used by affinity='walk'. Leave out one or the other.")
    stored = _read_references(reference)
    rows = cells.rows_of(np.arange(adata.n_obs))
    expression = read_expression(adata, rows, argument, layer, use_raw, symbols, batches, panels=reference is None)
    findings = expression.findings
    if len(expression.rows) < FEWEST_CELLS:
        message = (
            f"`{argument}` judges cells by their neighbours, so with only {len(expression.rows)} cells it may name "
            "them wrongly. Name them together with the rest of their sample."
        )
        warnings.warn(message, stacklevel=4)
        findings += (Finding("few_cells", message),)
    found = None if markers is None else find_markers(markers, expression, tissue)
    parents = read_parents((found.parents if found else {}) | (parents or {}))
    parents = joined_parents(parents, *(one.parents for one in stored.values()))
    batch_codes = None if batches is None else pd.factorize(batches)[0]
    references = {name: ReferenceModel.of(one, expression, batch_codes, name) for name, one in stored.items()}
    findings += tuple(finding for one in references.values() for finding in one.findings)
    model = MarkerGenes.of(found, expression, parents) if found else None
    findings += (*model.found.findings, *model.findings) if model else ()
    return Knowledge(expression, model, references, parents, findings)


def _read_references(reference: Any) -> dict[str, Reference]:
    """Return them by how a message calls each."""
    if not isinstance(reference, list | tuple):
        return {} if reference is None else {"reference": read_reference(reference)}
    if not reference:
        raise ValueError("`reference` is an empty list. Pass one reference or more, or leave it out.")
    names = [f"reference[{number}]" for number in range(len(reference))]
    return {name: read_reference(one, name) for name, one in zip(names, reference, strict=True)}
