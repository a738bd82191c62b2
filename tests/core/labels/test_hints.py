"""Hints are evidence: they name the points, and the data and the labels may overrule them."""

import numpy as np
import pandas as pd
import pytest

from scap_core import cluster
from tests.core.samples import blobs

X, CODES = blobs(0, size=60, n_columns=5)
TRUTH = np.array(["a", "b", "c"], object)[CODES]
TABLE = pd.get_dummies(TRUTH).astype(float)


def named(labels=None, **arguments):
    result = cluster(X, labels, **arguments)
    return [result.names[label] for label in result.labels]


def test_scattered_wrong_guesses_are_overruled():
    assert named(hints=np.where(np.arange(180) % 5 == 0, np.roll(TRUTH, 60), TRUTH)) == list(TRUTH)


def test_weak_probabilities_add_up():
    table = np.random.default_rng(0).dirichlet(np.ones(3), 180) * 0.7 + 0.3 * TABLE
    assert np.mean(table.idxmax(axis=1) == TRUTH) < 0.8
    assert named(hints=table) == list(TRUTH)


def test_missing_rows_say_nothing():
    assert named(hints=TABLE[::10].reindex(TABLE.index)) == list(TRUTH)


def test_a_hinted_class_may_get_no_points():
    guesses = TRUTH.copy()
    guesses[[5, 70, 150]] = "stray"
    assert set(cluster(X, hints=guesses).names) == {"a", "b", "c"}


def test_a_row_near_zero_speaks_for_a_new_class():
    table = TABLE[["a", "b"]] * 0.9 + 0.05
    assert named(hints=table) == [*TRUTH[:120], *[None] * 60]
    assert set(named(hints=table, discover=False)) == {"a", "b"}


@pytest.mark.parametrize("low", [0.0, 0.01], ids=["zeros", "flat"])
@pytest.mark.parametrize("high", [1.0, 0.6], ids=["probabilities", "scores"])
def test_none_of_these_is_heard_on_any_scale(low, high):
    assert named(hints=TABLE[["a", "b"]] * (high - low) + low) == [*TRUTH[:120], *[None] * 60]


@pytest.mark.parametrize("levels", [(0.02, 0.02, 0.02), (0.9, 0.3, 0.01), (1, 1, 0.01)])
def test_separate_scores_that_fall_in_another_study_still_name_their_class(levels):
    assert named(hints=(TABLE + 0.02).mul(np.array(levels)[CODES], axis=0).clip(upper=1)) == list(TRUTH)


def test_percentages_are_probabilities():
    table = TABLE * 0.7 + 0.1
    np.testing.assert_allclose(cluster(X, hints=100 * table).confidence, cluster(X, hints=table).confidence, atol=1e-4)


def test_labels_outrank_hints_in_their_whole_cluster():
    assert named(["x"] * 3 + [None] * 177, hints=TABLE) == ["x"] * 60 + list(TRUTH[60:])


def test_a_label_stands_against_all_the_hints_around_it():
    assert named(["b"] + [None] * 179, hints=TABLE)[0] == "b"


def test_a_class_that_labels_and_hints_both_name_is_one_class():
    assert list(cluster(X, [None] * 179 + ["c"], hints=TABLE).names) == ["c", "a", "b"]


def test_unlabeled_values_are_no_hints():
    assert named(hints=np.where(CODES == 2, "?", TRUTH), unlabeled="?") == [*TRUTH[:120], *[None] * 60]


def test_the_table_is_left_as_it_was():
    table = np.where(np.arange(180)[:, None] % 2, np.nan, TABLE * 0.7 + 0.3).astype(np.float32)
    before = table.copy()
    assert named(hints=table) == list(CODES)
    np.testing.assert_array_equal(table, before)


@pytest.mark.parametrize(
    ("hints", "message"),
    [
        (TABLE * 0, "no class to any point"),
        (TABLE * 0 + 0.2, "all classes alike"),
        (TABLE * 0.001 + 0.01, "fit no group"),
    ],
)
def test_hints_that_name_nothing_get_a_warning(hints, message):
    with pytest.warns(UserWarning, match=message):
        assert set(named(hints=hints)) == {None}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"hints": TABLE[:-1]}, "179 rows"),
        ({"hints": TABLE * 4 - 2}, "no probability"),
        ({"hints": TABLE.assign(d="text")}, "not numbers"),
        ({"hints": np.linspace(0.1, 0.9, 3)[CODES]}, "one column of fractions"),
        ({"hints": TABLE, "affinity": "direct"}, "walk"),
    ],
)
def test_hints_that_cannot_be_used_are_refused(arguments, message):
    with pytest.raises((TypeError, ValueError), match=f"`hints`.*{message}"):
        cluster(X, **arguments)


@pytest.mark.parametrize("is_sure", [np.arange(180) % 10 == 0, CODES == 0, np.arange(180) == 7])
@pytest.mark.parametrize("scale", [1, 100])
def test_scores_are_not_probabilities_because_some_rows_sum_to_one(is_sure, scale):
    scores = scale * TABLE.mul(np.where(is_sure, 1, 0.008), axis=0)
    with pytest.warns(UserWarning, match="separate scores.*`unlabeled`"):
        assert named(hints=scores) == list(TRUTH)


def test_a_column_with_the_rest_of_each_row_keeps_them_probabilities():
    table = TABLE.mul(np.where(CODES == 0, 1, 0.05), axis=0)
    table["rest"] = 1 - table.sum(axis=1)
    assert named(hints=table, unlabeled="rest") == ["a"] * 60 + [None] * 120


SOFT = 0.6 * TABLE + 0.4 * np.random.default_rng(0).dirichlet(np.ones(3), 180)
SUMMARIES = {
    "highest": (SOFT, SOFT.max(axis=1)),
    "highest of separate scores": (0.8 * SOFT, 0.8 * SOFT.max(axis=1)),
    "highest, rounded": (SOFT, SOFT.max(axis=1).round(2)),
    "highest percentage": (100 * SOFT, 100 * SOFT.max(axis=1)),
    "total": (SOFT, SOFT.sum(axis=1)),
    "entropy": (SOFT, -(SOFT * np.log(SOFT)).sum(axis=1)),
    "cluster": (SOFT, CODES + 5),
}


@pytest.mark.parametrize("summary", SUMMARIES)
@pytest.mark.parametrize("place", [0, 3])
def test_a_column_that_sums_up_the_others_is_left_out(summary, place):
    table, column = SUMMARIES[summary]
    wider = table.copy()
    wider.insert(place, "extra", column)
    with pytest.warns(UserWarning, match="'extra' of `hints` is left out"):
        found = cluster(X, hints=wider)
    expected = cluster(X, hints=table)
    assert found.names == expected.names
    np.testing.assert_array_equal(found.probabilities, expected.probabilities)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("table", [SOFT, TABLE, TABLE.assign(d=0.0), SOFT * 0.1 + [0.9, 0, 0]])
def test_no_class_is_taken_for_such_a_column(table):
    assert "a" in named(hints=table)
