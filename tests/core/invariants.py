"""What holds for every `Result`, whatever the input."""

from itertools import pairwise

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components


def same_clusters(one, other):
    return len(set(one)) == len(set(other)) == len(set(zip(one, other, strict=True)))


def assert_sound(result, labels=None, stranded=False):
    """`labels` are as given, with -1 for unknown. With `stranded`, some points may be in a class by a guess."""
    everyone, n_known = np.arange(len(result.labels)), sum(name is not None for name in result.names)
    labels = np.full(len(everyone), -1) if labels is None else np.asarray(labels)
    given, sizes = labels != -1, np.bincount(result.labels)

    assert len(sizes) == result.n_clusters
    assert sizes.all()
    assert result.names[:n_known] == list(dict.fromkeys(labels[given]))
    assert np.all(np.diff(sizes[n_known:]) <= 0)
    assert np.array_equal(result.given, given)
    assert [result.names[k] for k in result.labels[given]] == list(labels[given])

    assert np.array_equal(result.labels[result.exemplars], result.labels)
    assert np.array_equal(result.exemplars[given], everyone[given])
    assert np.array_equal(result.labels[result.representatives], np.arange(result.n_clusters))
    if not stranded:
        assert same_clusters(connected_groups(result), result.labels)

    assert result.probabilities.shape == (len(everyone), result.n_clusters)
    assert result.probabilities.min() >= 0
    np.testing.assert_allclose(result.probabilities.sum(axis=1), 1, atol=1e-5)
    assert np.array_equal(result.probabilities.argmax(axis=1), result.labels)
    assert np.all((result.confidence >= 0) & (result.confidence <= 1))
    assert np.isfinite(result.energy)

    levels = result.levels.T
    assert any(np.array_equal(level, result.labels) for level in levels)
    for broad, fine in pairwise(levels):
        assert len(set(broad)) < len(set(fine)) == fine.max() + 1 == len(set(zip(broad, fine, strict=True)))
    assert result.support.shape == (result.n_clusters,)
    assert np.all((result.support >= 0) & (result.support <= 1))


def connected_groups(result):
    """The groups that the arrows join, with the labelled members of a class as one node."""
    n = len(result.labels)
    targets = np.where(result.given, n + result.labels, result.exemplars)
    arrows = sp.coo_array((np.ones(n), (np.arange(n), targets)), shape=(n + result.n_clusters,) * 2)
    return connected_components(arrows, directed=False)[1][:n]


def energy_of(result, S):
    """H from the exemplars. A class costs its penalty once, whichever of its members are picked."""
    pickers = np.flatnonzero(result.exemplars != np.arange(len(S)))
    picked = np.unique(result.exemplars[pickers])
    label_penalty = result.penalty if result.params.label_penalty is None else result.params.label_penalty
    cost = result.penalty * np.sum(~result.given[picked])
    cost += label_penalty * len(np.unique(result.labels[picked[result.given[picked]]]))
    return cost - S[pickers, result.exemplars[pickers]].sum()
