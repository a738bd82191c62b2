"""Results under a teaching: without the rows that it added, and for several images that it named one by one."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from scap_core import Params, Result, cluster
from scap_napari._clustering.problem import Problem, names_of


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
        for number, best in enumerate(representatives.tolist()):
            rows = np.flatnonzero(labels == number)
            central = rows[np.argsort(np.square(matrix[rows] - matrix[rows].mean(axis=0)).sum(axis=1))[:2]]
            representatives[number] = best = best if best < count else central[0]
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
            ratings=None if whole.ratings is None else whole.ratings[kept],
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


class Pooled(Result):
    """Each object keeps the class that it got in its own image. Those that got none are clustered together.

    It is made for `OwnRows`, which finds a stand-in for each row past the end.
    """

    def __init__(self, joint: Problem, apart: Sequence[Problem], wholes: Sequence[Result], params: Params) -> None:
        classes, count = pd.Index(joint.classes, dtype=object), joint.n_objects
        labels, exemplars, shares, support = [], [], [], []
        confidence: list[np.ndarray] = []
        for problem, whole in zip(apart, wholes, strict=True):
            own, start = problem.n_objects, np.sum([len(part) for part in confidence], dtype=int)
            known = [name for name in whole.names if name is not None]
            labels.append(classes.get_indexer(names_of(whole)[:own]))
            exemplars.append(np.where(whole.exemplars < own, start + whole.exemplars, count)[:own])
            confidence.append(whole.confidence[:own])
            shares.append(pd.DataFrame(whole.probabilities[:own, : len(known)], columns=known))
            support.append(pd.Series(whole.support[: len(known)], known))
        label, exemplar = np.concatenate(labels), np.concatenate(exemplars)
        known_shares = pd.concat(shares).reindex(columns=classes).fillna(0).to_numpy(np.float32)
        firmness = pd.concat(support, axis=1).mean(axis=1).reindex(classes).to_numpy()
        if len(new := np.flatnonzero(label < 0)):
            params = replace(params, n_clusters=params.n_clusters and max(params.n_clusters - len(classes), 1))
            found = cluster(joint.matrix[new], progress=False, warn=False, **params.to_dict())
            label[new], exemplar[new] = len(classes) + found.labels, new[found.exemplars]
            firmness = np.r_[firmness, found.support]
        new_shares = 1 - known_shares[new].sum(axis=1), (new, label[new] - len(classes))
        new_columns = sp.csr_array(new_shares, shape=(count, len(firmness) - len(classes)))
        vars(self).update(
            vars(wholes[0]),
            labels=label,
            names=[*classes, *[None] * new_columns.shape[1]],
            exemplars=exemplar,
            representatives=np.full(len(firmness), count),
            confidence=np.concatenate(confidence),
            sparse_probabilities=sp.csr_array(sp.hstack([sp.csr_array(known_shares), new_columns])),
            levels=label[:, None],
            support=firmness,
            given=np.zeros(count, bool),
            scan=None,
            ratings=None,
            findings=tuple({one.message: replace(one, rows=new[:0]) for w in wholes for one in w.findings}.values()),
        )

    def worth_labelling(self, n: int = 10) -> np.ndarray:
        return np.argsort(self.confidence, kind="stable")[:n]
