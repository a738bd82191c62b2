"""`condense`: a few exemplars stand for each class."""

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.neighbors import kneighbors_graph

from scap_core import condense
from tests.core.samples import blobs

X, BLOBS = blobs(0, n_blobs=4, size=100)
LABELS, GRAPH = BLOBS // 2, kneighbors_graph(X, 10)
INPUTS = {"dense": (X, None), "sparse": (sp.csr_array(X), None), "graph": (None, GRAPH), "both": (X, GRAPH)}


@pytest.mark.parametrize(("features", "graph"), INPUTS.values(), ids=INPUTS)
def test_each_point_has_a_near_exemplar_of_its_class_that_stands_for_itself(features, graph):
    exemplars = condense(features, LABELS, graph=graph, per_class=10)
    assert list(BLOBS[exemplars]) == list(BLOBS)
    assert list(exemplars[exemplars]) == list(exemplars)
    assert all(5 <= count <= 20 for count in np.bincount(LABELS[np.unique(exemplars)]))
    assert np.linalg.norm(X - X[exemplars], axis=1).mean() < 1


def test_classes_that_overlap_share_no_exemplar():
    labels = np.arange(400) % 2
    assert list(labels[condense(X, labels, per_class=10)]) == list(labels)


def test_a_small_class_keeps_its_points_and_unlabelled_points_have_none():
    exemplars = condense(X, ["rare"] * 3 + ["?", None] + ["common"] * 395, per_class=10, unlabeled="?")
    assert list(exemplars[:5]) == [0, 1, 2, -1, -1]
    assert exemplars[5:].min() >= 5


def test_copies_of_one_point_are_condensed():
    assert len(set(condense(np.ones((200, 3)), np.zeros(200, int), per_class=5))) <= 10


def test_the_seed_repeats_the_choice():
    first, second = (condense(X, LABELS, per_class=10, random_state=3) for _ in range(2))
    assert list(first) == list(second)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"per_class": 0}, "`per_class` is 0"),
        ({"per_class": 2.5}, "`per_class` is 2.5"),
        ({"X": None}, "`X` is None"),
        ({"graph": GRAPH[:50, :50]}, "`graph` has 50 rows"),
        ({"labels": LABELS[:50]}, "`labels`"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        condense(**{"X": X, "labels": LABELS} | arguments)
