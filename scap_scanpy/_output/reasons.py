"""Why each cluster has its name: its runner-up, and the genes that speak for and against it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp
from anndata import AnnData
from sklearn.preprocessing import normalize

from scap_scanpy._output.probabilities import Probabilities
from scap_scanpy._output.profiles import OFF, Profiles, read_profiles
from scap_scanpy._output.record import Record

EXPECTED = 0.25  # A type should show the genes that weigh this much in its signature, where its strongest weighs 1.
FOREIGN = 0.5  # It lacks a gene that weighs this much more for another type, or this much less than 0.
N_LISTED = 10  # Genes of a list, by default.


class GeneLists(NamedTuple):
    """Columns of the expression, strongest first."""

    genes_for: np.ndarray
    genes_missing: np.ndarray
    genes_unexpected: np.ndarray


@dataclass(frozen=True)
class Reasons:
    """A cluster is known by its place in `names`, which lists those that have cells."""

    record: Record
    probabilities: Probabilities
    names: pd.Index
    clusters: np.ndarray  # per cell, or -1
    confidence: np.ndarray  # per cell
    profiles: Profiles | None

    @classmethod
    def of(
        cls, adata: AnnData, key: str, probabilities: Probabilities, layer: Any, use_raw: Any, gene_symbols: Any
    ) -> Reasons:
        record = probabilities.record
        described = record.column.categories.isin(probabilities.names)
        groups = record.column.set_categories(record.column.categories[described]).remove_unused_categories()
        if not len(groups.categories):
            raise ValueError(f"`adata` has none of the cells that the run under {key!r} clustered. Pass some of them.")
        clusters = groups.codes.astype(int)
        confidence = np.broadcast_to(np.asarray(adata.obs.get(f"{key}_confidence", np.nan), float), len(clusters))
        genes: Any = next((run["genes"] for run in record.runs if "genes" in run), {})
        profiles = read_profiles(adata, clusters, genes, layer, use_raw, gene_symbols)
        return cls(record, probabilities, pd.Index(list(groups.categories)), clusters, confidence, profiles)

    @cached_property
    def table(self) -> pd.DataFrame:
        """The columns of `summary` that list no genes."""
        rows = np.flatnonzero(self.clusters >= 0)
        by_cluster = pd.Series(self.confidence[rows]).groupby(self.clusters[rows])
        support = pd.Series(self.record.per_cluster("support"), self.record.names, float)[~self.record.spent]
        unmerged = support[~support.index.duplicated(keep=False)]
        columns = {
            "n_cells": by_cluster.size().to_numpy(),
            "confidence": by_cluster.mean().to_numpy(),
            "support": unmerged.reindex(self.names).to_numpy(),
            "known": [name in self.record.known for name in self.names],
            "runner_up": np.array(list(self._runners_up()), object),
        }
        return pd.DataFrame(columns, pd.Index(self.names, name="cluster"))

    def gene_table(self, n_genes: int) -> pd.DataFrame:
        """The columns of `summary` that list genes."""
        names = np.empty(0, object) if self.profiles is None else self.profiles.names
        lists = [[list(names[genes[:n_genes]]) for genes in self.genes(k)] for k in range(len(self.names))]
        return pd.DataFrame(lists, self.table.index, list(GeneLists._fields))

    def genes(self, cluster: int) -> GeneLists:
        """A known cluster is held against its own type, and any other against its runner-up."""
        profiles, nothing = self.profiles, np.empty(0, int)
        if profiles is None:
            return GeneLists(nothing, nothing, nothing)
        name, nearest = self.names[cluster], self.table["runner_up"].iloc[cluster]
        if name in self._signatures.index:
            return self._against_signature(profiles, cluster, name)
        markers = ranked(profiles.raised(cluster))
        if name in self.record.known or nearest is None:
            return GeneLists(markers, nothing, nothing)

        if nearest not in self._signatures.index:
            if nearest not in self.names:
                return GeneLists(markers, nothing, nothing)
            other = self.names.get_loc(nearest)
            return GeneLists(
                markers, ranked(profiles.only_in(other, cluster)), ranked(profiles.only_in(cluster, other))
            )

        _, missing, foreign = self._against_signature(profiles, cluster, nearest)
        raised = markers
        if nearest in self.names:  # What the type's own cells lack too does not set the two apart.
            other = self.names.get_loc(nearest)
            shown = self._against_signature(profiles, other, nearest).genes_for
            missing = shown[profiles.off[cluster, shown]]
            foreign = foreign[profiles.off[other, foreign]]
            raised = ranked(profiles.only_in(cluster, other))
        of_type = np.flatnonzero(self._expectations.loc[nearest] >= EXPECTED)
        return GeneLists(markers, missing, pd.unique(np.r_[foreign, raised[~np.isin(raised, of_type)]]))

    @cached_property
    def _signatures(self) -> pd.DataFrame:
        """Types by all genes, with each type's strongest at 1 or -1. A type that got cells has their present name."""
        stored = self.record.signatures
        if stored.empty or self.profiles is None:
            return pd.DataFrame()
        columns = self.profiles.genes.find(stored.columns)
        weights = np.zeros((len(stored), len(self.profiles.names)))
        weights[:, columns[columns >= 0]] = stored.to_numpy()[:, columns >= 0]
        called = {cell_type: name for name, types in self.record.known.items() for cell_type in types}
        table = pd.DataFrame(weights, [called.get(cell_type, cell_type) for cell_type in stored.index])
        return table[weights.any(axis=1)].groupby(level=0, sort=False).max()

    @cached_property
    def _expectations(self) -> pd.DataFrame:
        """The signatures, as what each type should show. A listed marker counts in full, whatever its weight."""
        from_reference = any("matched" in run.get("genes", {}) for run in self.record.runs)
        return self._signatures if from_reference else np.sign(self._signatures)

    @cached_property
    def _most_expected(self) -> np.ndarray:
        return self._expectations.to_numpy().max(axis=0).clip(min=0)

    @cached_property
    def _directions(self) -> sp.csr_array:
        return sp.csr_array(normalize(self._signatures.to_numpy()))

    def _against_signature(self, profiles: Profiles, cluster: int, cell_type: Any) -> GeneLists:
        weights = self._signatures.loc[cell_type].to_numpy()
        expectations = self._expectations.loc[cell_type].to_numpy()
        levels, off = profiles.levels[cluster], profiles.off[cluster]
        expected = expectations >= EXPECTED
        shortfall = self._most_expected - expectations
        of_another_type = ~expected & (shortfall >= FOREIGN) & profiles.specific
        foreign = (of_another_type | (expectations <= -FOREIGN)) & profiles.on(cluster)
        # A gene that another type has more of may look off beside that type, and still be as it should.
        lacking = expected & off & (shortfall < EXPECTED)
        return GeneLists(
            ranked(weights * profiles.strength(cluster), expected & ~off & (levels > OFF)),
            ranked(weights * (1 - levels), lacking),
            ranked(shortfall * levels * profiles.positive[cluster], foreign),
        )

    def _runners_up(self) -> Iterator[Any]:
        """Yield each cluster's next likeliest name, or for a new one the nearest known type. None if nothing tells."""
        rivals = self.probabilities.names
        known = rivals.isin(list(self.record.known))
        columns = rivals.get_indexer(self.names)
        for cluster, probabilities in enumerate(self.probabilities.of_groups(self.clusters)):
            distances = np.full(len(rivals), np.inf)
            if self.profiles is not None:
                distances[columns] = self.profiles.distances[cluster]
            eligible = (probabilities > 0) | np.isfinite(distances)
            eligible[columns[cluster]] = False
            first, second = -probabilities, distances
            if not known[columns[cluster]]:
                if (cell_type := self._type_without_cells(cluster)) is not None:
                    yield cell_type
                    continue
                if self.record.known:  # A new cluster may touch no known one, so that stray cells would decide.
                    eligible &= known
                    first, second = second, first
            best = np.flatnonzero(eligible & (first == first[eligible].min(initial=np.inf)))
            yield rivals[best[second[best].argmin()]] if len(best) else None

    def _type_without_cells(self, cluster: int) -> Any:
        """Return the type whose signature fits a cluster best, if it has no cells and most of its genes are not off."""
        if self.profiles is None or self._signatures.empty:
            return None
        best = np.argmax(self._directions @ self.profiles.contrast(cluster))
        cell_type, weights = self._signatures.index[best], self._signatures.iloc[best].to_numpy()
        expected = weights * (weights >= EXPECTED)
        mostly_shown = expected @ self.profiles.off[cluster] <= expected.sum() / 2
        return cell_type if mostly_shown and cell_type not in self.names else None


def list_length(length: Any, argument: str) -> int:
    """Return an argument such as `n_genes` as a number."""
    if isinstance(length, bool) or not isinstance(length, int | np.integer) or length < 1:
        raise ValueError(f"`{argument}` is {length!r}. Pass a whole number, 1 or more.")
    return int(length)


def ranked(scores: np.ndarray, chosen: np.ndarray | None = None) -> np.ndarray:
    """Return the chosen genes, highest score first. By default those with a positive score are chosen."""
    genes = np.flatnonzero(scores > 0 if chosen is None else chosen)
    return genes[np.argsort(-scores[genes], kind="stable")]
