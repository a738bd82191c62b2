"""Which of the markers' types are present. It is the paper's model, with groups of points as the ones that pick.

Each group picks the label node of a type, and a node costs a penalty if any group picks it. A group's similarity to a
node is the share of its best score that it gives up, so a type is used only if it serves some groups clearly better
than the types that are paid for already. No group counts for more than 1, however many points it has.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from sklearn.preprocessing import normalize

from scap_core._engine.clusters import membership, renumbered
from scap_core._engine.rows import StoredRows
from scap_core._engine.run import run
from scap_core._input.params import Params
from scap_core._labels.model import TRUST, Model
from scap_core._labels.tables import mean_rows
from scap_core._markers.markers import Markers, sampled
from scap_core._markers.scale import Scale, reliability, tissue_priors
from scap_core._runtime.limits import refuse_if_too_large
from scap_core._runtime.progress import Progress
from scap_core._tree.cluster_tree import ClusterTree

TYPE_PENALTY = 0.13  # The share of its best score that one large group must gain by a type.
WEAK_SCORE = 0.25  # A group whose best score is this counts half, and a type that reaches no more may be absent.


@dataclass(frozen=True)
class Choice:
    types: np.ndarray  # the rows of the markers' lists that are present
    profiles: np.ndarray  # those by features: the ratings of the groups that picked each
    scale: Scale
    priors: np.ndarray  # per type of all, from its tissues
    points: np.ndarray  # a sample...
    counts: np.ndarray  # ...how many points each of them stands for...
    values: sp.csr_array  # ...its values of all features...
    picks: np.ndarray  # ...and which of `types` its group picked

    @classmethod
    def of(
        cls, markers: Markers, rows: np.ndarray, tree: ClusterTree, params: Params, free: np.ndarray, progress: Progress
    ) -> Choice:
        """`rows` has each point's row of the markers' values. `free` marks the types whose nodes cost nothing."""
        lists, metacells = markers._lists, tree.metacells
        n_bytes = 2**4 * len(metacells.sizes) * sum(lists.signs.shape)
        refuse_if_too_large("evidence", n_bytes, "Pass the markers of fewer types, or ask for fewer clusters.")
        points, counts = sampled(metacells.of_point)
        values = markers._read(rows[points])
        means = (_pools(tree, points, counts) @ values).toarray()
        scale = markers._scale(means, values)
        pools = scale.ratings(means)
        priors = np.ones(len(lists.names), np.float32)
        types = np.arange(len(lists.names))
        if scale.gated:  # Gates are few, and are written for the panel at hand.
            return cls(types, np.empty(0), scale, priors, points, counts, values, np.empty(0))

        def grouped(groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            groups = renumbered(groups)
            return mean_rows(groups, metacells.sizes) @ pools, np.bincount(groups, metacells.sizes)

        ratings, sizes = grouped(tree.dendrogram.default_cut)
        scale = scale.damped(sizes).beside(ratings, sizes)
        penalties = TYPE_PENALTY * ~free
        # Metacells with one best type are a group. The second time the choices are fewer, and the groups purer.
        for _ in range(2):
            groups = renumbered((scale.scores(pools) * priors)[:, types].argmax(axis=1))
            ratings, sizes = grouped(groups)
            scale = scale.beside(ratings, sizes)
            scores = scale.scores(ratings)
            priors = tissue_priors(lists, scores, sizes)
            picks = _picks(scores * priors, sizes, penalties, params.random_state, progress)
            types = np.unique(picks)
        picks = renumbered(picks)
        profiles = mean_rows(picks, sizes) @ ratings
        return cls(types, profiles, scale, priors, points, counts, values, picks[groups][metacells.of_point[points]])

    def ratings(self, clusters: np.ndarray) -> np.ndarray:
        """Return clusters by features: how far above the background each rates. NaN if it is not in the sample."""
        members = membership(clusters[self.points], clusters.max() + 1, self.counts).T
        with np.errstate(invalid="ignore"):
            means = (members @ self.values).toarray() / members.sum(axis=1)[:, None]
        return (self.scale.ratings(means) - self.scale.background).astype(np.float32)


def stepped(own: sp.csr_array, around: sp.csr_array) -> sp.csr_array:
    """Return weights with rows that sum to 1, in which a metacell's neighbours help out its own few points."""
    return sp.csr_array(normalize(TRUST * own + around, "l1"), dtype=np.float32)


def _pools(tree: ClusterTree, points: np.ndarray, counts: np.ndarray) -> sp.csr_array:
    """Return metacells by sampled points."""
    own = membership(tree.metacells.of_point).T.tocsr()
    around = own @ Model(tree.graph, tree.metacells.order).transitions(np.arange(own.shape[1]))
    return stepped(*(sp.csr_array(one[:, points].multiply(counts)) for one in (own, around)))


def _picks(
    scores: np.ndarray, sizes: np.ndarray, penalties: np.ndarray, seed: int | None, progress: Progress
) -> np.ndarray:
    """Return each group's type. `scores` is groups by types."""
    best = scores.max(axis=1, keepdims=True)
    losses = (best - scores) / (best.clip(min=0) + WEAK_SCORE)
    similarities = np.ascontiguousarray(-losses * reliability(sizes)[:, None], np.float32)
    return run(StoredRows.of(similarities), penalties, Params(random_state=seed), (), progress).choices
