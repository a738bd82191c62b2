"""`cluster_layer` on every kind of layer, with no window."""

import inspect

import numpy as np
import pandas as pd
import pytest
from napari.layers import Image, Labels, Points, Shapes, Surface, Tracks, Vectors
from napari.utils.colormaps.standardize_color import transform_color
from scipy.stats import zscore

from scap_core import Cancelled, Params
from scap_napari import cluster_layer
from scap_napari._clustering.matrix import build_matrix


def expected_colors(layer):
    return transform_color([layer.metadata["scap_colors"][name] for name in layer.features["scap"]])


def test_points_get_clusters_confidence_and_colours(points, blobs, groups):
    result = cluster_layer(points)
    assert list(points.features) == ["a", "b", "c", "scap", "scap_id", "scap_confidence"]
    assert list(points.features["scap"]) == [str(group) for group in groups]
    assert list(points.features["scap_id"]) == list(groups + 1)
    np.testing.assert_allclose(points.features["scap_confidence"], result.confidence)
    pd.testing.assert_frame_equal(points.features[["a", "b", "c"]], blobs)
    np.testing.assert_allclose(points.face_color, expected_colors(points))
    assert len(np.unique(points.face_color, axis=0)) == 3


@pytest.mark.parametrize("kind", ["shapes", "vectors", "surface"])
def test_other_layers_are_clustered_and_coloured(kind, blobs, grid, groups, same_partition):
    if kind == "shapes":
        layer = Shapes([[middle - 2, middle + 2] for middle in grid], features=blobs, face_color="transparent")
    elif kind == "vectors":
        layer = Vectors(np.stack([grid, np.ones_like(grid)], axis=1), features=blobs)
    else:
        layer = Surface((grid, np.arange(120).reshape(-1, 3)), features=blobs)
    cluster_layer(layer, n_clusters=3)
    assert same_partition(layer.features["scap"], groups)
    np.testing.assert_allclose(layer.vertex_colors if kind == "surface" else layer.edge_color, expected_colors(layer))
    assert kind != "shapes" or not layer.face_color[:, 3].any()


def test_unsorted_tracks_keep_their_rows_over_two_runs(blobs, grid, groups, same_partition):
    data = np.column_stack([groups, np.arange(120), grid])
    shuffled = np.random.default_rng(0).permutation(120)
    layer = Tracks(data[shuffled], features=blobs.iloc[shuffled])
    for _ in range(2):
        cluster_layer(layer, n_clusters=3)
        np.testing.assert_array_equal(layer.features["a"], blobs["a"])
        assert same_partition(layer.features["scap"], layer.data[:, 0])
    np.testing.assert_allclose(layer.track_colors, expected_colors(layer))


def test_several_layers_share_clusters_and_colours(points, labels):
    points.features = points.features.assign(kind=["left"] * 3 + [None] * 117, only_here=1.0)
    result = cluster_layer([points, Points(), labels], labels="kind", n_clusters=3)
    assert len(result.labels) == 240
    assert list(points.features["scap"]) == list(labels.features["scap"])
    assert labels.features["scap"][0] == "left"
    np.testing.assert_allclose(labels.get_color(1), points.face_color[0])


def test_layers_with_no_common_measurement_are_refused(points, grid):
    with pytest.raises(ValueError, match="no measurement in common"):
        cluster_layer([points, Points(grid, features={"other": grid[:, 0]})])


@pytest.mark.parametrize(
    ("transform", "axis"),
    [({"scale": (1, 1e-3)}, 0), ({"scale": (1e-3, 1)}, 1), ({"affine": np.diag([1e-3, 1, 1])}, 1)],
)
def test_coordinates_are_in_world_units(transform, axis, same_partition):
    rng = np.random.default_rng(0)
    corners = rng.integers(0, 2, size=(160, 2))
    layer = Points(30 * corners + rng.normal(size=(160, 2)), **transform)
    cluster_layer(layer, n_clusters=2)
    assert same_partition(layer.features["scap"], corners[:, axis])


def test_features_and_coordinates_count_together(same_partition):
    rng = np.random.default_rng(0)
    side, bright = rng.integers(0, 2, size=(2, 200))
    places = 5000 * side[:, None] + 100 * rng.normal(size=(200, 2))
    layer = Points(places, features={"brightness": 1e-3 * (bright + 0.02 * rng.normal(size=200))})
    cluster_layer(layer, coordinates=True, n_clusters=4)
    assert same_partition(layer.features["scap"], 2 * side + bright)


def test_time_is_not_a_coordinate(blobs, groups, same_partition):
    layer = Points(np.column_stack([1000 * (np.arange(120) % 4), blobs[["a", "b"]]]))
    cluster_layer(layer, time_lapse=True, n_clusters=3)
    assert same_partition(layer.features["scap"], groups)


def test_coordinates_of_2d_and_3d_layers_are_not_mixed(points):
    with pytest.raises(ValueError, match="2 and 3 axes"):
        cluster_layer([points, Points(np.eye(3))], features=[], coordinates=True)


def test_standardising_keeps_a_large_unit_from_drowning_the_rest(points, blobs, groups, same_partition):
    points.features = blobs.assign(noise=np.random.default_rng(0).normal(0, 1e6, 120))
    cluster_layer(points, n_clusters=3)
    assert same_partition(points.features["scap"], groups)
    cluster_layer(points, n_clusters=3, standardize=False)
    assert not same_partition(points.features["scap"], groups)


def test_standardising_compresses_long_tailed_amounts_in_any_unit_and_nothing_else():
    tailed = np.random.default_rng(0).lognormal(size=200)
    table = pd.DataFrame({"tailed": tailed, "in nm": 1e9 * tailed, "signed": tailed - 1, "capped": 99 - tailed})
    matrix = build_matrix([table], list(table), None, True, {})[0]
    compressed = zscore(np.sqrt(tailed))
    np.testing.assert_allclose(matrix.T, [compressed, compressed, zscore(tailed), -zscore(tailed)], atol=1e-9)


def test_known_labels_spread_and_the_rest_is_new(points, blobs):
    kind = pd.Series({0: "round", 1: "round", 2: "round", 50: "long", 51: "long", 52: "long"}).reindex(range(120))
    points.features = blobs.assign(kind=kind)
    cluster_layer(points, ["a", "b", "c"], "kind", n_clusters=3)
    assert list(points.features["scap"]) == ["round"] * 50 + ["long"] * 40 + ["new_0"] * 30
    pd.testing.assert_series_equal(points.features["kind"], kind, check_names=False)


def test_an_assignment_outranks_the_column(points, blobs):
    points.features = blobs.assign(kind=["x"] * 3 + [""] * 117, scap_label=["y"] + [""] * 119)
    cluster_layer(points, labels="kind")
    assert list(points.features["scap"][:3]) == ["y", "x", "x"]


def test_classes_and_unchanged_clusters_keep_their_colours(points, blobs):
    points.features = blobs.assign(kind=[""] * 117 + ["z"] * 3)
    cluster_layer(points, labels="kind", n_clusters=3)
    before = points.face_color.copy()
    points.features = points.features.assign(kind=[""] * 50 + ["first"] * 3 + [""] * 64 + ["z"] * 3)
    cluster_layer(points, labels="kind", n_clusters=3)
    assert list(points.features["scap"].cat.categories) == ["first", "z", "new_0"]
    np.testing.assert_array_equal(points.face_color, before)


def test_a_colour_chosen_in_the_metadata_is_used(points, blobs):
    points.features = blobs.assign(scap_label=["z"] * 3 + [""] * 117)
    cluster_layer(points)
    points.metadata["scap_colors"]["z"] = "red"
    cluster_layer(points)
    assert list(points.face_color[0]) == [1, 0, 0, 1]


def test_a_new_point_inherits_no_class_and_keeps_the_users_defaults(points, blobs):
    points.features = blobs.assign(scap_label=["z"] * 120)
    points.feature_defaults = {"a": 7.0, "b": 8.0, "c": 9.0, "scap_label": ""}
    cluster_layer(points)
    points.add([1, 1])
    assert points.features["a"].iloc[-1] == 7
    points.selected_data = {0}
    points.add([2, 2])
    assert list(points.features["scap_label"][-2:]) == ["", ""]
    assert points.features["scap"][-2:].isna().all()


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"features": ["a", "size"]}, ValueError, "`features` names 'size'.*'spots'.*'a', 'b', 'c'"),
        ({"labels": "kind"}, ValueError, "`labels` names 'kind'.*'a', 'b', 'c'"),
        ({"labels": "scap"}, ValueError, "`labels`.*overwrite"),
        ({"labels": ["x"] * 120}, TypeError, "`labels`.*name of a feature column"),
        ({"features": [], "coordinates": False}, ValueError, "nothing to cluster by"),
        ({"metric": "precomputed"}, ValueError, "`metric`.*euclidean"),
        ({"metric": "euclidian"}, ValueError, "`metric`.*'euclidean'"),
        ({"n_cluster": 3}, TypeError, "Did you mean `n_clusters`"),
        ({"n_clusters": 0}, ValueError, "`n_clusters`"),
        ({"temperature": -1}, ValueError, "`temperature`"),
        ({"penalty": np.nan}, ValueError, "`penalty`"),
        ({"intensity_image": "dna"}, TypeError, "`intensity_image`"),
        ({"progress": lambda *_: False}, Cancelled, "cancelled"),
    ],
)
def test_a_refused_call_leaves_the_layer_as_it_was(arguments, error, words, points, blobs):
    with pytest.raises(error, match=words):
        cluster_layer(points, **arguments)
    pd.testing.assert_frame_equal(points.features, blobs)
    assert (points.face_color == 1).all() and not points.metadata


@pytest.mark.parametrize("layer", [Image(np.zeros((4, 4))), "spots", None])
def test_what_has_no_table_is_refused(layer):
    with pytest.raises(TypeError, match=r"`layer`.*Points, Labels"):
        cluster_layer(layer)


@pytest.mark.parametrize("layer", [Points(), Shapes(), Labels(np.zeros((8, 8), dtype=int))])
def test_an_empty_layer_is_refused(layer):
    with pytest.raises(ValueError, match="no objects"):
        cluster_layer(layer)
    assert layer.features.empty


def test_progress_rises_through_measuring_and_clustering(draw):
    reports = []
    cluster_layer(Labels(draw()), ["area"], progress=lambda *report: reports.append(report))
    fractions, messages = zip(*reports, strict=True)
    assert "measuring the objects" in messages
    assert list(fractions) == sorted(fractions) and fractions[-1] == pytest.approx(1)


def test_the_signature_and_docstring_spell_out_the_schema():
    for spec in Params.schema():
        assert inspect.signature(cluster_layer).parameters[spec.name].default == spec.default
        assert spec.help in cluster_layer.__doc__


@pytest.mark.parametrize(
    ("names", "asked"), [(["A1 DNA", "A1 GFP"], "GFP"), (["A1 DNA", "A1 GFP"], "A1 GFP"), (["GFP"], "GFP")]
)
def test_a_feature_is_found_by_its_channel(draw, stain, groups, same_partition, names, asked):
    images = [Image(stain(groups[::-1] if "GFP" in name else groups), name=name) for name in names]
    layer = Labels(draw(sizes=np.zeros(120, int)))
    assert same_partition(cluster_layer(layer, [asked], intensity_image=images, n_clusters=3).labels, groups[::-1])


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_stack_of_separate_images_is_pointed_out_and_a_volume_is_not(draw):
    separate = np.stack([draw(np.random.default_rng(seed).permutation(120) + 1) for seed in range(3)])
    with pytest.warns(UserWarning, match="stack of separate images"):
        cluster_layer(Labels(separate), ["area"])
    assert len(cluster_layer(Labels(separate), ["area"], time_lapse=True).labels) == 360
    assert len(cluster_layer(Labels(np.stack([draw()] * 3)), ["area"]).labels) == 120
