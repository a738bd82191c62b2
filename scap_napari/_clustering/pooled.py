"""One result from several images that a teaching has named one by one."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import scipy.sparse as sp

from scap_core import Params, Result, cluster
from scap_napari._clustering.problem import Problem, names_of


class Pooled(Result):
    """Each object keeps the class that it got in its own image. Those that got none are clustered together.

    It is made for `OwnRows`, which finds a stand-in for each row past the end.
    """

    def __init__(self, joint: Problem, apart: Sequence[Problem], wholes: Sequence[Result], params: Params) -> None:
        classes, count = pd.Index(joint.classes, dtype=object), joint.n_objects
        labels, exemplars, confidence, shares, support = [], [], [], [], []
        for (start, end), whole in zip(
            pairwise(np.cumsum([0, *(one.n_objects for one in apart)])), wholes, strict=True
        ):
            own = end - start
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
            n_new = params.n_clusters and max(params.n_clusters - len(classes), 1)
            found = cluster(
                joint.matrix[new], progress=False, warn=False, **replace(params, n_clusters=n_new).to_dict()
            )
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
            findings=tuple(
                {one.message: replace(one, rows=one.rows[:0]) for w in wholes for one in w.findings}.values()
            ),
        )

    def worth_labelling(self, n: int = 10) -> np.ndarray:
        return np.argsort(self.confidence, kind="stable")[:n]
