"""Marker genes as evidence: each cell's score for each type, and whether a group of cells shows a type's markers."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.special import expit, softmax

from scap_core import Evidence
from scap_scanpy._genes.pools import FEW_CELLS, STEEPNESS, sampling_error
from scap_scanpy._genes.signs import Markers
from scap_scanpy._input.expression import Expression
from scap_scanpy._input.groups import members

WEIGHT = 2.0  # Markers are chosen for the study at hand, so they prevail where the sources differ.
FAINT = 0.35  # Of a usual detected value. Added to each gene's deviation, so that a stray count is no strong sign.
LEAST_SHOWN = 0.75  # From this score on, markers are shown. One marker, fully on, scores 1.
LEAST_SHARE = 0.25  # Of a long list, this part must be on. Any cell expresses some genes of any long list.
DEPTH = 2.0  # Unequal depths alone raise the variance of a list's score about this much above that of its noise.


@dataclass(frozen=True)
class MarkerModel:
    markers: Markers
    values: sp.csr_array  # cells by marker genes, as logarithms
    usual: float  # the median of the detected values of all genes
    weight: float = WEIGHT

    @classmethod
    def of(cls, markers: Markers, expression: Expression) -> MarkerModel:
        values = sp.vstack([block.log1p() for _, block in expression.blocks(markers.columns)], "csr")
        sample = expression.sample.data
        return cls(markers, values, float(np.median(sample[sample > 0])))

    @property
    def types(self) -> list[str]:
        return self.markers.types

    def evidence(self) -> Evidence:
        """A type's score is that of its own markers, plus those of its ancestors.

        So subtypes start level with their parent, which keeps only the cells that lack the markers of them all.
        """
        scores = self._own_scores() @ self.markers.lineages.T
        return Evidence(self.types, softmax(2 * scores, axis=1), self._fit, self.weight, noisy=True)

    def signatures(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the genes' columns, and types by those genes: their signs, since all of a list count alike."""
        return self.markers.columns, self.markers.signs

    def _own_scores(self) -> np.ndarray:
        """Return cells by types: the signed sum of a list's z-scores over the root of its length (Stouffer's).

        z-scores compare a cell with the others, and say nothing in a sample of one type. So the sample's mean cell is
        scored too, against the background. That counts by the share of the list's variance that is noise (1 less
        its reliability): genes that rise and fall together show that the sample has cells with and without them.
        """
        means = self.values.mean(axis=0)
        variances = (self.values.power(2).mean(axis=0) - means**2).clip(min=0)
        scales = np.sqrt(variances) + FAINT * self.usual
        weights = _unit_rows(self.markers.own, self.markers.n_silent[:, None]) / scales
        z_scores = self.values @ weights.T - weights @ means

        mean_cell = weights @ (means - self._background(means, scales))
        noise = DEPTH * weights**2 @ variances + 1e-6
        noise_share = noise / np.maximum(z_scores.var(axis=0), noise)
        return z_scores + noise_share * mean_cell

    def _background(self, means: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """Per gene, the value that speaks neither for nor against: that of the median marker, at this gene's scale."""
        return scales * np.median(means / scales)

    def _fit(self, groups: np.ndarray, types: np.ndarray) -> np.ndarray:
        """A group must show enough of the markers that its type has, and few of those that it lacks.

        Showing any of those puts it in doubt. So is a cell that shows another type's markers too, as a doublet does.
        Each gene is rated from 0 (off) to 1 (on), so that the depth of sequencing does not matter.
        """
        sizes = np.bincount(groups)
        means = (members(groups) @ self.values).toarray() / sizes[:, None]
        off, span = self._off_and_span(means[sizes >= min(FEW_CELLS, sizes.max())])
        error = sampling_error(groups)

        present = self._present[types]
        wanted = ((means - off) / self._enough(span)).clip(0, 1) * (present > 0)
        least = np.maximum(LEAST_SHOWN, LEAST_SHARE * present.sum(axis=1))
        by_present = np.where(present.any(axis=1), np.sum(wanted * present, axis=1) - least, np.inf)

        absent = self.markers.signs[types] < 0
        unwanted = ((means - off) / span).clip(0, 1) * absent
        by_absent = np.where(absent.any(axis=1), self._tolerance(wanted) - np.sum(unwanted**2, axis=1), np.inf)
        described = expit(STEEPNESS * (np.minimum(by_present, by_absent) + error))[groups]

        ratings = self.values.copy()
        ratings.data = ((ratings.data - off[ratings.indices]) / span[ratings.indices]).clip(0, 1)
        foreign = np.maximum(self._foreign_scores(ratings, types[groups], described), unwanted.max(axis=1)[groups])
        mixed = expit(STEEPNESS * (foreign - LEAST_SHOWN))
        return np.minimum(described, 1 - mixed / 2)

    @cached_property
    def _present(self) -> np.ndarray:
        """Types by genes: the weights of the markers that each should show."""
        return _unit_rows(self.markers.signs.clip(min=0))

    def _off_and_span(self, means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A gene is on in its highest group, and off in its lowest, or at half of on if that is less."""
        on = means.max(axis=0)
        off = np.minimum(means.min(axis=0), on / 2)
        return off, np.maximum(on - off, self.usual / 2)

    def _enough(self, span: np.ndarray) -> np.ndarray:
        """How far above off a group must be to show a marker fully."""
        return span

    def _tolerance(self, wanted: np.ndarray) -> np.ndarray:
        """Per group, how many absent markers it may show: half as many as present ones, since lists have errors."""
        return wanted.sum(axis=1).clip(min=1) / 2

    def _foreign_scores(self, ratings: sp.csr_array, types: np.ndarray, described: np.ndarray) -> np.ndarray:
        """Return each cell's highest score for another type that is present, where that type's own cells score 1.

        `types` and `described` are per cell. Markers that the two types share are left out.
        """
        weights = self._present
        own_scores = (ratings @ weights.T)[np.arange(len(types)), types]
        counts = np.bincount(types, described, len(weights))
        totals = np.bincount(types, described * own_scores, len(weights))
        scale = np.where(counts >= FEW_CELLS, counts / totals.clip(min=1e-6), 0)
        foreign = np.zeros(len(types))
        for code in np.unique(types):
            cells = np.flatnonzero(types == code)
            scores = ratings[cells] @ (weights * (weights[code] == 0)).T
            foreign[cells] = (scores * scale).max(axis=1)
        return foreign


def _unit_rows(signs: np.ndarray, n_silent: np.ndarray | float = 0) -> np.ndarray:
    """Divide each list by the root of its length, which lets short and long lists compete."""
    return signs / np.sqrt((np.abs(signs).sum(axis=1, keepdims=True) + n_silent).clip(min=1))
