"""Teach on one layer, save, and apply to others."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from napari.layers import Image, Labels, Points

from scap_napari import cluster_layer, save_teaching

pytestmark = pytest.mark.integration

DATA = Path(__file__).parent / "files" / "data"
CENTRES = {"small": [0, 0, 0], "größer <b>": [20, 0, 20], "long": [0, 20, 40], "odd": [40, 40, 0]}
SMALL, LARGE, LONG, ODD = CENTRES


def well(counts, seed=1, shift=0, named=0):
    """Return a layer, and its objects' kinds. The first `named` of each kind have their name."""
    rng = np.random.default_rng(seed)
    kinds = np.repeat(list(counts), list(counts.values())).astype(object)
    table = pd.DataFrame([CENTRES[kind] for kind in kinds], columns=list("abc")) + rng.normal(size=(len(kinds), 3))
    table += shift
    table["scap_label"] = np.where(table.groupby(kinds).cumcount() < named, kinds, "")
    return Points(rng.uniform(0, 100, (len(kinds), 2)), features=table), kinds


@pytest.fixture(scope="module")
def taught(tmp_path_factory):
    path = tmp_path_factory.mktemp("taught") / "kinds.scap.json"
    save_teaching(well({SMALL: 50, LARGE: 40, LONG: 30}, seed=0, named=3)[0], path)
    return path


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("counts", [{SMALL: 30, LARGE: 60, LONG: 20}, {LONG: 40}, {SMALL: 1, LONG: 2}, {LARGE: 1}])
def test_a_well_gets_the_kinds_that_it_has_and_no_others(taught, counts):
    layer, kinds = well(counts)
    result = cluster_layer(layer, teaching=taught)
    assert list(layer.features["scap"]) == list(kinds)
    assert layer.features["scap"].value_counts().to_dict() == dict.fromkeys([SMALL, LARGE, LONG], 0) | counts
    assert set(result.names) == set(counts)
    assert json.loads(taught.read_bytes())["classes"].items() <= layer.metadata["scap_colors"].items()


def test_a_new_kind_is_found_and_the_result_is_about_the_layer_alone(taught):
    layer, kinds = well({LARGE: 40, ODD: 25, SMALL: 30})
    result = pickle.loads(pickle.dumps(cluster_layer(layer, teaching=taught)))
    assert result.cluster_names == [LARGE, SMALL, "new_0"]
    assert list(layer.features["scap"]) == list(np.where(kinds == ODD, "new_0", kinds))
    assert (result.labels[result.exemplars] == result.labels).all() and (result.exemplars != np.arange(95)).all()
    assert list(result.labels[result.representatives]) == [0, 1, 2] and len(result.support) == 3
    assert (result.probabilities.argmax(axis=1) == result.labels).all()
    assert np.allclose(result.probabilities.sum(axis=1), 1) and not result.given.any()
    assert (result.labels == result.levels.T).all(axis=1).sum() == 1
    worth = result.worth_labelling(5)
    assert len(set(worth)) == 5 and kinds[worth[0]] == ODD


def test_names_on_the_target_outrank_the_teaching_and_saving_again_keeps_every_class(taught, tmp_path):
    layer, _ = well({SMALL: 40, ODD: 30})
    names = [LONG, *[""] * 39, ODD, ODD, *[""] * 28]
    layer.features = layer.features.assign(scap_label=names)
    cluster_layer(layer, teaching=taught)
    assert list(layer.features["scap_label"]) == names
    assert list(layer.features["scap"]) == [LONG, *[SMALL] * 39, *[ODD] * 30]
    save_teaching(layer, tmp_path / "more.json")
    other, kinds = well(dict.fromkeys(CENTRES, 20), seed=2)
    cluster_layer(other, teaching=tmp_path / "more.json")
    assert list(other.features["scap"]) == list(kinds)


def test_drift_is_reported_and_is_removed_only_on_request(taught):
    layer, kinds = well({SMALL: 50, LARGE: 40, LONG: 30}, shift=[0, 0, 90])
    with pytest.warns(UserWarning, match="fit no taught class.*`batches`"):
        cluster_layer(layer, teaching=taught)
    cluster_layer(layer, teaching=taught, batches=True)
    assert list(layer.features["scap"]) == list(kinds)


def test_layers_count_as_batches_without_a_teaching():
    counts = {SMALL: 50, LARGE: 40, LONG: 30}
    (first, _), (second, kinds) = well(counts, named=3), well(counts, seed=2, shift=[0, 0, 90])
    cluster_layer([first, second], batches=True)
    assert list(second.features["scap"]) == list(kinds)


def test_an_object_far_from_the_class_that_it_took_is_reported(taught):
    layer, _ = well({SMALL: 30}, shift=np.outer(np.arange(30) < 3, [-60, 0, 0]))
    with pytest.warns(UserWarning, match="3 objects .* far outside .* 'a'"):
        cluster_layer(layer, teaching=taught, discover=False)


def test_saving_repeats_the_last_run_with_the_names_of_now_and_leaves_the_layer(tmp_path):
    layer, kinds = well({SMALL: 900, LARGE: 40, LONG: 30})
    layer.features = layer.features.assign(kind=[SMALL] * 3 + [""] * 967)
    cluster_layer(layer, ["a", "c"], "kind", standardize=False, metric="manhattan")
    layer.features = layer.features.assign(scap_label=np.where(kinds == LONG, LONG, ""))
    before = layer.features.copy()
    save_teaching(layer, tmp_path / "t.json")
    pd.testing.assert_frame_equal(layer.features, before)
    stored = json.loads((tmp_path / "t.json").read_bytes())
    assert (stored["features"], stored["standardize"], stored["metric"]) == (["a", "c"], False, "manhattan")
    counts = pd.Series([row[0] or "" for row in stored["exemplars"]]).value_counts()
    assert counts[SMALL] < 200 and (counts[LONG], counts[""]) == (30, 40)
    assert all([SMALL, *row] in stored["exemplars"] for row in before[["a", "c"]].head(3).to_numpy().tolist())
    assert cluster_layer(well({LONG: 9})[0], teaching=tmp_path / "t.json").params.metric == "manhattan"


def test_classes_that_were_named_on_another_layer_are_not_dropped_in_silence(tmp_path):
    first, second = well({SMALL: 30}, named=3)[0], well({SMALL: 30, LONG: 30}, seed=2)[0]
    second.features = second.features.assign(scap_label=[""] * 57 + [LONG] * 3)
    cluster_layer([first, second])
    with pytest.warns(UserWarning, match="lacks 'small'"):
        save_teaching(second, tmp_path / "t.json")


def test_label_images_must_be_measured_as_the_taught_one_was(draw, stain, groups, tmp_path):
    path, kinds = tmp_path / "t.json", np.array(["s", "m", "l"])
    dna, actin = Image(stain(), name="DNA"), Image(stain() ** 2, name="actin")
    named = np.where(np.arange(120) % 10 == 0, kinds[groups], "")
    source = Labels(draw(), features={"label": range(1, 121), "scap_label": named})
    cluster_layer(source, intensity_image=[dna, actin])
    save_teaching(source, path)
    other, image = Labels(draw(sizes=groups[::-1])), stain(groups[::-1])
    for wrong in (None, image, [actin]):
        with pytest.raises(ValueError, match=r"`teaching` was measured in 2 channels \('DNA', 'actin'\)"):
            cluster_layer(other, teaching=path, intensity_image=wrong)
    assert other.features.empty
    with pytest.warns(UserWarning, match="without names.*paired in their order"):
        cluster_layer(other, teaching=path, intensity_image=[image, image**2])
    assert list(other.features["scap"]) == list(kinds[groups[::-1]])
    other.scale = (2, 2)
    with pytest.warns(UserWarning) as caught:
        cluster_layer(other, teaching=path)
    assert any("pixels of 1 by 1" in str(one.message) for one in caught)


@pytest.mark.parametrize(
    "spoil", [lambda t: t.drop(columns="b"), lambda t: t.assign(b="x"), lambda t: t.assign(b=np.nan)]
)
def test_a_feature_that_the_layer_lacks_is_named(taught, spoil):
    layer, _ = well({SMALL: 20})
    layer.features = spoil(layer.features)
    with pytest.raises(ValueError, match="`teaching` needs 'b'"):
        cluster_layer(layer, teaching=taught)
    assert "scap" not in layer.features


@pytest.mark.parametrize("options", [{"features": ["a"]}, {"coordinates": True}, {"batches": "well"}, {"teaching": 3}])
def test_an_argument_that_cannot_hold_is_named(taught, options):
    with pytest.raises((ValueError, TypeError), match=f"`{next(iter(options))}`"):
        cluster_layer(well({SMALL: 20})[0], **{"teaching": taught} | options)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text[:300], "only part of one"),
        (lambda text: "[1]", "not a teaching file"),
        (lambda text: text.replace('"format_version": 2', '"format_version": 3'), "version 3.*Update"),
        (lambda text: text.replace('"metric"', '"m"'), "lacks 'metric'"),
        (lambda text: text.replace('["long",', '["long", 1,', 1), "a value per feature"),
        (lambda text: text.replace('["long",', '["lung",', 1), "classes are not those"),
        (lambda text: text.replace("#", ""), "colour"),
    ],
)
def test_a_file_that_is_no_whole_teaching_is_refused(taught, tmp_path, spoil, message):
    (tmp_path / "t.json").write_text(spoil(taught.read_text("utf-8")), "utf-8")
    with pytest.raises(ValueError, match=message):
        cluster_layer(well({SMALL: 20})[0], teaching=tmp_path / "t.json")


def test_a_save_that_fails_leaves_the_earlier_file(tmp_path, monkeypatch):
    (path := tmp_path / "t.json").write_text("earlier")
    with pytest.raises(ValueError, match="Nothing has been taught"):
        save_teaching(well({SMALL: 20})[0], path)
    layer, _ = well({SMALL: 20, LONG: 20}, named=2)
    cluster_layer(layer, coordinates=True)
    with pytest.raises(ValueError, match="`coordinates` mean nothing"):
        save_teaching(layer, path)

    def fill_the_disk(draft, text, **options):
        draft.write_bytes(text[:50].encode())
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_text", fill_the_disk)
    with pytest.raises(OSError, match="No space left"):
        save_teaching(well({SMALL: 20}, named=2)[0], path)
    assert path.read_text() == "earlier" and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("version", [1, 2])
def test_a_file_of_each_format_version_still_applies(version):
    layer, kinds = well({SMALL: 20, LARGE: 20})
    assert cluster_layer(layer, teaching=DATA / f"teaching_{version}.scap.json").params.discover == (version == 1)
    assert list(layer.features["scap"]) == list(kinds)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("options", [{}, {"discover": False}, {"n_neighbors": 6}])
def test_a_well_gets_the_same_classes_alone_and_in_company(taught, options):
    def wells():
        between = well({SMALL: 60}, seed=4, shift=np.linspace(0, 1, 60)[:, None] * CENTRES[LARGE])[0]
        return [between, well({LARGE: 200, ODD: 20}, shift=-6)[0], well({SMALL: 9, ODD: 20}, seed=3)[0]]

    together = wells()
    result = pickle.loads(pickle.dumps(cluster_layer(together, teaching=taught, **options)))
    for alone, beside in zip(wells(), together, strict=True):
        cluster_layer(alone, teaching=taught, **options)
        classes = [one.features["scap"].astype(str).str.replace(r"new_\d+", "", regex=True) for one in (alone, beside)]
        assert classes[0].equals(classes[1])
    assert list(np.array(result.cluster_names)[result.labels]) == [x for one in together for x in one.features["scap"]]
    assert (result.labels[result.exemplars] == result.labels).all() and len(set(result.worth_labelling(5))) == 5
    assert (result.probabilities.argmax(axis=1) == result.labels).all() and np.isfinite(result.support).all()


def test_a_new_kind_is_one_cluster_across_wells_and_can_be_saved(taught, tmp_path):
    wells = [well({SMALL: 40, ODD: 20}, seed)[0] for seed in (1, 2)]
    cluster_layer(wells, teaching=taught)
    assert [set(one.features["scap"][40:]) for one in wells] == [{"new_0"}] * 2
    save_teaching(wells, tmp_path / "t.json")
    assert json.loads((tmp_path / "t.json").read_bytes())["classes"] == json.loads(taught.read_bytes())["classes"]


def test_a_teaching_keeps_its_settings_and_arguments_outrank_them(tmp_path):
    layers = [well({SMALL: 30, LONG: 30}, seed, named=3)[0] for seed in (1, 2)]
    cluster_layer(layers, discover=False, n_neighbors=7, resolution=2, batches=True)
    save_teaching(layers, path := tmp_path / "t.json")
    layer, kinds = well({SMALL: 30, LONG: 30}, shift=[0, 0, 90])
    params = cluster_layer(layer, teaching=path).params
    assert (params.discover, params.n_neighbors, params.resolution) == (False, 7, 2)
    assert list(layer.features["scap"]) == list(kinds)
    odd = well({SMALL: 30, ODD: 20})[0]
    assert cluster_layer(odd, teaching=path, discover=True, batches=False, n_clusters=3).cluster_names == [
        SMALL,
        "new_0",
    ]


@pytest.mark.parametrize("shift", [[15, 0, 0], [0, -12, 0], [0, 0, 20]])
def test_the_result_says_which_well_is_unlike_the_teaching(taught, shift):
    counts = {SMALL: 50, LARGE: 40, LONG: 30}
    with pytest.warns(UserWarning, match="unlike the teaching"):
        result = cluster_layer([well(counts)[0], well(counts, shift=shift)[0]], teaching=taught, discover=False)
    assert [(one.kind, list(one.rows)) for one in result.findings] == [("unlike_teaching", list(range(120, 240)))]
