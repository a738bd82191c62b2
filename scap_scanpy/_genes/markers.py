"""Marker genes as evidence: each cell's score for each type, and whether a group of cells shows a type's markers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.special import expit, softmax

from scap_core import Evidence
from scap_scanpy._genes.pools import FEW_CELLS, STEEPNESS, members, sampling_error
from scap_scanpy._input.expression import Expression
from scap_scanpy._input.markers import Markers

WEIGHT = 2.0  # Markers are chosen for the study at hand, so they prevail where the sources differ.
FAINT = 0.35  # Of a usual detected value. Added to each gene's deviation, so that a stray count is no strong sign.
LEAST_SHOWN = 0.7  # From this score on, markers are shown. One marker, fully on, scores 1.
LEAST_SHARE = 0.25  # Of a long list, this part must be on. Any cell expresses some genes of any long list.


@dataclass(frozen=True)
class MarkerModel:
    markers: Markers
    values: sp.csr_array  # cells by marker genes, as logarithms
    usual: float  # the median of the detected values of all genes
    weight: float = WEIGHT

    @property
    def types(self) -> list[str]:
        return self.markers.types

    @classmethod
    def of(cls, markers: Markers, expression: Expression) -> MarkerModel:
        values = sp.vstack([block.log1p() for _, block in expression.blocks(markers.columns)], "csr")
        sample = expression.sample.data
        return cls(markers, values, float(np.median(sample[sample > 0])))

    @property
    def _weights(self) -> np.ndarray:
        """Types by marker genes. A sum over the root of its length lets short and long lists compete (Stouffer)."""
        signs = self.markers.signs
        return signs / np.sqrt(np.sum(signs > 0, axis=1, keepdims=True, dtype=np.float32).clip(min=1))

    @property
    def _scales(self) -> np.ndarray:
        variances = self.values.power(2).mean(axis=0) - self.values.mean(axis=0) ** 2
        return np.sqrt(variances.clip(min=0)) + FAINT * self.usual

    def signatures(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the genes' columns, and types by those genes: the weight of each in the type's score."""
        return self.markers.columns, self._weights

    def evidence(self) -> Evidence:
        """Genes are scaled but not centred. Centred, the markers of a sample of one type would all score 0."""
        scores = self.values @ (self._weights / self._scales).T
        return Evidence(self.types, softmax(2 * scores, axis=1), self._fit, self.weight)

    def _fit(self, groups: np.ndarray, types: np.ndarray) -> np.ndarray:
        """A group must show its type's markers. A cell that shows another type's too, as a doublet does, is in doubt.

        Each gene is rated from 0 (off) to 1 (on), so that the depth of sequencing does not matter.
        """
        sizes = np.bincount(groups)
        means = (members(groups) @ self.values).toarray() / sizes[:, None]
        off, span = self._off_and_span(means[sizes >= min(FEW_CELLS, sizes.max())])
        group_ratings = ((means - off) / span).clip(0, 1)
        shown = np.sum(group_ratings * self._weights[types], axis=1)
        least = np.maximum(LEAST_SHOWN, LEAST_SHARE * self._weights.clip(min=0).sum(axis=1))[types]
        described = expit(STEEPNESS * (shown + sampling_error(groups) - least))[groups]

        ratings = self.values.copy()
        ratings.data = ((ratings.data - off[ratings.indices]) / span[ratings.indices]).clip(0, 1)
        mixed = expit(STEEPNESS * (self._foreign_scores(ratings, types[groups], described) - LEAST_SHOWN))
        return np.minimum(described, 1 - mixed / 2)

    def _off_and_span(self, means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A gene is on in its highest group, and off in the median group, or at half of on if that is less."""
        on = means.max(axis=0)
        off = np.minimum(np.median(means, axis=0), on / 2)
        return off, np.maximum(on - off, self.usual / 2)

    def _foreign_scores(self, ratings: sp.csr_array, types: np.ndarray, described: np.ndarray) -> np.ndarray:
        """Return each cell's highest score for another type that is present, where that type's own cells score 1.

        `types` and `described` are per cell. Markers that the two types share are left out.
        """
        weights = self._weights
        own_scores = (ratings @ weights.T)[np.arange(len(types)), types]
        counts = np.bincount(types, described, len(weights))
        totals = np.bincount(types, described * own_scores, len(weights))
        scale = np.where(counts >= FEW_CELLS, counts / totals.clip(min=1e-6), 0)
        foreign = np.zeros(len(types))
        for kind in np.unique(types):
            cells = np.flatnonzero(types == kind)
            scores = ratings[cells] @ (weights * (self.markers.signs[kind] <= 0)).T
            foreign[cells] = (scores * scale).max(axis=1)
        return foreign
