"""`SCAP` among scikit-learn's tools."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from scap_core import SCAP, Params, cluster
from tests.core.invariants import same_clusters
from tests.core.samples import blobs, some_labels

X, TRUTH = blobs(0)
NEW = blobs(1)[0]


@pytest.mark.integration
@pytest.mark.filterwarnings("ignore")
def test_every_check_of_scikit_learn_passes(affinity):
    outcomes = check_estimator(SCAP(affinity=affinity, n_runs=2), on_fail=None)
    assert len(outcomes) > 40
    assert {one["check_name"]: one["exception"] for one in outcomes if one["status"] == "failed"} == {}


@pytest.mark.slow
def test_fitting_gives_what_cluster_gives(affinity):
    labels = some_labels(0, TRUTH, 3, [1, 2])
    model, result = SCAP(affinity=affinity).fit(X, labels), cluster(X, labels, affinity=affinity)
    for field in ("labels", "names", "exemplars", "representatives", "confidence", "n_iter"):
        assert np.array_equal(getattr(model, f"{field}_"), getattr(result, field))
    assert np.array_equal(model.fit_predict(X, labels), result.labels)


def test_its_parameters_are_the_schema_and_are_checked_when_fitting():
    assert SCAP().get_params() == Params().to_dict()
    model = clone(SCAP(n_clusters=-1))
    with pytest.raises(ValueError, match="`n_clusters` is -1"):
        model.fit(X)
    with pytest.raises(NotFittedError):
        model.predict(X)
    with pytest.raises(TypeError, match="Did you mean `n_clusters`"):
        SCAP(n_cluster=3)


def test_it_works_in_a_pipeline_with_labels_and_after_pickling(affinity):
    names = np.array(["a", "b", "c", None])[some_labels(0, TRUTH, 3)]
    pipeline = make_pipeline(StandardScaler(), SCAP(affinity=affinity, n_clusters=3))
    assert np.array_equal(pipeline.fit_predict(X, names), TRUTH)
    assert np.array_equal(pickle.loads(pickle.dumps(pipeline)).predict(NEW), TRUTH)


def test_a_grid_search_can_score_it():
    def score(model, X, y=None):
        return -abs(len(set(model.predict(X))) - 3)

    search = GridSearchCV(SCAP(), {"n_clusters": [2, 3]}, scoring=score, cv=KFold(2, shuffle=True, random_state=0))
    assert search.fit(X).best_params_ == {"n_clusters": 3}


@pytest.mark.parametrize("metric", ["euclidean", "manhattan", "cosine"])
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, pd.DataFrame])
@pytest.mark.many_cases
def test_new_points_join_the_cluster_that_they_lie_in(affinity, metric, form):
    model = SCAP(affinity=affinity, metric=metric, n_clusters=3).fit(form(X))
    probabilities = model.predict_proba(form(NEW))
    assert same_clusters(model.labels_, TRUTH)
    assert np.array_equal(model.predict(form(NEW)), model.labels_)
    assert np.array_equal(probabilities.argmax(axis=1), model.labels_)
    np.testing.assert_allclose(probabilities.sum(axis=1), 1)


def test_fitted_points_are_predicted_as_they_were_fitted_even_among_many_copies(affinity):
    noisy = np.r_[blobs(0, apart=2)[0], np.zeros((30, 2))]
    model = SCAP(affinity=affinity, n_clusters=5).fit(noisy)
    assert np.array_equal(model.predict(noisy), model.labels_)
    np.testing.assert_allclose(model.predict_proba(noisy), model.result_.probabilities, atol=1e-5)


def test_a_point_between_two_clusters_is_in_doubt(affinity):
    line = np.r_[np.linspace(-3, -1, 30), np.linspace(1, 3, 30)][:, None]
    probabilities = SCAP(affinity=affinity, n_clusters=2).fit(line).predict_proba([[0.0], [-2.01]])
    assert probabilities[0].max() < 0.7 < probabilities[1].max()


def test_changing_the_table_after_fitting_changes_no_prediction():
    table = X.copy()
    model = SCAP(n_clusters=3).fit(table)
    table[:] = 0
    assert np.array_equal(model.predict(NEW), model.labels_)


def test_new_points_must_have_the_fitted_columns():
    model = SCAP(n_clusters=3).fit(pd.DataFrame(X, columns=["a", "b"]))
    with pytest.raises(ValueError, match="feature names should match"):
        model.predict(pd.DataFrame(NEW, columns=["b", "a"]))
    with pytest.raises(ValueError, match="X has 1 features, but SCAP is expecting 2"), pytest.warns(UserWarning):
        model.predict(NEW[:, :1])


def test_one_feature_is_a_column_as_scikit_learn_requires():
    with pytest.raises(ValueError, match=r"`X` has one dimension.*Reshape your data"):
        SCAP().fit(X[:, 0])


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_with_a_matrix_new_points_come_as_their_ties_to_the_fitted_ones(affinity, form):
    model = SCAP(affinity=affinity, metric="precomputed", n_clusters=3).fit(form(np.exp(-cdist(X, X))))
    assert np.array_equal(model.predict(form(np.exp(-cdist(NEW, X)))), model.labels_)
    untied = sp.csr_array((1, 120))
    assert model.predict(untied) == [-1]
    np.testing.assert_allclose(model.predict_proba(untied), 1 / 3)
    with pytest.raises(ValueError, match="120 columns, one per fitted point"):
        model.predict(NEW)
    with pytest.raises(ValueError, match="NaN"):
        model.predict(np.full((1, 120), np.nan))


def test_refitting_on_a_graph_alone_forgets_the_features():
    graph = np.exp(-cdist(X, X))
    model = SCAP(n_clusters=3).fit(pd.DataFrame(X, columns=["a", "b"])).fit(None, graph=graph)
    assert not hasattr(model, "feature_names_in_")
    assert np.array_equal(model.predict(graph), model.labels_)
