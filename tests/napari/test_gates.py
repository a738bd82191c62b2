"""Gates name classes with no click."""

import json

import numpy as np
import pytest
import tifffile
from napari.layers import Image, Labels, Points

from scap_napari import apply_teaching, cluster_layer, count_classes, save_teaching

GATES = {"T": "CD3+ E-cadherin-", "epithelium": "cd3\u2212, E-cadherin +", "both": ["CD3+E-cadherin"]}
KINDS = np.array(list(GATES))


@pytest.fixture
def field(draw):
    def field(kinds, seed=0):
        rng, pixels = np.random.default_rng(seed), draw(sizes=np.ones(120, int))
        levels = {"CD3": np.where(kinds != 1, 200, 20), "E-cadherin": np.where(kinds != 0, 300, 30)}
        stains = {name: np.r_[0, one * rng.lognormal(0, 0.15, 120)][pixels] for name, one in levels.items()}
        return Labels(pixels), [Image(stain, name=name) for name, stain in stains.items()]

    return field


def test_gates_name_every_class_and_assignments_outrank_them(field, groups):
    layer, images = field(groups)
    cluster_layer(layer, ["CD3"], intensity_image=images, markers=GATES)
    assert list(layer.features["scap"]) == list(KINDS[groups])
    layer.features = layer.features.assign(scap_label=["both"] + [""] * 119)
    cluster_layer(layer, markers=GATES)
    assert list(layer.features["scap"]) == ["both", *KINDS[groups[1:]]]


def test_columns_can_be_gated_and_what_fits_no_gate_is_new(blobs, grid):
    layer = Points(grid, features=blobs.mask(np.eye(120, 3, dtype=bool)))
    with pytest.warns(UserWarning, match="3 values missing"):
        cluster_layer(layer, markers={"x": "a+ b-", "y": "b+ a-", "absent": "a+ b+"})
    assert count_classes(layer).iloc[0].to_dict() == {"x": 40, "y": 30, "absent": 0, "new_0": 50}


def test_a_teaching_keeps_gates_thresholds_and_names(field, groups, tmp_path):
    layer, images = field(groups)
    layer.features = {"label": range(1, 121), "scap_label": [""] * 115 + ["odd"] * 5}
    cluster_layer(layer, intensity_image=images, markers={name: GATES[name] for name in KINDS[:2]})
    save_teaching(layer, path := tmp_path / "t.json")
    assert list(json.loads(path.read_bytes())["markers"]) == ["T", "epithelium"]
    for kinds in (groups[::-1], np.zeros(120, int)):  # In the second, no threshold could be found.
        (other, stains), expected = field(kinds, 1), np.array(["T", "epithelium", "odd"])[kinds]
        cluster_layer([other, field(groups)[0]], teaching=path, intensity_image=[stains, images])
        assert list(other.features["scap"]) == list(expected)
    tifffile.imwrite(tmp_path / "m.tif", other.data)
    tifffile.imwrite(tmp_path / "i.tif", np.stack([one.data for one in stains]))
    counts = apply_teaching(path, [tmp_path / "m.tif"], [tmp_path / "i.tif"], tmp_path, ["CD3", "E-cadherin"])
    assert counts.iloc[0].to_dict() == {"T": 120, "epithelium": 0, "odd": 0}


@pytest.mark.parametrize(
    ("markers", "message"),
    [
        ("CD3+", "`markers` is of type str"),
        ({"T": "CD4+"}, "'T' names 'CD4'.*'CD3', 'E-cadherin'"),
        ({"T": ""}, "'T' names ''"),
        ({"T": "CD3+ CD3-"}, "both signs"),
        ({"T": "CD3+", "U": "cd3"}, "the same gate"),
        ({"T": "area+"}, "one value"),
    ],
)
def test_a_gate_that_cannot_hold_is_named(field, groups, markers, message):
    layer, images = field(groups)
    with pytest.raises((ValueError, TypeError), match=message):
        cluster_layer(layer, intensity_image=images, markers=markers)
    assert layer.features.empty


def test_the_panel_shows_thresholds_and_renames_a_gate(user, field, groups):
    layer, images = field(groups)
    user.add(*images, layer)
    user.inputs.gates.setPlainText(text := "T: CD3+ E-cadherin-\nepithelium: CD3- E-cadherin+\nboth: CD3+ E-cadherin+")
    user.run()
    assert (
        user.legend() == {"T": (50, 0), "epithelium": (40, 0), "both": (30, 0)} and user.widget.histograms.isVisible()
    )
    shown = {
        axes.get_xlabel().split(":")[0]: axes.lines[0].get_xdata()[0] for axes in user.widget.histograms.figure.axes
    }
    assert 35 < shown["CD3"] < 130 and 50 < shown["E-cadherin"] < 200
    user.teaching.legend.choose("T")
    user.type(user.teaching.name, "T cell")
    user.press(user.teaching.name_button)
    user.run()
    assert user.legend() == {"T cell": (50, 0), "epithelium": (40, 0), "both": (30, 0)}
    user.press(user.teaching.undo_button)
    assert user.inputs.gates.toPlainText() == text
    user.inputs.gates.setPlainText("CD3+")
    user.run()
    assert "with a colon" in user.errors()[0]


@pytest.mark.parametrize("gain", [0.01, 100])
def test_thresholds_follow_the_brightness_of_an_image(field, groups, gain, tmp_path):
    def thresholds(factor):
        layer, images = field(groups)
        cluster_layer(layer, intensity_image=[Image(one.data * factor, name=one.name) for one in images], markers=GATES)
        save_teaching(layer, tmp_path / "t.json")
        stored = json.loads((tmp_path / "t.json").read_bytes())["thresholds"]
        return stored["cofactor"] * np.sinh(np.add(stored["negative"], stored["positive"]) / 2)

    assert np.allclose(thresholds(gain), gain * thresholds(1), rtol=1e-3)


@pytest.mark.parametrize("order", [1, -1])
def test_a_class_whose_channel_no_object_has_gets_no_objects(field, order):
    layer, images = field(np.arange(120) % 2)
    images.append(Image(images[0].data * 0 + np.random.default_rng(0).uniform(0, 4, (100, 120)), name="CD8"))
    gates = {"CD8 T": "CD3+ CD8+", "other T": "CD3+ CD8-", "rest": "CD3- CD8-"}
    cluster_layer(layer, intensity_image=images, markers=dict(list(gates.items())[::order]))
    assert count_classes(layer).iloc[0].to_dict() == {"CD8 T": 0, "other T": 60, "rest": 60}


def test_taught_thresholds_hold_for_fewer_gates(field, groups, tmp_path):
    layer, images = field(groups)
    cluster_layer(layer, intensity_image=images, markers=GATES)
    save_teaching(layer, path := tmp_path / "t.json")
    other, stains = field(np.zeros(120, int), 1)  # Its own threshold would cut through its one class.
    result = cluster_layer(other, teaching=path, intensity_image=stains, markers={"T": "CD3+"})
    assert result.cluster_names == ["T"] and "unclear_gate" not in [finding.kind for finding in result.findings]
