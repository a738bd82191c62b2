"""The genes that each known type should show and lack, among those that the cells have now."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp
from sklearn.preprocessing import normalize

from scap_scanpy._input.gene_names import Genes
from scap_scanpy._input.parents import ancestors
from scap_scanpy._output.record import Record

EXPECTED = 0.25  # A type should show the genes that weigh this much in its signature, where its strongest weighs 1.
FOREIGN = 0.5  # It lacks a gene that weighs this much more for another type, or this much less than 0.


class Signature(NamedTuple):
    """Per gene of `Signatures.columns`."""

    weights: np.ndarray
    inherited: np.ndarray  # the number of its ancestors that should show the gene too
    expected: np.ndarray  # It should show these...
    required: np.ndarray  # ...and these as much as any type does. Beside one that has more, the rest may look off.
    foreign: np.ndarray  # above 0 if it should lack the gene, and the higher the more so


@dataclass(frozen=True)
class Signatures:
    record: Record
    columns: np.ndarray  # of the expression
    weights: pd.DataFrame  # types by those columns, with each type's strongest at 1 or -1

    @classmethod
    def of(cls, record: Record, genes: Genes) -> Signatures:
        stored = record.signatures
        columns = genes.find(stored.columns)
        weights = stored.loc[:, columns >= 0]
        return cls(record, columns[columns >= 0], weights[weights.to_numpy().any(axis=1)])

    def types_of(self, name: Any) -> list[str]:
        """A name that is a type means that type. Any other means the types that it renamed or merged."""
        if name in self.weights.index:
            return [name]
        return [cell_type for cell_type in self.record.known.get(name, ()) if cell_type in self.weights.index]

    def joined(self, types: Sequence[str]) -> Signature:
        """Return the signature of cells that are of any of these types."""
        rows = self.weights.index.get_indexer(types)
        weights = self.weights.to_numpy()[rows].max(axis=0)
        expectations = self._expectations[rows].max(axis=0)
        lineage = {ancestor for one in types for ancestor in self._ancestors(one)}
        rivals = self._most_by_parent[self._most_by_parent.index.isin(["", *lineage])]
        shortfall = rivals.to_numpy().max(axis=0, initial=0) - expectations
        expected = expectations >= EXPECTED
        foreign = (~expected & (shortfall >= FOREIGN)) | (expectations <= -FOREIGN)
        inherited = (self._expectations[self.weights.index.isin(lineage)] >= EXPECTED).sum(axis=0)
        return Signature(weights, inherited, expected, expected & (shortfall < EXPECTED), shortfall * foreign)

    def best_for(self, ratings: np.ndarray) -> str:
        """Return the type whose signature is most like these ratings of its genes."""
        return str(self.weights.index[np.argmax(self._directions @ ratings)])

    @cached_property
    def _directions(self) -> sp.csr_array:
        return sp.csr_array(normalize(self.weights.to_numpy()))

    @cached_property
    def _expectations(self) -> np.ndarray:
        """A listed marker counts in full, whatever its weight."""
        from_reference = any("matched" in run.get("genes", {}) for run in self.record.runs)
        return self.weights.to_numpy() if from_reference else np.sign(self.weights.to_numpy())

    def _ancestors(self, cell_type: str) -> list[str]:
        """Those that have genes or cells of their own. The others only group names."""
        lineage = ancestors(cell_type, self.record.parents)
        return [name for name in lineage if name in self.weights.index or name in self.record.known]

    @cached_property
    def _most_by_parent(self) -> pd.DataFrame:
        """Per parent, or "" for none, the most that any of its subtypes expects of each gene.

        A subtype's markers tell it from its siblings, and say nothing in another lineage.
        """
        parents = [next(iter(self._ancestors(cell_type)), "") for cell_type in self.weights.index]
        return pd.DataFrame(self._expectations).groupby(np.array(parents, object)).max()
