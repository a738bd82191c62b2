"""What a call notices is on its result, and is warned of once unless the caller declines."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.spatial.distance import cdist
from sklearn.neighbors import kneighbors_graph

from scap_core import cluster, scan, why_unusable
from tests.core.samples import blobs, some_labels

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

X, TRUTH = blobs(0)
GRAPH = kneighbors_graph(X, 10)
ISLANDS = sp.csr_array(TRUTH[:, None] == TRUTH, dtype=float)
TWO_KNOWN = some_labels(0, TRUTH, 3, [0, 1])
CALLS = {
    "no_labels": {"X": X, "labels": [None] * len(X)},
    "idle_unlabeled": {"X": X, "unlabeled": "?"},
    "placeholder": {"X": X, "labels": np.array(["oak", "elm", "TBD"])[TRUTH]},
    "spelling": {"X": X, "labels": np.array(["oak", "elm", "Oak"])[TRUTH]},
    "no_hints": {"X": X, "hints": np.zeros((len(X), 2))},
    "even_hints": {"X": X, "hints": np.full((len(X), 2), 0.5)},
    "distances": {"X": cdist(X, X), "metric": "precomputed"},
    "features_disagree": {"X": np.random.default_rng(0).permutation(X), "graph": GRAPH},
    "fewer_neighbors": {"X": X, "n_neighbors": 60},
    "stranded": {"X": None, "graph": ISLANDS, "labels": TWO_KNOWN, "discover": False},
    "uncorrected_batches": {"X": None, "graph": ISLANDS, "batches": TRUTH},
    "n_clusters": {"X": X, "labels": TRUTH, "n_clusters": 1},
}


@pytest.mark.parametrize("kind", CALLS)
def test_a_finding_is_kept_and_warned_of_once_or_not_at_all(kind):
    with pytest.warns(UserWarning) as caught:
        warned = cluster(**CALLS[kind])
    quiet = cluster(**CALLS[kind], warn=False)
    assert [one.kind for one in warned.findings] == [one.kind for one in quiet.findings] == [kind]
    assert [(str(one.message), one.filename) for one in caught] == [(quiet.findings[0].message, __file__)]


def test_clean_data_have_none():
    assert cluster(X, TWO_KNOWN).findings == ()


def test_stranded_points_are_listed(affinity):
    result = cluster(ISLANDS, TWO_KNOWN, metric="precomputed", affinity=affinity, discover=False, warn=False)
    (finding,) = result.findings
    assert np.array_equal(finding.rows, np.flatnonzero(TRUTH == 2))


def test_an_unnamed_batch_lists_the_users_rows_with_their_copies():
    rng, classes = np.random.default_rng(0), np.arange(180) % 3
    second = np.arange(180) >= 90
    table = 10 * rng.normal(size=(3, 8))[classes] + rng.normal(size=(180, 8)) + 6 * second[:, None]
    rows = np.r_[170:180, :180]
    result = cluster(table[rows], np.where(second, -1, classes)[rows], warn=False)
    (finding,) = result.findings
    assert np.array_equal(finding.rows, np.flatnonzero(second[rows])) and finding.details["n_new"] == 100
    assert [result.names[k] for k in finding.details["repeats"]] == list(classes[rows][finding.rows])


def test_each_result_of_a_scan_has_the_inputs_findings_and_only_its_own_others():
    with pytest.warns(UserWarning) as caught:
        found = scan(X, TRUTH, unlabeled="?", n_clusters=1)
    assert len(caught) == 2
    assert [one.kind for one in found.result.findings] == ["idle_unlabeled", "n_clusters"]
    assert [one.kind for one in found.result_at(1.0).findings] == ["idle_unlabeled"]


def test_a_slip_in_the_input_is_warned_of_before_the_long_work():
    messages = []
    with pytest.raises(UserWarning, match="TBD"):
        cluster(**CALLS["placeholder"], progress=lambda _, message: messages.append(message))
    assert set(messages) <= {"checking the input"}


def test_calls_on_threads_keep_their_findings_apart():
    show = warnings.showwarning
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda call: cluster(**call, warn=False), CALLS.values()))
    assert [[one.kind for one in result.findings] for result in results] == [[kind] for kind in CALLS]
    assert warnings.showwarning is show


@pytest.mark.parametrize(
    ("table", "metric"), [(X * np.nan, "euclidean"), (X * 0, "cosine"), (X.astype(str), "euclidean"), (3, "euclidean")]
)
def test_the_reason_to_refuse_features_can_be_had_beforehand(table, metric):
    with pytest.raises((TypeError, ValueError)) as refusal:
        cluster(table, metric=metric)
    assert why_unusable(table, metric) == str(refusal.value)
    assert why_unusable(X, metric) is None
