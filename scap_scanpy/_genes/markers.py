"""The markers that were found in the cells, as the core takes them."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from scap_core import Finding, Gates, Markers
from scap_scanpy._input.expression import Expression
from scap_scanpy._input.gene_names import listed
from scap_scanpy._input.markers import FoundMarkers


@dataclass(frozen=True)
class MarkerGenes:
    found: FoundMarkers
    markers: Markers  # Its features are columns of the expression.
    findings: tuple[Finding, ...] = ()  # what was warned of, beside those of `found`

    @classmethod
    def of(cls, found: FoundMarkers, expression: Expression, parents: dict[str, str]) -> MarkerGenes:
        """The lists that a type has in several tissues are joined. Where they differ on a gene, it is present."""
        types: dict[str, dict[int, int]] = {}
        for (name, column), sign in found.table.groupby(["cell_type", "column"], sort=False)["sign"].max().items():
            types.setdefault(name, {})[column] = sign
        unmeasured = {name: max(0, found.n_listed[name] - list(own.values()).count(1)) for name, own in types.items()}
        columns = np.unique(found.table["column"])

        def counts(rows: np.ndarray, features: np.ndarray) -> sp.csr_array:
            blocks = replace(expression, rows=expression.rows[rows]).blocks(columns[features])
            return sp.vstack([block for _, block in blocks], "csr")

        markers = Markers(
            counts, columns.tolist(), types, parents=parents, tissues=found.tissues, unmeasured=unmeasured
        )
        if expression.is_panel:
            return cls(found, *_gated(markers, expression))
        return cls(found, replace(markers, level=expression.total() / len(expression.genes.order)))

    @property
    def types(self) -> list[str]:
        return self.markers.names

    @property
    def weight(self) -> float:
        return self.markers.weight

    def signatures(self) -> tuple[np.ndarray, sp.csr_array]:
        """Return the genes' columns, and types by those genes: their signs."""
        return np.array(self.markers.features), self.markers.signs


def _gated(markers: Markers, expression: Expression) -> tuple[Markers, tuple[Finding, ...]]:
    """The thresholds come from all cells, also where only some are to be named."""
    columns = np.array(markers.features)
    channels = expression.channels(columns)
    gates = Gates.fit(channels)
    findings: tuple[Finding, ...] = ()
    if gates.unclear.any():
        message = (
            f"`markers` gates on {listed([expression.genes.names[column] for column in columns[gates.unclear]])}, "
            "where the cells do not fall into a negative and a positive group, so the brighter ones count as positive. "
            "If all cells are negative or all are positive, leave out that marker, and any type that rests on it."
        )
        warnings.warn(message, stacklevel=5)
        findings = (Finding("unclear_gates", message),)
    return replace(markers, values=channels[expression.rows], gates=gates), findings
