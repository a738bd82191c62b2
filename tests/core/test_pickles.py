"""Pickles of every released format open, and new ones name nothing private."""

import copy
import inspect
import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from scap_core import SCAP, Finding, Params, Result, SCAPClassifier

FIXTURES = sorted((Path(__file__).parent / "data").glob("format_version_*.pickle"))
TRUTH = np.arange(3).repeat(12)


@pytest.fixture(params=FIXTURES, ids=lambda path: path.stem)
def stored(request):
    return pickle.loads(request.param.read_bytes())


def test_parameters_come_back(stored):
    assert stored["params"] == Params(n_clusters=3, metric="cosine", random_state=7)
    assert stored["unfitted"].get_params() == SCAP(resolution=2.0).get_params()


def test_a_result_comes_back_whole(stored):
    result = stored["result"]
    assert isinstance(result, Result)
    assert np.array_equal(result.labels, TRUTH)
    assert result.cluster_names == ["a", "b", "new_0"]
    assert np.array_equal(result.probabilities.argmax(axis=1), TRUTH)
    assert np.array_equal(result.confidence, stored["expected"]["confidence"])
    assert np.array_equal(result.worth_labelling(5), stored["expected"]["worth_labelling"])
    assert stored["direct_result"].picks.shape == (36, 3)


def test_findings_come_back_and_older_results_have_none(stored):
    assert stored["result"].findings == ()
    if "doubtful_result" in stored:
        (finding,) = stored["doubtful_result"].findings
        assert (finding.kind, finding.details["wanted"], len(finding.rows)) == ("n_clusters", 30, 0)


@pytest.mark.parametrize("cls", [SCAP, SCAPClassifier, Finding, Params, Result])
def test_the_source_of_a_pickled_class_can_be_shown(cls):
    assert f"class {cls.__name__}" in inspect.getsource(cls)


def test_copies_and_subclasses_keep_their_class(stored):
    class Mine(SCAP):
        pass

    for duplicate in (copy.copy, copy.deepcopy):
        assert type(duplicate(Mine())) is Mine
        assert duplicate(stored["params"]) == stored["params"]
        assert np.array_equal(duplicate(stored["result"]).labels, TRUTH)


def test_an_estimator_still_predicts(stored):
    X = stored["X"]
    np.testing.assert_allclose(
        stored["estimator"].predict_proba(X + 0.1), stored["expected"]["predict_proba"], atol=1e-5
    )
    assert np.array_equal(stored["sparse_estimator"].predict(X + 0.1), TRUTH)
    assert np.array_equal(stored["graph_estimator"].predict(np.eye(36)), TRUTH)


def test_a_classifier_still_predicts():
    stored = pickle.loads((FIXTURES[0].parent / "classifier_version_3.pickle").read_bytes())
    assert list(stored["classifier"].predict(stored["X"] + 0.1)) == list(np.array(["c", "a", "b"])[TRUTH])
    assert set(re.findall(rb"scap_[\w.]+", pickle.dumps(stored, protocol=0))) == {b"scap_core"}


def test_pickling_again_names_no_private_module(stored):
    again = pickle.dumps(stored, protocol=0)
    assert set(re.findall(rb"scap_[\w.]+", again)) == {b"scap_core"}
    assert np.array_equal(pickle.loads(again)["estimator"].predict(stored["X"]), TRUTH)


@pytest.mark.parametrize("name", ["params", "estimator"])
@pytest.mark.integration
def test_a_pickle_opens_before_scap_is_imported(name):
    module = {"params": "scap_core._params\\nParams", "estimator": "scap_core._features._rows\\nFeatures"}[name]
    script = f"import pickle; pickle.loads(b'c{module}\\n.'); pickle.load(open({str(FIXTURES[0])!r}, 'rb'))"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("name", ["result", "estimator"])
def test_a_newer_format_is_refused(stored, name):
    with pytest.raises(ValueError, match=r"format version 99.*Update SCAP"):
        stored[name].__setstate__(stored[name].__getstate__() | {"format_version": 99})
