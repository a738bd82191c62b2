"""`markers` and `reference`: checked before any long work, and then handed to the core as evidence."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from sklearn.preprocessing import normalize

from scap_core import Evidence, Params, Result
from scap_scanpy._genes.markers import MarkerModel
from scap_scanpy._genes.panel import PanelModel
from scap_scanpy._genes.reference import ReferenceModel
from scap_scanpy._genes.signs import marker_signs
from scap_scanpy._input.cells import Cells
from scap_scanpy._input.expression import Expression, read_expression
from scap_scanpy._input.groups import members
from scap_scanpy._input.markers import find_markers
from scap_scanpy._input.parents import ancestors, joined_parents, read_parents
from scap_scanpy._output.reference import Reference, read_reference

FEWEST_CELLS = 30  # With fewer, a cell's neighbours are of all types.


@dataclass(frozen=True)
class Knowledge:
    expression: Expression
    markers: MarkerModel | None
    references: dict[str, ReferenceModel]  # by how a message calls each
    parents: dict[str, str]

    @property
    def colors(self) -> dict[str, str]:
        """The first reference that has a colour for a type gives it."""
        models = reversed(self.references.values())
        return {cell_type: color for model in models for cell_type, color in model.reference.colors.items()}

    @property
    def terms(self) -> dict[str, str]:
        """Each type's Cell Ontology term, if it has one. The first reference that has a term for a type gives it."""
        models = reversed(self.references.values())
        return {cell_type: term for model in models for cell_type, term in model.reference.terms.items()}

    @property
    def record(self) -> dict[str, Any]:
        """What a run stores of this. With several references, the counts of genes are arrays."""
        genes: dict[str, Any] = {"expression": self.expression.where}
        if self.markers:
            genes["missing_markers"] = np.array(self.markers.markers.missing, str).astype(object)
        if models := list(self.references.values()):
            counts = {
                "matched": [len(model.here) for model in models],
                "in_reference": [len(model.reference.levels) for model in models],
            }
            genes |= {name: np.array(each) if len(each) > 1 else each[0] for name, each in counts.items()}
        return {"genes": genes}

    @property
    def _models(self) -> dict[str, MarkerModel | ReferenceModel]:
        return {**({"markers": self.markers} if self.markers else {}), **self.references}

    def evidence(self) -> dict[str, Evidence]:
        """Return that of the markers and of each reference."""
        sources = {argument: model.evidence() for argument, model in self._models.items()}
        return {
            argument: _leaving_subtypes(
                source, [other for other in sources.values() if other is not source], self.parents
            )
            for argument, source in sources.items()
        }

    def signatures(self) -> dict[str, dict[str, float]]:
        """Return per type the genes behind its evidence, under the cells' names for them, and strongest first.

        A negative weight says that the gene should be absent. Each source's strongest gene for a type weighs as much
        as that source's vote.
        """
        genes = self.expression.genes
        totals: dict[str, dict[str, float]] = {}
        for model in self._models.values():
            columns, weights = model.signatures()
            names = [genes.names[column] or genes.var_names[column] for column in columns]
            for cell_type, row in zip(model.types, normalize(weights, "max") * model.weight, strict=True):
                own = totals.setdefault(cell_type, {})
                for gene in np.flatnonzero(row):
                    own[names[gene]] = own.get(names[gene], 0) + float(row[gene])
        return {
            cell_type: dict(sorted(own.items(), key=lambda item: -abs(item[1]))) for cell_type, own in totals.items()
        }


def _leaving_subtypes(source: Evidence, others: list[Evidence], parents: dict[str, str]) -> Evidence:
    """Return a source that does not vote for a type on a group in which another source finds a subtype of it."""
    finer = []
    for other in others:
        is_below = np.array([np.isin(source.names, ancestors(name, parents)) for name in other.names])
        if is_below.any():
            finer.append((other, is_below))

    def fit(groups: np.ndarray, types: np.ndarray) -> np.ndarray:
        described = source.fit(groups, types)
        for other, is_below in finer:
            subtypes = (members(groups) @ other.probabilities).argmax(axis=1)
            found = is_below[subtypes, types][groups] & (other.fit(groups, subtypes) >= 0.5)
            described = np.where(found, 0, described)
        return described

    return replace(source, fit=fit)


def warn_of_idle_sources(sources: dict[str, Evidence], result: Result, parents: dict[str, str]) -> None:
    names = [str(name) for name in result.names if name is not None]
    names += [ancestor for name in names for ancestor in ancestors(name, parents)]
    for argument, source in sources.items():
        if set(source.names).isdisjoint(names):
            warnings.warn(
                f"No cells fit any type of `{argument}`, so it names none. Check that it is of this tissue. "
                "If it is, `discover=False` gives each cell the nearest type.",
                stacklevel=3,
            )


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
    if len(expression.rows) < FEWEST_CELLS:
        warnings.warn(
            f"`{argument}` judges cells by their neighbours, so with only {len(expression.rows)} cells it may name "
            "them wrongly. Name them together with the rest of their sample.",
            stacklevel=4,
        )
    parents = parents or {}
    model = PanelModel if expression.is_panel else MarkerModel
    marker_model = None
    if markers is not None:
        found = find_markers(markers, expression, tissue)
        parents = read_parents(found.parents | parents)
        marker_model = model.of(marker_signs(found, parents), expression)
    references = {}
    batch_codes = None if batches is None else pd.factorize(batches)[0]
    for name, one in stored.items():
        with _blaming(name):
            references[name] = ReferenceModel.of(one, expression, batch_codes)
    parents = joined_parents(parents, *(one.parents for one in stored.values()))
    return Knowledge(expression, marker_model, references, parents)


def _read_references(reference: Any) -> dict[str, Reference]:
    if not isinstance(reference, list | tuple):
        return {} if reference is None else {"reference": read_reference(reference)}
    if not reference:
        raise ValueError("`reference` is an empty list. Pass one reference or more, or leave it out.")
    stored = {}
    for number, one in enumerate(reference):
        with _blaming(name := f"reference[{number}]"):
            stored[name] = read_reference(one)
    return stored


@contextmanager
def _blaming(name: str) -> Iterator[None]:
    """Say which of several references an error is about."""
    try:
        yield
    except (TypeError, ValueError, FileNotFoundError) as error:
        if name != "reference":
            error.args = (f"{error} This is about `{name}`.",)
        raise
