"""Channels are matched by name, in teachings and between layers."""

import numpy as np
import pandas as pd
import pytest
from napari.layers import Image, Labels

from scap_napari import cluster_layer, export_table, load_table, save_teaching
from scap_napari._measure.channel_names import pair_channels, shown_channels

pytestmark = pytest.mark.filterwarnings("error:.*channel", "ignore:Left out of the clustering")
KINDS = np.tile(["green", "red"], 60)


@pytest.fixture
def stains(draw):
    """An Image layer per name. The odd ids shine in one that is named after GFP, and the even ids in any other."""

    def stains(*names):
        noise = np.random.default_rng(len(names[0])).normal(0, 5, (len(names), 100, 120))
        bright = [draw(20 + 180 * ((KINDS == "green") == ("gfp" in name.lower()))) for name in names]
        return [Image(data, name=name) for data, name in zip(bright + noise, names, strict=True)]

    return stains


@pytest.fixture
def teaching(draw, stains, tmp_path):
    layer = Labels(draw(), features={"label": range(1, 121), "scap_label": KINDS})
    cluster_layer(layer, intensity_image=stains("A01 GFP", "A01 RFP"))
    save_teaching(layer, tmp_path / "t.json")
    return tmp_path / "t.json"


@pytest.mark.parametrize(
    ("wanted", "found", "order", "certain"),
    [
        (("GFP", "RFP"), ("rfp [1]", "gfp [1]"), [1, 0], True),
        (("A01_GFP.tif", "A01_RFP.tif"), ("B12-RFP", "B12-GFP"), [1, 0], True),
        (("A1ch1", "A1ch2"), ("B2ch2", "B2ch1"), [1, 0], True),
        (("CD3", "CD45"), ("CD45RA", "CD45", "CD3"), [2, 1], True),
        (("well", "well [1]"), ("well [1]", "well"), [1, 0], True),
        (("Image", "Image [1]"), ("Image [1]", "Image [2]"), [0, 1], True),
        (("", ""), ("stack", "stack"), [0, 1], True),
        (("nuclei A01",), ("nuclei B02",), [0], True),
        (("plate1_DAPI_001",), ("plate2_DAPI_017.tif",), [0], True),
        (("A01 CD3", "A01 CD8"), ("B02 CD8", "B02 DAPI", "B02 CD3"), [2, 0], True),
        (("CD 3", "CD-8"), ("cd8", "cd3"), [1, 0], True),
        (("A01 GFP",), ("B02 RFP",), [0], False),
        (("plate1_GFP.tif",), ("plate1_RFP.tif",), [0], False),
        (("CD3",), ("CD8",), [0], False),
        (("Cy3", "Cy5"), ("CD5", "CD3"), [0, 1], False),
        (("DAPI", "GFP"), ("GFP", "Hoechst"), [1, 0], False),
        (("ch1 GFP", "ch2 RFP"), ("ch1 RFP", "ch2 GFP"), [0, 1], False),
        (("GFP", "RFP"), ("", ""), [0, 1], False),
        (("GFP", "RFP"), ("RFP",), [0], False),
    ],
)
def test_names_pair_channels_or_leave_doubt(wanted, found, order, certain):
    assert pair_channels(wanted, found, {}) == (order, certain)


def test_titles_drop_the_well_and_stay_distinct():
    assert shown_channels(("A01 GFP", "A01_RFP")) == ["GFP", "RFP"]
    assert shown_channels(("stack", "stack")) == ["channel 0", "channel 1"]


@pytest.mark.parametrize("names", [("B02 RFP", "B02 GFP"), ("DAPI", "rfp", "gfp")])
@pytest.mark.integration
def test_a_teaching_finds_its_channels_and_the_columns_keep_the_layers_order(names, teaching, draw, stains):
    layer = Labels(draw())
    cluster_layer(layer, teaching=teaching, intensity_image=stains(*names))
    assert list(layer.features["scap"]) == list(KINDS)
    assert layer.features["intensity_mean-0"][0] < 50 < layer.features[f"intensity_mean-{len(names) - 1}"][0]


def test_a_stack_names_its_channels_in_its_metadata(teaching, draw, stains):
    stack = Image(np.stack([one.data for one in stains("RFP", "GFP")]), metadata={"channel_names": ["RFP", "GFP"]})
    layer = Labels(draw())
    cluster_layer(layer, teaching=teaching, intensity_image=stack)
    assert list(layer.features["scap"]) == list(KINDS)


def test_other_names_are_paired_in_order_with_a_warning_until_they_are_renamed(teaching, draw, stains):
    layer, images = Labels(draw()), stains("mCherry", "EGFP")
    with pytest.warns(UserWarning, match="'mCherry', 'EGFP'.*paired in their order"):
        cluster_layer(layer, teaching=teaching, intensity_image=images)
    images[0].name, images[1].name = "RFP", "GFP"
    cluster_layer(layer, teaching=teaching)
    assert list(layer.features["scap"]) == list(KINDS)


def test_layers_share_the_numbers_of_the_first_ones_channels(draw, stains):
    first, second = Labels(draw(), features={"label": [1, 2], "scap_label": KINDS[:2]}), Labels(draw())
    images = [stains("GFP", "RFP"), stains("RFP", "DAPI", "GFP")]
    cluster_layer([first, second], ["intensity_mean-0"], intensity_image=images, discover=False)
    assert list(second.features["scap"]) == list(KINDS)


@pytest.mark.integration
def test_an_export_keeps_the_channels_names(teaching, draw, stains, tmp_path):
    layer, again = Labels(draw()), Labels(draw())
    cluster_layer(layer, intensity_image=stains("RFP", "GFP"))
    export_table(layer, tmp_path / "well.csv")
    load_table(again, tmp_path / "well.csv")
    cluster_layer(again, teaching=teaching)
    assert list(again.features["scap"]) == list(KINDS)
    pd.read_csv(tmp_path / "well.csv").drop(columns="scap_about").to_csv(tmp_path / "format_1.csv", index=False)
    load_table(again, tmp_path / "format_1.csv")
    with pytest.warns(UserWarning, match="2 channels without names"):
        cluster_layer(again, teaching=teaching)


def test_in_a_file_of_several_layers_a_column_holds_one_channel(draw, stains, tmp_path):
    layers = [Labels(draw(), name=name) for name in "ab"]
    cluster_layer(layers, intensity_image=[stains("GFP", "RFP"), stains("RFP", "GFP")])
    export_table(layers, tmp_path / "both.csv")
    assert list(pd.read_csv(tmp_path / "both.csv")["intensity_mean-0"] > 100) == [True, False] * 120


def test_an_image_beside_a_table_is_measured_and_never_over_its_columns(labels, blobs, stains):
    labels.features = labels.features.assign(intensity_max=blobs["a"])
    with pytest.warns(UserWarning, match="has its own 'intensity_max'"):
        cluster_layer(labels, intensity_image=stains("GFP"))
    np.testing.assert_allclose(labels.features["intensity_mean"], np.where(KINDS == "green", 200, 20), atol=10)
    assert list(labels.features["intensity_max"]) == list(labels.features["a"]) == list(blobs["a"])


def test_an_image_beside_points_is_pointed_out(points, stains):
    with pytest.warns(UserWarning, match="`intensity_image` was not used for the layer 'spots'"):
        cluster_layer(points, intensity_image=stains("GFP"))


@pytest.mark.parametrize("values", [[True], [255], [1, 2, 3]])
def test_a_mask_is_explained(values, draw):
    with pytest.warns(UserWarning, match=f"120 separate regions share {len(values)} id"):
        cluster_layer(Labels(draw(np.resize(values, 120), np.asarray(values).dtype)))
