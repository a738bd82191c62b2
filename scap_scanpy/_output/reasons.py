"""Why each cluster has its name: its runner-up, and the genes that speak for and against it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData
from sklearn.preprocessing import normalize

from scap_scanpy._output.knowledge import stored_signatures
from scap_scanpy._output.probabilities import Run
from scap_scanpy._output.profiles import OFF, Profiles, read_profiles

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

    run: Run
    names: list[Any]
    clusters: np.ndarray  # per cell, or -1
    confidence: np.ndarray  # per cell
    profiles: Profiles | None

    @classmethod
    def of(cls, adata: AnnData, key: str, run: Run, layer: Any, use_raw: Any, gene_symbols: Any) -> Reasons:
        clustered = run.probabilities.iloc[:, 0].notna().to_numpy()
        groups = pd.Categorical(adata.obs[key].where(clustered)).remove_unused_categories()
        if not len(groups.categories):
            raise ValueError(f"`adata` has none of the cells that the run under {key!r} clustered. Pass some of them.")
        clusters = groups.codes.astype(int)
        confidence = np.broadcast_to(np.asarray(adata.obs.get(f"{key}_confidence", np.nan), float), len(clusters))
        profiles = read_profiles(adata, clusters, run.record.get("genes", {}), layer, use_raw, gene_symbols)
        return cls(run, list(groups.categories), clusters, confidence, profiles)

    @cached_property
    def table(self) -> pd.DataFrame:
        """The columns of `summary` that list no genes."""
        rows = np.flatnonzero(self.clusters >= 0)
        by_cluster = pd.Series(self.confidence[rows]).groupby(self.clusters[rows])
        support = pd.Series(self.run.record.get("support", np.nan), self.run.names, float)
        unmerged = support[~support.index.duplicated(keep=False)]
        columns = {
            "n_cells": by_cluster.size().to_numpy(),
            "confidence": by_cluster.mean().to_numpy(),
            "support": unmerged.reindex(self.names).to_numpy(),
            "known": [name in self._known for name in self.names],
            "runner_up": np.array([self._runner_up(cluster) for cluster in range(len(self.names))], object),
        }
        return pd.DataFrame(columns, pd.Index(self.names, name="cluster"))

    def genes(self, cluster: int) -> GeneLists:
        """A known cluster is held against its own type, and any other against its runner-up."""
        profiles, nothing = self.profiles, np.empty(0, int)
        if profiles is None:
            return GeneLists(nothing, nothing, nothing)
        name, nearest = self.names[cluster], self.table["runner_up"].iloc[cluster]
        if name in self._signatures.index:
            return self._against_signature(profiles, cluster, name)
        markers = _ranked(profiles.raised(cluster, profiles.others(cluster)))
        if name in self._known or nearest is None:
            return GeneLists(markers, nothing, nothing)

        if nearest not in self._signatures.index:
            if nearest not in self.names:
                return GeneLists(markers, nothing, nothing)
            other = self.names.index(nearest)
            return GeneLists(
                markers, _ranked(profiles.only_in(other, cluster)), _ranked(profiles.only_in(cluster, other))
            )

        _, missing, foreign = self._against_signature(profiles, cluster, nearest)
        raised = markers
        if nearest in self.names:  # What the type's own cells lack too does not set the two apart.
            other = self.names.index(nearest)
            shown = self._against_signature(profiles, other, nearest).genes_for
            missing = shown[profiles.off[cluster, shown]]
            foreign = foreign[profiles.off[other, foreign]]
            raised = _ranked(profiles.only_in(cluster, other))
        of_type = np.flatnonzero(self._expectations.loc[nearest] >= EXPECTED)
        return GeneLists(markers, missing, pd.unique(np.r_[foreign, raised[~np.isin(raised, of_type)]]))

    @cached_property
    def _known(self) -> dict[Any, list[str]]:
        """Per present name that holds known types, those types."""
        known: dict[Any, list[str]] = {}
        for name, cell_type, is_known in zip(self.run.names, self.run.types, self.run.record["known"], strict=True):
            if is_known:
                known.setdefault(name, []).append(cell_type)
        return known

    @cached_property
    def _signatures(self) -> pd.DataFrame:
        """Types by all genes, with each type's strongest at 1 or -1. A type that got cells has their present name."""
        stored = stored_signatures(self.run.record)
        if stored.empty or self.profiles is None:
            return pd.DataFrame()
        columns = self.profiles.genes.find(stored.columns)
        weights = np.zeros((len(stored), len(self.profiles.names)))
        weights[:, columns[columns >= 0]] = normalize(stored.to_numpy(), "max")[:, columns >= 0]
        called = {cell_type: name for name, types in self._known.items() for cell_type in types}
        table = pd.DataFrame(weights, [called.get(cell_type, cell_type) for cell_type in stored.index])
        return table[weights.any(axis=1)].groupby(level=0, sort=False).max()

    @cached_property
    def _expectations(self) -> pd.DataFrame:
        """The signatures, as what each type should show. A listed marker counts in full, whatever its weight."""
        from_reference = "matched" in self.run.record.get("genes", {})
        return self._signatures if from_reference else np.sign(self._signatures)

    def _against_signature(self, profiles: Profiles, cluster: int, cell_type: Any) -> GeneLists:
        weights = self._signatures.loc[cell_type].to_numpy()
        expectations = self._expectations.loc[cell_type].to_numpy()
        levels, off = profiles.levels[cluster], profiles.off[cluster]
        expected = expectations >= EXPECTED
        shortfall = self._expectations.to_numpy().max(axis=0).clip(min=0) - expectations
        of_another_type = ~expected & (shortfall >= FOREIGN) & profiles.specific
        foreign = (of_another_type | (expectations <= -FOREIGN)) & profiles.on(cluster)
        # A gene that another type has more of may look off beside that type, and still be as it should.
        lacking = expected & off & (shortfall < EXPECTED)
        return GeneLists(
            _ranked(weights * profiles.strength(cluster), expected & ~off & (levels > OFF)),
            _ranked(weights * (1 - levels), lacking),
            _ranked(shortfall * levels * profiles.positive[cluster], foreign),
        )

    def _runner_up(self, cluster: int) -> Any:
        """Return the next likeliest name, or for a new cluster the nearest known type. None if nothing tells."""
        name = self.names[cluster]
        rivals = pd.DataFrame({"improbability": -self.run.probabilities[self.clusters == cluster].mean()})
        rivals["distance"] = (
            np.nan if self.profiles is None else pd.Series(self.profiles.distances[cluster], self.names)
        )
        rivals = rivals.drop(index=name)
        rivals = rivals[(rivals["improbability"] < 0) | rivals["distance"].notna()]
        order = ["improbability", "distance"]
        if name not in self._known:
            if (cell_type := self._type_without_cells(cluster)) is not None:
                return cell_type
            if self._known:  # A new cluster may touch no known one, so that stray cells would decide.
                rivals, order = rivals[rivals.index.isin(list(self._known))], order[::-1]
        return rivals.sort_values(order).index[0] if len(rivals) else None

    def _type_without_cells(self, cluster: int) -> Any:
        """Return the type whose signature fits a cluster best, if it has no cells and most of its genes are not off."""
        if self.profiles is None or self._signatures.empty:
            return None
        weights = self._signatures.to_numpy()
        best = np.argmax(normalize(weights) @ self.profiles.contrast(cluster))
        cell_type, expected = self._signatures.index[best], weights[best] * (weights[best] >= EXPECTED)
        mostly_shown = expected @ self.profiles.off[cluster] <= expected.sum() / 2
        return cell_type if mostly_shown and cell_type not in self.names else None


def gene_count(n_genes: Any) -> int:
    """Return the `n_genes` argument as a number."""
    if isinstance(n_genes, bool) or not isinstance(n_genes, int | np.integer) or n_genes < 1:
        raise ValueError(f"`n_genes` is {n_genes!r}. Pass a whole number of genes, 1 or more.")
    return int(n_genes)


def _ranked(scores: np.ndarray, chosen: np.ndarray | None = None) -> np.ndarray:
    """Return the chosen genes, highest score first. By default those with a positive score are chosen."""
    genes = np.flatnonzero(scores > 0 if chosen is None else chosen)
    return genes[np.argsort(-scores[genes], kind="stable")]
