"""Why each cluster has its name: its runner-up, and the genes that speak for and against it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from scap_scanpy._input.groups import members
from scap_scanpy._output.probabilities import Probabilities
from scap_scanpy._output.profiles import OFF, ON, Profiles, read_profiles
from scap_scanpy._output.record import Record
from scap_scanpy._output.signatures import Signatures

N_LISTED = 10  # Genes of a list, by default.


class GeneLists(NamedTuple):
    """Columns of the expression, strongest first."""

    genes_for: np.ndarray
    genes_missing: np.ndarray
    genes_unexpected: np.ndarray


class Rated(NamedTuple):
    """How a cluster stands to each gene of the signatures."""

    ratings: np.ndarray  # the higher, the more it has of the gene
    shown: np.ndarray
    lacked: np.ndarray
    high: np.ndarray  # shown so far that it counts against a type that should lack it...
    marking: np.ndarray  # ...and so far above other clusters that it may point to another type


@dataclass(frozen=True)
class Reasons:
    """A cluster is known by its place in `names`, which lists those that have cells."""

    record: Record
    probabilities: Probabilities
    names: pd.Index
    clusters: np.ndarray  # per cell, or -1
    confidence: np.ndarray  # per cell
    profiles: Profiles | None
    as_run: bool  # False if another matrix was asked for than the one that the run rated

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
        as_run = profiles is None or (layer is None and use_raw is None) or profiles.where == genes.get("expression")
        return cls(record, probabilities, pd.Index(list(groups.categories)), clusters, confidence, profiles, as_run)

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
            "runner_up": pd.Series(list(self._runners_up()), self.names, object),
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
        if name in self.record.known and (types := self._signatures.types_of(name)):
            return self._against(profiles, cluster, types)
        markers = ranked(profiles.raised(cluster))
        if name in self.record.known or nearest is None:
            return GeneLists(markers, nothing, nothing)

        if not (types := self._signatures.types_of(nearest)):
            other = self.names.get_loc(nearest)
            return GeneLists(
                markers, ranked(profiles.only_in(other, cluster)), ranked(profiles.only_in(cluster, other))
            )

        _, missing, foreign = self._against(profiles, cluster, types)
        raised = nothing
        if nearest in self.names:  # What holds for the type's own cells too does not set the two apart.
            other = self.names.get_loc(nearest)
            theirs = self._against(profiles, other, types)
            missing = theirs.genes_for[np.isin(theirs.genes_for, missing)]
            foreign = foreign[~np.isin(foreign, theirs.genes_unexpected)]
            raised = ranked(profiles.only_in(cluster, other))
        of_type = self._signatures.columns[self._signatures.joined(types).expected]
        return GeneLists(markers, missing, pd.unique(np.r_[foreign, raised[~np.isin(raised, of_type)]]))

    @cached_property
    def _signatures(self) -> Signatures:
        assert self.profiles is not None
        return Signatures.of(self.record, self.profiles.genes)

    @cached_property
    def _decided(self) -> np.ndarray:
        """Clusters by the signatures' genes: the mean rating that the run or a split gave their cells.

        It is NaN where there is none: for a reference's genes, in older results, and for a name given cell by cell.
        """
        record, genes = self.record, self._signatures.weights.columns
        ratings = record.ratings.reindex(columns=genes).to_numpy(float)
        rated = (self.clusters >= 0) & (record.clusters >= 0) & ~record.moved
        if not (self.as_run and rated.any()):
            return np.full((len(self.names), len(genes)), np.nan)
        counts = members(self.clusters[rated], len(self.names)) @ members(record.clusters[rated], len(ratings)).T
        n_rated = counts @ np.isfinite(ratings).astype(float)
        is_most = 2 * n_rated > np.bincount(self.clusters[self.clusters >= 0])[:, None]
        return np.where(is_most, counts @ np.nan_to_num(ratings) / n_rated.clip(min=1), np.nan)

    def _rated(self, profiles: Profiles, cluster: int) -> Rated:
        """The ratings that decided hold. The expression stands in where there are none."""
        columns, decided = self._signatures.columns, self._decided[cluster]
        levels, off = profiles.levels[cluster, columns], profiles.off[cluster, columns]
        on = profiles.on(cluster)[columns]
        # A gene that other clusters have more of does not speak for this one, but need not be missing either.
        common = ~off & ((levels >= ON) | (profiles.positive[cluster, columns] > 0.5))
        by_run = Rated(decided, decided > 0, (decided <= 0) & ~common, (decided > 0) & on, decided > OFF)
        contrast = (profiles.contrast(cluster) * profiles.positive[cluster])[columns]
        by_expression = Rated(contrast, ~off & (levels > OFF), off, on, on & profiles.specific[columns])
        return Rated(*(np.where(np.isnan(decided), *pair) for pair in zip(by_expression, by_run, strict=True)))

    def _against(self, profiles: Profiles, cluster: int, types: list[str]) -> GeneLists:
        signature, columns = self._signatures.joined(types), self._signatures.columns
        ratings, shown, lacked, high, marking = self._rated(profiles, cluster)
        unexpected = (signature.foreign > 0) & (marking | (high & (signature.weights < 0)))
        return GeneLists(
            columns[ranked(signature.weights * ratings, signature.expected & shown, signature.inherited)],
            columns[ranked(signature.weights * (1 - ratings), signature.required & lacked, signature.inherited)],
            columns[ranked(signature.foreign * ratings, unexpected)],
        )

    def _runners_up(self) -> Iterator[Any]:
        """Yield each cluster's next likeliest name, or for a new one the nearest known type. None if none is near."""
        profiles, rivals = self.profiles, self.probabilities.names
        known = rivals.isin(list(self.record.known))
        columns = rivals.get_indexer(self.names)
        for cluster, probabilities in enumerate(self.probabilities.of_groups(self.clusters)):
            is_new = known.any() and not known[columns[cluster]]
            eligible = known.copy() if is_new else np.ones(len(rivals), bool)
            eligible[columns[cluster]] = False
            if profiles is None:
                yield next(iter(rivals[ranked(probabilities * eligible)]), None)
                continue
            if not known[columns[cluster]] and (cell_type := self._type_without_cells(profiles, cluster)):
                yield cell_type
                continue
            others = np.flatnonzero(eligible[columns])
            likeliest = others[ranked(probabilities[columns[others]])[:1]]
            closest = others[np.argsort(profiles.distances[cluster, others])[:1]]
            # A new cluster may touch no known one, so that stray cells would decide which is likeliest.
            in_turn = [*closest, *likeliest] if is_new else [*likeliest, *closest]
            yield next((self.names[other] for other in in_turn if profiles.are_near(cluster, other)), None)

    def _type_without_cells(self, profiles: Profiles, cluster: int) -> str | None:
        """Return the type whose signature fits a cluster best, if it has no cells and most of its genes are shown."""
        signatures = self._signatures
        if signatures.weights.empty:
            return None
        rated = self._rated(profiles, cluster)
        cell_type = signatures.best_for(rated.ratings)
        if cell_type in self._types_with_cells:
            return None
        expected = signatures.joined([cell_type]).expected
        return cell_type if expected.any() and rated.shown[expected].mean() > 0.5 else None

    @cached_property
    def _types_with_cells(self) -> set[str]:
        return {cell_type for name in self.names for cell_type in self._signatures.types_of(name)}


def list_length(length: Any, argument: str) -> int:
    """Return an argument such as `n_genes` as a number."""
    if isinstance(length, bool) or not isinstance(length, int | np.integer) or length < 1:
        raise ValueError(f"`{argument}` is {length!r}. Pass a whole number, 1 or more.")
    return int(length)


def ranked(scores: np.ndarray, chosen: np.ndarray | None = None, tiers: np.ndarray | None = None) -> np.ndarray:
    """Return the places of the chosen scores: lowest tier first, then highest score. By default, those above 0."""
    places = np.flatnonzero(scores > 0 if chosen is None else chosen)
    keys = [-scores[places]] if tiers is None else [-scores[places], tiers[places]]
    return places[np.lexsort(keys)]
