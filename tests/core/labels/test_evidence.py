"""`evidence`: a group must be of a class, and not only nearer to it than to the others."""

import numpy as np
import pytest
from scipy.special import softmax

from scap_core import Evidence, cluster
from tests.core.samples import blobs

X, CODES = blobs(0, size=60, n_columns=5)
CENTRES = np.array([X[kind == CODES].mean(axis=0) for kind in range(3)])
NAMES = np.array(["a", "b", "c"], object)


def describing(kinds, points=X, names=None, weight=1.0):
    distances = np.linalg.norm(points[:, None] - CENTRES[kinds], axis=2)

    def fit(groups, classes):
        own = distances[np.arange(len(points)), classes[groups]]
        return (np.bincount(groups, own) / np.bincount(groups) < 5)[groups]

    return Evidence(names or list(NAMES[kinds]), softmax(-distances, axis=1), fit, weight)


def named(points=X, **arguments):
    result = cluster(points, **arguments)
    return [result.names[label] for label in result.labels]


def test_a_group_that_fits_no_class_is_new():
    assert named(evidence=describing([0, 1])) == [*NAMES[CODES[:120]], *[None] * 60]


def test_without_discovery_it_takes_the_nearest_class():
    assert set(named(evidence=describing([0, 1]), discover=False)) == {"a", "b"}


def test_points_of_one_class_all_get_its_name():
    assert named(X[:60], evidence=describing([0, 1, 2], X[:60])) == ["a"] * 60


def test_points_that_share_nothing_with_the_source_get_no_name():
    assert named(X[:120], evidence=describing([2], X[:120])) == [None] * 120


def test_each_source_names_its_own_classes():
    assert named(evidence=[describing([0]), describing([1, 2])]) == list(NAMES[CODES])


@pytest.mark.parametrize(("weight", "winner"), [(3.0, "other"), (0.3, "a")])
def test_the_weightier_source_prevails(weight, winner):
    sources = [describing([0, 1, 2]), describing([0], names=["other"], weight=weight)]
    assert named(evidence=sources)[:60] == [winner] * 60


@pytest.mark.parametrize(
    ("evidence", "message"),
    [
        ("a", "holds a str"),
        (describing([0, 1], X[:50]), "50 rows"),
        (describing([0, 1], names=["a"]), "1 names"),
        (describing([0, 1], weight=0), "weight above 0"),
    ],
)
def test_evidence_that_cannot_be_used_is_refused(evidence, message):
    with pytest.raises((TypeError, ValueError), match=f"`evidence`.*{message}"):
        cluster(X, evidence=evidence)
