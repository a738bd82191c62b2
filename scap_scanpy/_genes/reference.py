"""A reference as evidence: each cell's correlation with each type, and whether a group of cells is of a type at all."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit, softmax
from sklearn.preprocessing import normalize

from scap_core import Evidence
from scap_scanpy._genes.pools import FEW_CELLS, sampled_means
from scap_scanpy._input.expression import Expression, Findings
from scap_scanpy._input.groups import members
from scap_scanpy._output.reference import Reference, shared_genes

GENES_PER_TYPE = 40  # Weaker genes tell more of the study than of the type.
SHARPNESS = 3.0  # The log odds that one standard deviation among a cell's correlations is worth.
VARIETY = 3.0  # How far to discount the directions in which a type varies within the atlas.
LEAST_SPREAD = 0.5  # Of an atlas's types, over their mean. Whole tissues have 0.5 to 1.2, and one lineage 0.15 to 0.45.
PERFECT_PRIOR = 0.03  # The weight of a perfect match among those of the other types. One that matches by 0.5 has 0.25.
PERFECT_ODDS = 30.0  # That a group is of its type, if it scores all that may be expected of it.
# At these shares of that, it is as likely of its type as not.
LEAST_MATCH = 0.5
LEAST_RELATIVE = 0.8
LEAST_GENES = 0.6


@dataclass(frozen=True)
class ReferenceModel:
    reference: Reference
    expression: Expression  # of the query, at the reference's total
    here: np.ndarray  # the columns of the shared genes in the query...
    there: np.ndarray  # ...and in the reference
    batches: np.ndarray | None = None  # a code per cell
    weight: float = 1.0
    findings: Findings = ()  # what was warned of

    @property
    def types(self) -> list[str]:
        return list(self.reference.types.categories)

    @classmethod
    def of(
        cls, reference: Reference, expression: Expression, batches: np.ndarray | None, argument: str = "reference"
    ) -> ReferenceModel:
        here, there, findings = shared_genes(reference, expression, argument)
        expression = expression.with_total(reference.levels[there].sum(), here)
        return cls(reference, expression, here, there, batches, findings=findings)

    @cached_property
    def _profiles(self) -> np.ndarray:
        """Types by shared genes, as logarithms."""
        return np.log1p(self.reference.profiles[:, self.there])

    @cached_property
    def _selected(self) -> np.ndarray:
        return select_genes(self._profiles, GENES_PER_TYPE)

    @cached_property
    def _background(self) -> np.ndarray:
        """Per shared gene, the logarithm against which fold changes are taken: that of the atlas's mean type.

        The types of a single lineage differ less than two studies do. There the background is lowered, so that what
        the types have in common counts as evidence too.
        """
        mean = self._profiles.mean(axis=0)
        variances = self._profiles[:, self._selected].var(axis=0)
        spread = np.sqrt(variances.sum() / (np.sum(mean[self._selected] ** 2) + 1e-30))
        return mean * (1 - max(0, LEAST_SPREAD - spread))

    def evidence(self) -> Evidence:
        correlations = self._correlations()
        spread = correlations.std(axis=1).mean() + 1e-6
        probabilities = softmax(SHARPNESS / spread * correlations, axis=1)
        return Evidence(self.types, probabilities, self._fit, self.weight)

    def signatures(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the selected genes' columns, and types by those genes: log fold changes against the median type."""
        profiles = self._profiles[:, self._selected]
        return self.here[self._selected], profiles - np.median(profiles, axis=0)

    def _correlations(self) -> np.ndarray:
        """Return cells by types: Pearson's correlation on the selected genes."""
        profiles = self._profiles[:, self._selected]
        axes = normalize(profiles - profiles.mean(axis=1, keepdims=True)).T
        blocks = []
        for _, block in self.expression.blocks(self.here[self._selected]):
            logs = block.log1p()
            squares = logs.power(2).sum(axis=1) - logs.sum(axis=1) ** 2 / len(axes)
            blocks.append(logs @ axes / np.sqrt(squares.clip(min=1e-6))[:, None])
        return np.vstack(blocks)

    def _fit(self, groups: np.ndarray, types: np.ndarray) -> np.ndarray:
        """Return per cell the probability that its group is of its type. `types` is per group.

        Each batch differs from the atlas in its own way. So a group that fails, and that one batch fills, is tested
        again among that batch's cells. The batch must show other types to compare with, which a sorted one does not.
        """
        described = self._test_groups(groups, types, self.expression)
        if self.batches is None:
            return described[groups]
        counts = (members(self.batches) @ members(groups).T).toarray()  # batches by groups
        fails = described < 0.5
        retried = fails & (counts > counts.sum(axis=0) / 2)
        n_types_shown = np.sum((counts * ~fails) @ members(types).T >= FEW_CELLS, axis=1)
        for batch in np.flatnonzero(retried.any(axis=1) & (n_types_shown > 1)):
            cells = self.batches == batch
            present, own_groups = np.unique(groups[cells], return_inverse=True)
            own_expression = replace(self.expression, rows=self.expression.rows[cells])
            within = self._test_groups(own_groups, types[present], own_expression)
            described[retried[batch]] = within[retried[batch, present]]
        return described[groups]

    def _test_groups(self, groups: np.ndarray, types: np.ndarray, expression: Expression) -> np.ndarray:
        """Return per group the probability that it is of its type. It must pass three tests.

        It must *match* its type: raise the genes that the type raises and no others, which tells another lineage. No
        other group may be clearly more like that type, which tells a *relative*. And the *genes* that set either apart
        must be found in both, which tells a relative that is alone under that name.

        A group may pass and still raise other genes than its type does. That is doubt, which counts half.
        """
        sizes = np.bincount(groups)
        means = sampled_means(groups, expression, self.here)
        logs = np.log1p(means)
        observed = logs - self._background
        own = self._profiles[types]
        expected = own - self._background
        raw_similarities = self._similarities(observed, expected)
        best_groups, enough_cells = _best_groups(raw_similarities, types, sizes)
        differences = best_groups @ (observed - expected)
        trust = enough_cells * (best_groups @ raw_similarities / raw_similarities.max()) ** 2

        # A type's own match would forgive whatever sets the group apart from it, so only the other types' count.
        is_other = types[:, None] != np.arange(len(trust))
        corrected = observed - _shrunken_mean(differences, trust * is_other)
        witnesses = enough_cells * is_other

        def against_usual(values: np.ndarray) -> np.ndarray:
            return values / _usual(best_groups @ values, witnesses)

        shown = self._markers_shown(logs, own)
        overlap = _cosines(_marker_strengths(corrected, logs), _marker_strengths(expected, own))
        match = against_usual(np.cbrt(self._similarities(corrected, expected) * overlap * shown))

        similarities = self._similarities(observed - _shrunken_mean(differences, trust), expected)
        best = np.zeros(len(trust))
        np.maximum.at(best, types, similarities * (sizes >= FEW_CELLS))
        relative = similarities / np.maximum(best[types], similarities)

        explained = self._own_genes_explained(means, sizes, types)
        genes = np.sqrt(against_usual(shown).clip(max=1) * against_usual(explained).clip(max=1))
        tests = (match, LEAST_MATCH), (relative, LEAST_RELATIVE), (genes, LEAST_GENES)
        passed = np.minimum.reduce([_probability(scores, least, sizes) for scores, least in tests])
        doubt = 1 - _probability(against_usual(overlap).clip(max=1), LEAST_GENES, sizes)
        return np.minimum(passed, 1 - doubt / 2)

    def _own_genes_explained(self, means: np.ndarray, sizes: np.ndarray, types: np.ndarray) -> np.ndarray:
        """Return per group how fully its type expresses the genes that set the group apart in its sample, from 0 to 1.

        What all the groups share, as a batch's genes and ambient RNA are, sets none apart, and so is not asked for.
        """
        profiles = self.reference.profiles[:, self.there]
        level = profiles.mean() + 1e-30
        counts = _reliability(sizes)
        highest = means[sizes >= min(FEW_CELLS / 2, sizes.max())].max(axis=0)
        ratings = (means / (highest + level)).clip(max=1)
        background = counts @ ratings * counts.sum() / (counts.sum() ** 2 + 1)
        strengths = (ratings - background).clip(min=0) * np.sqrt(np.log1p(means / level))
        genes = np.argsort(-strengths, axis=1)[:, :GENES_PER_TYPE]
        shares = (profiles[types[:, None], genes] + level / 2) / (np.take_along_axis(means, genes, 1) + level / 2)
        weights = np.take_along_axis(strengths, genes, 1) ** 2 + 1e-12
        return np.average(np.sqrt(shares.clip(max=1)), axis=1, weights=weights)

    def _markers_shown(self, logs: np.ndarray, own: np.ndarray) -> np.ndarray:
        """Return per group how fully it expresses the genes that set its type above every other, from 0 to 1.

        `logs` and `own` are groups by genes: the group's values, and its type's.
        """
        second_highest = np.partition(self._profiles, -2, axis=0)[-2]
        weights = _marker_strengths(own - second_highest, own) ** 2 + 1e-12
        shown = (logs / (own + 1e-6)).clip(max=1)
        return np.average(shown, axis=1, weights=weights).clip(min=1e-6)

    def _similarities(self, observed: np.ndarray, expected: np.ndarray) -> np.ndarray:
        """The cosine on the selected genes, once the ways in which a type varies in the atlas are whitened away."""
        axes, shrinkage = self._within_type_axes
        one, other = (rows[:, self._selected] for rows in (observed, expected))
        return _cosines(one - (one @ axes.T * shrinkage) @ axes, other - (other @ axes.T * shrinkage) @ axes)

    @cached_property
    def _within_type_axes(self) -> tuple[np.ndarray, np.ndarray]:
        """The principal axes of the exemplars around their types, and the part that whitening takes off each."""
        reference = self.reference
        types = reference.types.codes
        exemplars = np.log1p(reference.exemplars[:, self.there[self._selected]].toarray())
        shares = reference.sizes / np.bincount(types, reference.sizes)[types]
        type_means = members(types) @ (shares[:, None] * exemplars)
        offsets = (exemplars - type_means[types]) * np.sqrt(shares / len(type_means))[:, None]
        _, deviations, axes = np.linalg.svd(offsets, full_matrices=False)
        return axes, 1 - 1 / np.sqrt(1 + (VARIETY * deviations) ** 2)


def select_genes(profiles: np.ndarray, per_type: int) -> np.ndarray:
    """Return the genes with each type's highest fold changes against the median type. `profiles` are logarithms."""
    fold_changes = profiles - np.median(profiles, axis=0)
    return np.unique(np.argsort(-fold_changes, axis=1, kind="stable")[:, :per_type])


def _marker_strengths(fold_changes: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """Return each positive log fold change, times its share of the gene's value.

    So a gene that is switched on counts for more than one that is high everywhere, as ribosomal genes are.
    """
    return fold_changes.clip(0, logs) ** 2 / (logs + 1e-6)


def _best_groups(similarities: np.ndarray, types: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return types by groups, with a 1 for each type's best group. And per type, from 0 to 1, if it has cells."""
    of_type = members(types).toarray()
    best = np.argmax(of_type * similarities * _reliability(sizes), axis=1)
    return of_type * (np.arange(len(types)) == best[:, None]), _reliability(of_type @ sizes)


def _reliability(n_cells: np.ndarray) -> np.ndarray:
    return n_cells / (n_cells + FEW_CELLS)


def _probability(scores: np.ndarray, least: float, sizes: np.ndarray) -> np.ndarray:
    """Return per group the probability by one test, which is 1/2 at the score `least`.

    Noise lowers the scores of a small group, so it gets the benefit of the doubt. That may keep its name, but cannot
    make it sure.
    """
    plain, lenient = (1 - (np.log(scores) + error) / np.log(least) for error in (0, sizes**-0.5))
    return expit(np.log(PERFECT_ODDS) * np.maximum(plain, lenient.clip(max=0.5)))


def _usual(matches: np.ndarray, witnesses: np.ndarray) -> np.ndarray:
    """Return per group the match that it may be expected to reach. `witnesses` is groups by the types of `matches`.

    A panel or a treatment lowers every match, but other types must show that it does. A lineage that is alone in the
    query has no such excuse.
    """
    weights = witnesses * matches**2
    return (weights @ matches + PERFECT_PRIOR) / (weights.sum(axis=1) + PERFECT_PRIOR)


def _shrunken_mean(rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted mean, with half a row of zeros among the rows."""
    return weights @ rows / (weights.sum(axis=-1, keepdims=True) + 0.5)


def _cosines(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Row by row. None is below a tiny positive number, so that they have logarithms."""
    return np.sum(normalize(one) * normalize(other), axis=1).clip(min=1e-6)
