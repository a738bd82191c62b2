"""`Markers` and `Gates`, on generated counts and stains."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.decomposition import PCA

from scap_core import Gates, Markers, cluster
from scap_core._labels.marker_fit import _medians_of_others

N_TYPES, N_LISTED, N_PRESENT = 100, 6, 4
FEATURES = [f"f{number}" for number in range(N_TYPES * N_LISTED)]
OWN = {f"t{k}": FEATURES[N_LISTED * k : N_LISTED * (k + 1)] for k in range(N_TYPES)}
PRESENT = list(OWN)[:N_PRESENT]
UNLISTED = 200  # More features, which set the types apart and are in no list.


def counts(sizes=(150, 100, 70, 40), shared=(), seed=0):
    """Return normalised counts of `FEATURES`, principal components of all features, and each point's type.

    A type's markers are raised eightfold, and `shared` in the first two types. Depth varies, and no feature is off.
    """
    rng = np.random.default_rng(seed)
    truth = np.repeat(np.arange(len(sizes)), sizes)
    folds = np.ones((len(sizes), len(FEATURES) + UNLISTED))
    for k, row in enumerate(folds):
        row[N_LISTED * k : N_LISTED * (k + 1)] = 8
        row[len(FEATURES) + rng.choice(UNLISTED, 30, replace=False)] = 5
    folds[:2, [FEATURES.index(one) for one in shared]] = 8
    rates = rng.uniform(0.15, 0.45, folds.shape[1]) * folds[truth] * rng.lognormal(0, 0.4, (len(truth), 1))
    drawn = rng.poisson(rates * rng.gamma(3, 1 / 3, rates.shape))
    values = 300 * drawn / drawn.sum(axis=1, keepdims=True)
    return values[:, : len(FEATURES)], PCA(10, random_state=0).fit_transform(np.log1p(values)), truth


def lists(names=OWN, **others):
    return {name: dict.fromkeys(own, 1) for name, own in ({name: OWN[name] for name in names} | others).items()}


def named(result):
    return np.array(result.cluster_names)[result.labels]


def assert_named(result, truth, names):
    """Nine in ten points of each type have its name, and there is no other."""
    assert set(result.cluster_names) == set(names)
    assert min(np.mean(named(result)[truth == k] == name) for k, name in enumerate(names)) >= 0.9


@pytest.fixture(scope="module")
def sample():
    return counts()


@pytest.mark.parametrize("seed", range(3))
def test_of_a_large_list_with_stray_markers_only_the_present_types_are_used(seed):
    values, X, truth = counts(seed=seed)
    types, rng = lists(), np.random.default_rng(seed)
    for own in types.values():
        own.update(dict.fromkeys(rng.choice(FEATURES, 2).tolist(), 1))
    assert_named(cluster(X, evidence=Markers(values, FEATURES, types)), truth, PRESENT)


def test_a_decoy_with_half_of_a_types_markers_takes_no_points(sample):
    values, X, truth = sample
    types = lists(PRESENT, decoy=[*OWN["t0"][:3], *OWN["t50"][:3]])
    assert_named(cluster(X, evidence=Markers(values, FEATURES, types)), truth, PRESENT)


@pytest.mark.parametrize("n_rows", [1, 2, 3, 6, 7])
def test_each_row_is_held_against_the_median_of_the_others(n_rows):
    rows = np.random.default_rng(0).integers(5, size=(n_rows, 50)).astype(float)
    expected = [np.median(np.delete(rows, row, axis=0), axis=0) for row in range(n_rows)] if n_rows > 1 else rows
    np.testing.assert_allclose(_medians_of_others(rows), expected)


def test_without_discovery_every_point_gets_a_listed_type(sample):
    values, X, _ = sample
    markers = Markers(values, FEATURES, lists(["t0", "t1", "t3"]))
    assert set(cluster(X, evidence=markers, discover=False).names) == {"t0", "t1", "t3"}


@pytest.mark.parametrize(("subtypes", "second"), [(["t0", "t1", "t50"], "t1"), (["t0", "t50"], "broad")])
def test_a_group_gets_the_finest_name_whose_markers_it_shows(subtypes, second):
    values, X, truth = counts(shared=OWN["t99"])
    types = lists([*subtypes, "t2", "t3"], broad=OWN["t99"])
    markers = Markers(values, FEATURES, types, parents=dict.fromkeys(subtypes, "broad"))
    assert_named(cluster(X, evidence=markers), truth, ["t0", second, "t2", "t3"])


def test_a_subtype_inherits_markers_and_may_reverse_one():
    types = {"broad": {"a": 1, "b": -1}, "fine": {"b": 1, "c": 1}, "twin": {"a": 1}}
    markers = Markers(np.ones((5, 3)), ["a", "b", "c"], types, parents={"fine": "broad", "twin": "broad"})
    assert markers.names == ["broad", "fine"]
    assert markers.signs.toarray().tolist() == [[1, -1, 0], [1, 1, 1]]


@pytest.mark.parametrize("organ", ["lung", "gut"])
def test_of_two_types_that_fit_alike_the_one_from_the_others_tissue_is_used(sample, organ):
    values, X, truth = sample
    types = lists(PRESENT[:3], lung=OWN["t3"][:5], gut=OWN["t3"][1:])
    tissues = {name: [organ] for name in PRESENT[:3]} | {"lung": ["lung"], "gut": ["gut"]}
    result = cluster(X, evidence=Markers(values, FEATURES, types, tissues=tissues))
    assert_named(result, truth, [*PRESENT[:3], organ])


def test_a_list_that_was_mostly_not_measured_counts_for_less(sample):
    values, _, truth = sample
    whole = Markers(values, FEATURES, lists(PRESENT))
    before, after = (one.rate(truth)[0] for one in (whole, replace(whole, unmeasured={"t0": 50})))
    assert 0 < after[0, 0] < 0.7 * before[0, 0]
    np.testing.assert_allclose(after[:, 1:], before[:, 1:])


def test_the_ratings_show_each_clusters_own_markers(sample):
    values, X, _ = sample
    result = cluster(X, evidence=Markers(values, FEATURES, lists()))
    own = np.array([np.isin(FEATURES, OWN[name]) for name in result.names])
    assert result.ratings.shape == own.shape
    assert 1 >= result.ratings.max() >= result.ratings[own].min() > result.ratings[~own].max()
    assert (result.ratings[own.any(axis=0) & ~own] < 0).all()
    assert cluster(X).ratings is None


def test_any_groups_are_scored_and_a_point_may_be_left_out(sample):
    values, _, truth = sample
    markers = Markers(values, FEATURES, lists())
    scores, ratings = markers.rate(np.where(truth == 3, -1, 2 - truth))
    assert [markers.names[best] for best in scores.argmax(axis=1)] == ["t2", "t1", "t0"]
    assert ratings.shape == (3, len(FEATURES))


def test_dense_sparse_and_lazy_values_in_any_unit_give_one_answer_and_stay_as_they_were(sample):
    values, X, _ = sample
    before, sparse = values.copy(), sp.csr_matrix(values, dtype=np.float32)
    forms = values, sparse, 64 * values, lambda rows, columns: values[np.ix_(rows, columns)]
    first, *others = (cluster(X, evidence=Markers(form, FEATURES, lists())) for form in forms)
    for other in others:
        assert list(named(other)) == list(named(first))
        np.testing.assert_allclose(other.ratings, first.ratings, atol=1e-4)
    assert np.array_equal(values, before) and np.allclose(sparse.toarray(), before)


def test_a_users_label_penalty_is_paid_by_the_points():
    values, X, truth = counts(sizes=(300, 300, 300, 30))
    markers = Markers(values, FEATURES, lists(PRESENT))
    assert_named(cluster(X, evidence=markers, label_penalty=5, discover=False), truth, PRESENT)
    assert cluster(X, evidence=markers, label_penalty=300, discover=False).names == PRESENT[:3]


LEAKS = pytest.mark.xfail(reason="An absent type whose markers leak keeps a few of the points.", strict=True)
SHORT, LONG = ["t0", "t1", "t3"], [name for name in OWN if name != "t2"]


@pytest.mark.parametrize("listed", [SHORT, LONG])
def test_a_type_without_a_list_is_new(sample, listed):
    values, X, truth = sample
    assert_named(cluster(X, evidence=Markers(values, FEATURES, lists(listed))), truth, ["t0", "t1", "new_0", "t3"])


@pytest.mark.parametrize("listed", [SHORT, pytest.param(LONG, marks=LEAKS)])
def test_a_few_labels_name_the_whole_of_a_type_that_the_lists_lack(sample, listed):
    values, X, truth = sample
    labels = np.full(len(truth), None)
    labels[np.flatnonzero(truth == 2)[:5]] = "mine"
    markers = Markers(values, FEATURES, lists(listed))
    assert_named(cluster(X, labels, evidence=markers), truth, ["t0", "t1", "mine", "t3"])


SMALL = {"values": np.ones((5, 2)), "features": ["a", "b"], "types": {"A": {"a": 1}}}


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"features": ["a"]}, "`features` has 1 names"),
        ({"values": np.ones(5)}, r"`values` has the shape \(5,\)"),
        ({"gates": Gates.fit(np.eye(3))}, "`gates` has 3 channels"),
        ({"types": {}}, "`types` names no type"),
        ({"types": {"A": ["a"]}}, "under 'A'. Pass a dict"),
        ({"types": {"A": {"a": 2}}}, "under 'A'. Pass a dict"),
        ({"types": {"A": {"c": 1}}}, "'c' under 'A', which is not in `features`"),
        ({"types": dict.fromkeys(range(10_001))}, "the limit is 10,000"),
        ({"parents": {"A": "B", "B": "A"}}, "`parents` goes in a circle"),
        ({"weight": 0}, "`weight` is 0"),
        ({"level": -1}, "`level` is -1"),
    ],
)
def test_markers_that_make_no_sense_are_refused_at_once(changed, message):
    with pytest.raises(ValueError, match=message):
        Markers(**SMALL | changed)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [(np.negative, "negative in places"), (lambda one: one * np.nan, "hold NaN"), (lambda one: one[1:], "359 rows")],
)
def test_values_that_are_not_the_points_counts_are_refused(sample, spoil, message):
    values, X, truth = sample
    markers = Markers(spoil(values), FEATURES, lists(PRESENT))
    with pytest.raises(ValueError, match=message):
        cluster(X, evidence=markers)
    with pytest.raises(ValueError, match=message):
        markers.rate(truth)


@pytest.mark.parametrize("groups", [["x"] * 5, [0.5] * 5, [-1] * 5, [[0]] * 5])
def test_groups_that_are_not_numbered_are_refused(groups):
    with pytest.raises(ValueError, match="`groups` does not number"):
        Markers(**SMALL).rate(groups)


CHANNELS = ["CD3", "CD4", "CD8", "CD45"]
GATED = {"CD4 T": {"CD3": 1, "CD4": 1, "CD8": -1}, "CD8 T": {"CD3": 1, "CD4": -1, "CD8": 1}}


def stains(seed=0):
    """Return logarithms of four channels, and the types: CD4, CD8, double positive and none. All have CD45."""
    truth = np.repeat(np.arange(4), [150, 100, 60, 100])
    levels = np.array([[4, 4, 1, 4], [4, 1, 4, 4], [4, 4, 4, 4], [1, 1, 1, 4]])
    return np.random.default_rng(seed).normal(levels[truth], 0.6), truth


@pytest.mark.parametrize("scale", [lambda logs: logs, lambda logs: logs - 3, lambda logs: 50 * np.exp(logs)])
def test_gates_name_what_is_inside_them_on_any_scale_and_the_rest_is_new(scale):
    X, truth = stains()
    values = scale(X)
    gates = Gates.fit(values)
    assert ((scale(2) < gates.thresholds[:3]) & (gates.thresholds[:3] < scale(3.2))).all()
    result = cluster(X, evidence=Markers(values, CHANNELS, GATED, gates=gates))
    assert_named(result, truth, ["CD4 T", "CD8 T", "new_1", "new_0"])


def test_a_channel_with_one_peak_borrows_the_others_threshold_or_is_unclear():
    X, _ = stains()
    gates = Gates.fit(X)
    assert np.mean(X[:, 3] > gates.thresholds[3]) > 0.95 and not gates.unclear.any()
    assert Gates.fit((X - X.mean(axis=0)) / X.std(axis=0)).unclear.tolist() == [False, False, False, True]


def test_stored_gates_serve_for_points_that_could_not_give_their_own():
    gates = pickle.loads(pickle.dumps(Gates.fit(stains()[0])))
    X, truth = stains(1)
    X = X[truth == 1]
    assert cluster(X, evidence=Markers(X, CHANNELS, GATED, gates=gates)).names == ["CD8 T"]


@pytest.mark.parametrize("channels", [np.ones(5), np.empty((0, 2)), [[1, np.nan]]])
def test_gates_need_a_table_of_finite_numbers(channels):
    with pytest.raises(ValueError, match="`channels` is no table of finite numbers"):
        Gates.fit(channels)
