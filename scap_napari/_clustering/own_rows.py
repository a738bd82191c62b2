"""A result without the rows that a teaching added."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from scap_core import Result


class OwnRows(Result):
    """The first `len(matrix)` rows of `whole`, and the clusters that they are in."""

    _whole: Result
    _matrix: np.ndarray
    _texts: list[str]

    def __init__(self, whole: Result, matrix: np.ndarray) -> None:
        count, n_known = len(matrix), sum(name is not None for name in whole.names)
        sizes = np.bincount(whole.labels[:count], minlength=whole.n_clusters)
        kept = np.r_[:n_known, n_known + np.argsort(-sizes[n_known:], kind="stable")]
        texts = [text for text, cluster in zip(whole.cluster_names, kept, strict=True) if sizes[cluster]]
        kept = kept[sizes[kept] > 0]
        labels = np.searchsorted(np.sort(kept), whole.labels[:count])
        labels = np.argsort(kept)[labels]

        exemplars, representatives = whole.exemplars[:count].copy(), whole.representatives[kept]
        for cluster, best in enumerate(representatives.tolist()):
            rows = np.flatnonzero(labels == cluster)
            central = rows[np.argsort(np.square(matrix[rows] - matrix[rows].mean(axis=0)).sum(axis=1))[:2]]
            representatives[cluster] = best = best if best < count else central[0]
            away = rows[exemplars[rows] >= count]
            exemplars[away] = np.where(away == best, next((row for row in central if row != best), best), best)

        shares = whole.sparse_probabilities[:count][:, kept]
        levels = [np.unique(level, return_inverse=True)[1] for level in whole.levels[:count].T]
        by_count = {level.max() + 1: level for level in levels} | {len(kept): labels}
        vars(self).update(
            vars(whole),
            labels=labels,
            names=[whole.names[cluster] for cluster in kept],
            exemplars=exemplars,
            representatives=representatives,
            confidence=whole.confidence[:count],
            sparse_probabilities=sp.csr_array(sp.diags_array(1 / shares.sum(axis=1)) @ shares),
            levels=np.column_stack(list(by_count.values())).astype(np.int32),
            support=whole.support[kept],
            given=whole.given[:count],
            picks=None,
            pick_probabilities=None,
            _whole=whole,
            _matrix=matrix,
            _texts=texts,
        )
        vars(self).pop("probabilities", None)

    @property
    def cluster_names(self) -> list[str]:
        return list(self._texts)

    def worth_labelling(self, n: int = 10) -> np.ndarray:
        """Return up to `n` unlabelled rows whose labels would teach the most, best first."""
        n_own = len(self.labels)
        rows = self._whole.worth_labelling(n)
        if (rows >= n_own).any():  # The teaching's rows are dropped, so more are needed.
            rows = self._whole.worth_labelling(n + len(self._whole.labels) - n_own)
        unnamed = self.representatives[[name is None for name in self.names]]
        return np.array([*dict.fromkeys([*unnamed, *rows[rows < n_own]])], dtype=int)[:n]

    def __reduce__(self) -> tuple[Any, ...]:
        return OwnRows, (self._whole, self._matrix)
