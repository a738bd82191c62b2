"""`SCAPClassifier` speaks in the user's own classes."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from sklearn.datasets import load_iris
from sklearn.model_selection import cross_val_score
from sklearn.utils.estimator_checks import check_estimator

from scap_core import SCAPClassifier
from tests.core.samples import blobs, some_labels

X, TRUTH = blobs(0)
NEW = blobs(1)[0]
GIVEN = some_labels(0, TRUTH, 3) >= 0


@pytest.mark.integration
@pytest.mark.filterwarnings("ignore")
def test_every_check_of_scikit_learn_passes(affinity):
    outcomes = check_estimator(SCAPClassifier(affinity=affinity, n_runs=2), on_fail=None)
    assert "check_classifiers_train" in {one["check_name"] for one in outcomes}
    assert {one["check_name"]: one["exception"] for one in outcomes if one["status"] == "failed"} == {}


def test_accuracy_does_not_depend_on_what_the_classes_are_called():
    table, y = load_iris(return_X_y=True)
    scores = [cross_val_score(SCAPClassifier(), table, named, cv=3).mean() for named in (y, y + 1, 1 - y)]
    assert min(scores) == max(scores) > 0.95


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    "classes", [[7, -1, 3], [2.0, 0.0, -1.0], ["unknown", "", "Unknown"], ["1", "1.0", "-1"], [True, False, True]]
)
@pytest.mark.parametrize("form", [np.asarray, list, pd.Series, pd.Categorical])
def test_any_values_are_classes(classes, form):
    y = np.array(classes)[TRUTH]
    model = SCAPClassifier().fit(X, form(y.tolist()))
    assert list(model.classes_) == sorted(set(classes))
    assert list(model.predict(NEW)) == list(model.transduction_) == list(y)
    assert list(model.classes_[model.predict_proba(NEW).argmax(axis=1)]) == list(y)


@pytest.mark.parametrize(
    ("classes", "gap", "unlabeled"),
    [([5, 2, 3], None, None), ([5, 2, 3], np.nan, None), ([5, 2, 3], -1, -1), ("cab", pd.NA, None), ("cab", -1, [-1])],
)
@pytest.mark.parametrize("form", [np.array, list, pd.Series])
def test_unlabelled_points_are_named_and_are_no_class(affinity, classes, gap, unlabeled, form):
    truth = [classes[k] for k in TRUTH]
    y = form([name if given else gap for name, given in zip(truth, GIVEN, strict=True)])
    model = SCAPClassifier(affinity=affinity, penalty=1).fit(X, y, unlabeled=unlabeled)
    assert list(model.classes_) == sorted(classes)
    assert list(model.transduction_) == truth and model.score(NEW, truth) == 1


def test_a_precomputed_matrix_can_be_cross_validated():
    scores = cross_val_score(SCAPClassifier(metric="precomputed"), np.exp(-cdist(X, X)), 9 - TRUTH, cv=2)
    assert scores.min() == 1


def test_what_a_classifier_cannot_do_is_refused():
    with pytest.raises(TypeError, match=r"`n_clusters` is about new clusters.*Use `SCAP`"):
        SCAPClassifier(n_clusters=3)
    with pytest.raises(ValueError, match="`y` has no known label"):
        SCAPClassifier().fit(X, [-1] * len(X), unlabeled=-1)
    with pytest.raises(ValueError, match="inconsistent numbers of samples"):
        SCAPClassifier().fit(X, TRUTH[1:])
    with pytest.raises(ValueError, match="continuous"):
        SCAPClassifier().fit(X, X[:, 0])
