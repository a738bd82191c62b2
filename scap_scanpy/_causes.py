"""Why a cluster may be other than it seems: its cells are damaged, shallow, mixtures, or of a known type in some state.

A new cluster is held against the sum of named clusters that fits it best. A real type has genes that no such sum
accounts for. The numbers here decide only what is said, and never a name.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from scap_scanpy._input.cell_sample import CellSample, programme_columns
from scap_scanpy._input.gene_names import listed

FEWEST_CELLS = 10  # Nothing is said of fewer.
MOST_CLUSTERS = 500  # Of more, the tables of clusters by genes would outgrow the run.
DAMAGED = 0.2  # The mitochondrial share at which cells are commonly dropped.
FEW_GENES = 200  # The number of genes under which cells are commonly dropped.
CLEARLY = 3  # Standard errors of a difference, or times a usual value.
SAME = 1.5  # Up to this fold change, a gene or a depth is as expected.
OWN_GENE = 1.0  # The excess of one gene that is four times as high as expected. A real type has more.
DEEPER = 1.2  # Two cells as one show 1.25 to 2.4 times the genes of one.
PART = 0.15  # A type with a smaller share of a sum is not mentioned.
PROGRAMMES = ("interferon", "stress", "cell cycle")
N_SHOWN = 5  # Genes of a programme that must be raised, and that a warning names.
N_OWN = 20  # Genes that stand for a type.

REMEDIES = {
    "damaged": "Drop damaged cells, as by `pct_counts_mt` of `sc.pp.calculate_qc_metrics`.",
    "shallow": "Drop shallow cells with `sc.pp.filter_cells`, or name them with `discover=False`.",
    "mixture": "`sc.pp.scrublet` finds doublets.",
} | dict.fromkeys(PROGRAMMES, "`scap_scanpy.assign` gives a cluster the name of its type.")


class Cause(NamedTuple):
    kind: str
    evidence: str  # follows the cluster's name in a sentence


def damaged_cells(sample: CellSample) -> np.ndarray:
    """Mark the cells that are far more mitochondrial than sound ones, and have fewer genes. Heart muscle has more."""
    shares = sample.mitochondrial
    sound = shares <= max(DAMAGED, sample.median(shares, np.ones(len(shares), bool)))
    least = max(DAMAGED, CLEARLY * sample.median(shares, sound))
    return (shares >= least) & (sample.n_genes < sample.median(sample.n_genes, sound))


@dataclass(frozen=True)
class Diagnosis:
    sample: CellSample
    names: list[str]  # per cluster
    known: np.ndarray  # per cluster, whether it has a type's name

    @cached_property
    def damaged(self) -> np.ndarray:
        """Per cluster, the share of its cells that are."""
        return self.sample.averaging @ damaged_cells(self.sample)

    def cause(self, cluster: int) -> Cause | None:
        sample = self.sample
        if sample.sizes[cluster] < FEWEST_CELLS:
            return None
        if self.damaged[cluster] > 0.5:
            share = np.median(sample.mitochondrial[sample.clusters == cluster])
            return Cause("damaged", f"looks damaged: {share:.0%} of its counts are mitochondrial")
        if self.known[cluster] or not len(self._types) or len(self.names) > MOST_CLUSTERS:
            return None
        weights = self._best_sum(cluster)
        excess = self._excess(cluster, weights)
        unexplained = np.abs(excess).sum()
        return (
            self._as_mixture(cluster, weights, unexplained)
            or self._as_shallow(cluster, weights, unexplained)
            or self._as_shifted(cluster, weights, excess.clip(min=0))
        )

    def _as_mixture(self, cluster: int, weights: np.ndarray, unexplained: float) -> Cause | None:
        """A sum must fit far better than any of its parts. A state between two types does too, but is no deeper."""
        depth = self._depths[cluster] / max(weights @ self._depths, 1)
        parts = self._parts(weights)
        if len(parts) < 2 or SAME * depth < 1 or (depth < DEEPER and unexplained >= OWN_GENE):
            return None
        by_one = min(np.abs(self._excess(cluster, alone)).sum() for alone in np.eye(len(weights))[parts])
        if by_one <= CLEARLY * (unexplained + OWN_GENE * (depth < DEEPER)):
            return None
        return Cause("mixture", f"looks like a mixture of {' and '.join(repr(self.names[one]) for one in parts)}")

    def _as_shallow(self, cluster: int, weights: np.ndarray, unexplained: float) -> Cause | None:
        """Platelets have few genes too, but some are their own."""
        depth = self._depths[cluster]
        is_whole_transcriptome = len(self.sample.genes.order) > 10 * FEW_GENES
        is_shallow = SAME * depth < weights @ self._depths or (depth < FEW_GENES and is_whole_transcriptome)
        if not is_shallow or unexplained >= OWN_GENE:
            return None
        return Cause("shallow", f"looks shallow: its cells show only {depth:,.0f} genes, and none of their own")

    def _as_shifted(self, cluster: int, weights: np.ndarray, raised: np.ndarray) -> Cause | None:
        """The programme must make up a third of what is raised, and the type's own genes must still be there."""
        programme = max(PROGRAMMES, key=lambda one: raised[self._programmes[one]].sum())
        columns = self._programmes[programme]
        columns = columns[np.argsort(-raised[columns], kind="stable")][: np.count_nonzero(raised[columns])]
        if len(columns) < N_SHOWN or CLEARLY * raised[columns].sum() < raised.sum():
            return None
        own = self._own_genes[weights[self._types].argmax()]
        kept = self._means[cluster, own] / (weights @ self._means[:, own]).clip(min=1e-6)
        if CLEARLY * np.median(kept) < 1:
            return None
        genes = self.sample.genes
        shown = listed([genes.names[column] or genes.var_names[column] for column in columns], N_SHOWN)
        types = " or ".join(repr(self.names[one]) for one in self._parts(weights))
        return Cause(programme, f"looks like {types} with {programme} genes raised ({shown})")

    def _parts(self, weights: np.ndarray) -> np.ndarray:
        """Return the main clusters of a sum, largest first."""
        order = np.argsort(-weights, kind="stable")
        return order[weights[order] >= min(PART, weights.max())]

    def _best_sum(self, cluster: int) -> np.ndarray:
        """Return each cluster's share in it, by non-negative least squares on the types' own genes, in equal units."""
        genes = np.unique(self._own_genes)
        types, observed = self._means[np.ix_(self._types, genes)].astype(float), self._means[cluster, genes]
        units = np.maximum(types.max(axis=0), observed) + 1
        shares = nnls((types / units).T, observed / units)[0] + 1e-12
        return np.bincount(self._types, shares / shares.sum(), len(self.names))

    def _excess(self, cluster: int, weights: np.ndarray) -> np.ndarray:
        """Return per gene the squared log fold change against a sum, with its sign, beyond noise and `SAME`."""
        observed, expected = self._means[cluster], weights @ self._means
        # A gene that none of the cells show has no variance among them, but it has that of counting.
        rows = np.r_[cluster, np.flatnonzero(weights > 1e-6)]
        of_counting = self._one_count[rows] * np.maximum(observed, expected)
        variances = np.r_[1, weights[rows[1:]] ** 2] @ np.maximum(self._variances[rows], of_counting)
        gaps = (np.abs(observed - expected) - CLEARLY * np.sqrt(variances)).clip(min=0)
        folds = 1 + gaps / (np.minimum(observed, expected) + 1)
        return np.sign(observed - expected) * np.log(folds / SAME).clip(min=0) ** 2

    @cached_property
    def _types(self) -> np.ndarray:
        return np.flatnonzero(self.known & (self.damaged <= 0.5))

    @cached_property
    def _programmes(self) -> dict[str, np.ndarray]:
        return {programme: programme_columns(self.sample.genes, programme) for programme in PROGRAMMES}

    @cached_property
    def _own_genes(self) -> np.ndarray:
        """A row per type: the genes of no programme with the highest fold changes against the other types."""
        logs = np.log1p(self._means[self._types])
        leads = logs - (logs.sum(axis=0) - logs) / max(len(logs) - 1, 1)
        leads[:, np.concatenate(list(self._programmes.values()))] = -np.inf
        return np.argsort(-leads, axis=1, kind="stable")[:, :N_OWN]

    @cached_property
    def _depths(self) -> np.ndarray:
        """Per cluster, the genes that its median cell shows."""
        return pd.Series(self.sample.n_genes).groupby(self.sample.clusters).median().to_numpy()

    @cached_property
    def _means(self) -> np.ndarray:
        return (self.sample.averaging @ self.sample.values).toarray()

    @cached_property
    def _variances(self) -> np.ndarray:
        """Those of the means."""
        squares = (self.sample.averaging @ self.sample.values.power(2)).toarray()
        return (squares - self._means**2).clip(min=0) / np.bincount(self.sample.clusters)[:, None]

    @cached_property
    def _one_count(self) -> np.ndarray:
        """A column: per cluster, what one molecule adds to its mean. A cell's smallest value is taken for one."""
        reciprocals = self.sample.values.copy()
        reciprocals.data = 1 / reciprocals.data
        highest = np.ravel(reciprocals.max(axis=1).toarray())
        smallest = np.divide(1, highest, out=np.zeros_like(highest), where=highest > 0)
        return (self.sample.averaging @ smallest / np.bincount(self.sample.clusters))[:, None]
