"""What a `Result` offers beyond its arrays."""

import pickle

import numpy as np
import pytest

from scap_core import cluster
from tests.core.samples import blobs, some_labels

X, TRUTH = blobs(0)
LABELS = some_labels(0, TRUTH, 3, [0, 1])


def test_it_describes_itself_and_survives_pickling(affinity):
    result = cluster(X, LABELS, affinity=affinity, n_clusters=3)
    restored = pickle.loads(pickle.dumps(result))
    assert repr(restored).startswith("<Result: 120 points in 3 clusters (2 known, 1 new)")
    assert np.array_equal(restored.probabilities, result.sparse_probabilities.toarray())


def test_a_representative_lies_in_the_inner_half_of_its_cluster(affinity):
    result = cluster(X, affinity=affinity, n_clusters=3)
    for k, row in enumerate(result.representatives):
        distances = np.linalg.norm(X - X[result.labels == k].mean(axis=0), axis=1)
        assert distances[row] <= np.median(distances[result.labels == k])


def test_the_rows_worth_labelling_are_unlabelled_and_begin_with_the_new_cluster(affinity):
    result = cluster(X, LABELS, affinity=affinity, n_clusters=3)
    assert result.worth_labelling(1) == result.representatives[2]
    assert sorted(result.worth_labelling(1000)) == list(np.flatnonzero(LABELS < 0))
    with pytest.raises(ValueError, match="`n` is -1"):
        result.worth_labelling(-1)


def test_a_seed_of_none_is_drawn_and_recorded(affinity):
    seeds = {cluster(X[:9], affinity=affinity, random_state=None).params.random_state for _ in range(3)}
    assert None not in seeds
    assert len(seeds) > 1
