"""`markers` and `reference`: checked before any long work, and then handed to the core as evidence."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from anndata import AnnData

from scap_core import Evidence, Params, Result
from scap_scanpy._genes.markers import MarkerModel
from scap_scanpy._genes.reference import ReferenceModel
from scap_scanpy._input.cells import Cells
from scap_scanpy._input.expression import Expression, read_expression
from scap_scanpy._input.markers import Markers, check_markers, find_markers
from scap_scanpy._output.reference import read_reference

FEWEST_CELLS = 30  # With fewer, a cell's neighbours are of all types.


@dataclass(frozen=True)
class Knowledge:
    expression: Expression
    markers: Markers | None
    reference: ReferenceModel | None

    @property
    def colors(self) -> dict[str, str]:
        return self.reference.reference.colors if self.reference else {}

    @property
    def record(self) -> dict[str, Any]:
        """What a run stores of this."""
        genes: dict[str, Any] = {"expression": self.expression.where}
        if self.markers:
            genes["missing_markers"] = np.array(self.markers.missing, str).astype(object)
        if self.reference:
            genes |= {"matched": len(self.reference.here), "in_reference": len(self.reference.reference.levels)}
        return {"genes": genes}

    def evidence(self) -> dict[str, Evidence]:
        """Return that of each argument."""
        sources = {}
        if self.markers:
            sources["markers"] = MarkerModel.of(self.markers, self.expression).evidence()
        if self.reference:
            sources["reference"] = self.reference.evidence()
        return sources


def warn_of_idle_sources(sources: dict[str, Evidence], result: Result) -> None:
    for argument, source in sources.items():
        if set(source.names).isdisjoint(str(name) for name in result.names if name is not None):
            warnings.warn(
                f"No cells fit any type of `{argument}`, so it names none. Check that it is of this tissue.",
                stacklevel=3,
            )


def read_knowledge(
    adata: AnnData, cells: Cells, params: Params, markers: Any, reference: Any, layer: Any, use_raw: Any, symbols: Any
) -> Knowledge | None:
    if markers is None and reference is None:
        options = {"layer": layer, "use_raw": use_raw, "gene_symbols": symbols}
        if idle := [name for name, value in options.items() if value is not None]:
            raise ValueError(
                f"`{idle[0]}` only says how `markers` and `reference` read genes, and neither is given. "
                "Leave it out. `use_rep` chooses what the cells are clustered by."
            )
        return None
    argument = "reference" if markers is None else "markers"
    if params.affinity == "direct":
        raise ValueError(f"`{argument}` is only used by affinity='walk'. Leave out one or the other.")
    lists = None if markers is None else check_markers(markers)
    stored = None if reference is None else read_reference(reference)
    expression = read_expression(adata, cells.rows_of(np.arange(adata.n_obs)), argument, layer, use_raw, symbols)
    if len(expression.rows) < FEWEST_CELLS:
        warnings.warn(
            f"`{argument}` judges cells by their neighbours, so with only {len(expression.rows)} cells it may name "
            "them wrongly. Name them together with the rest of their sample.",
            stacklevel=4,
        )
    return Knowledge(
        expression,
        find_markers(lists, expression) if lists else None,
        ReferenceModel.of(stored, expression) if stored else None,
    )
