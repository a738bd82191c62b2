"""A teaching goes through a folder of files."""

import os
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import tifffile
from napari.layers import Image, Labels

from scap_core import Cancelled
from scap_napari import apply_teaching, cluster_layer, save_teaching
from scap_napari._plate import apply
from scap_napari._plate.wells import find_wells

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
KINDS = np.array(["s", "=m", "l"])
CHANNELS = ["DNA", "GFP"]


@pytest.fixture
def wells(groups):
    return {"A1": groups, "A2": groups[::-1], "A10": np.minimum(groups, 1)}


@pytest.fixture
def stack(stain):
    return lambda sizes: np.stack([stain(sizes), stain(sizes) ** 2 / 300]).astype("f4")


@pytest.fixture
def plate(tmp_path, draw, stack, groups, wells):
    """The arguments of `apply_teaching`."""
    named = np.where(np.arange(120) % 10 == 0, KINDS[groups], "")
    layer = Labels(draw(), features={"label": range(1, 121), "scap_label": named}, scale=(0.5, 0.5))
    images = [Image(plane, name=name, scale=(0.5, 0.5)) for plane, name in zip(stack(groups), CHANNELS, strict=True)]
    with pytest.warns(UserWarning, match="the same for every object"):  # All are squares.
        cluster_layer(layer, intensity_image=images, discover=False)
        save_teaching(layer, tmp_path / "t.json")
    for name, sizes in wells.items():
        tifffile.imwrite(tmp_path / f"{name}_mask.tif", draw(sizes=sizes))
        tifffile.imwrite(tmp_path / f"{name}_stain.tif", stack(sizes))
    patterns = {"masks": str(tmp_path / "*_mask.tif"), "images": str(tmp_path / "*.tif")}
    return {"teaching": tmp_path / "t.json", **patterns, "output": tmp_path / "out", "channels": CHANNELS}


def read(plate, name):
    return pd.read_csv(plate["output"] / f"{name}.csv")


def test_each_well_gets_what_a_layer_would(plate, wells, draw, stack):
    counts = apply_teaching(**plate)
    assert counts.loc["A10_mask"].to_dict() == {"s": 50, "=m": 70, "l": 0} and len(counts) == 3
    assert read(plate, "counts").set_index("image").rename(columns={"'=m": "=m"}).equals(counts)
    assert read(plate, "problems").empty
    layer = Labels(draw(sizes=wells["A2"]), scale=(0.5, 0.5))
    images = [Image(plane, name=name) for plane, name in zip(stack(wells["A2"]), CHANNELS, strict=True)]
    cluster_layer(layer, teaching=plate["teaching"], intensity_image=images)
    objects = read(plate, "objects").query("image == 'A2_mask'")
    assert list(objects["scap"].str.lstrip("'")) == list(layer.features["scap"]) == list(KINDS[wells["A2"]])
    ours = layer.features[["label", "area", "intensity_mean-1", "scap_confidence"]]
    assert np.allclose(objects[["label", "area", "GFP", "scap_confidence"]], ours)
    assert objects[["x", "y"]].iloc[1].tolist() == [7.5, 2.5]


def test_channels_are_known_by_the_names_in_the_files_or_of_the_files(plate, wells, stack, tmp_path):
    for path in tmp_path.glob("*_stain.tif"):
        path.unlink()
    ome, imagej = {"axes": "CYX", "Channel": {"Name": ["GFP", "DNA"]}}, {"axes": "CYX", "Labels": ["GFP", "DNA"]}
    tifffile.imwrite(tmp_path / "A1.tif", stack(wells["A1"])[::-1], ome=True, metadata=ome)
    tifffile.imwrite(tmp_path / "A2.tif", stack(wells["A2"])[::-1], imagej=True, metadata=imagej)
    for plane, name in zip(stack(wells["A10"]), CHANNELS, strict=True):
        tifffile.imwrite(tmp_path / f"A10_{name}.tif", plane)
    for channels in (None, CHANNELS):
        apply_teaching(**plate | {"channels": channels})
        for name, rows in read(plate, "objects").groupby("image"):
            assert list(rows["scap"].str.lstrip("'")) == list(KINDS[wells[name.removesuffix("_mask")]])


@pytest.mark.parametrize("spoil", ["missing", "cut short", "another size", "one channel", "mask of fractions"])
def test_a_file_that_fails_is_reported_and_the_rest_go_on(plate, tmp_path, spoil):
    path = tmp_path / "A1_stain.tif"
    image, raw = tifffile.imread(path), path.read_bytes()
    path.unlink()
    if spoil == "cut short":
        path.write_bytes(raw[:300])
    elif spoil != "missing":
        tifffile.imwrite(path, {"another size": image[:, 1:], "one channel": image[0]}.get(spoil, image))
    if spoil == "mask of fractions":
        tifffile.imwrite(tmp_path / "A1_mask.tif", image[0])
    with pytest.warns(UserWarning, match="1 image failed: 'A1_mask'"):
        counts = apply_teaching(**plate)
    assert counts["l"].to_dict() == {"A10_mask": 0, "A2_mask": 30}
    assert read(plate, "problems")[["image", "outcome"]].to_numpy().tolist() == [["A1_mask", "failed"]]


def test_an_empty_well_counts_zero_and_an_unlike_one_is_named_every_time(plate, tmp_path):
    tifffile.imwrite(tmp_path / "A10_mask.tif", np.zeros((100, 120), "u2"))
    tifffile.imwrite(tmp_path / "A2_stain.tif", 3 * tifffile.imread(tmp_path / "A2_stain.tif"))
    for _ in range(2):
        with pytest.warns(UserWarning, match="1 image did not fit the teaching: 'A2_mask'.*unlike the teaching"):
            assert apply_teaching(**plate).sum(axis=1).to_dict() == {"A10_mask": 0, "A1_mask": 120, "A2_mask": 120}


def test_it_goes_on_where_it_stopped_and_redoes_what_changed(plate, tmp_path, monkeypatch):
    seen, measure = [], apply.measure
    monkeypatch.setattr(apply, "measure", lambda *arguments: seen.append(1) or measure(*arguments))
    with pytest.raises(Cancelled):
        apply_teaching(**plate, progress=lambda _, message: "image 3 of 3" not in message)
    assert len(seen) == 2 and not (plate["output"] / "objects.csv").exists()
    apply_teaching(**plate)
    assert len(seen) == 3 and len(resumed := read(plate, "objects")) == 360
    os.utime(tmp_path / "A2_stain.tif", (1, 1))
    apply_teaching(**plate)
    assert len(seen) == 4 and read(plate, "objects").equals(resumed)
    plate["teaching"].write_text(plate["teaching"].read_text().replace('"s"', '"tiny"'))
    assert apply_teaching(**plate)["tiny"].sum() == 150 and len(seen) == 7


@pytest.mark.integration
def test_memory_does_not_grow_with_the_plate(plate, tmp_path):
    def peak(count):
        masks = [tmp_path / f"copy{count}_{n}.tif" for n in range(count)]
        for mask in masks:
            mask.write_bytes((tmp_path / "A1_mask.tif").read_bytes())
        tracemalloc.start()
        apply_teaching(**plate | {"masks": masks, "images": [tmp_path / "A1_stain.tif"] * count}, progress=False)
        return tracemalloc.get_traced_memory()[1], tracemalloc.stop()

    assert peak(10)[0] < 1.5 * peak(2)[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"masks": "nowhere/*.tif"}, "`masks` finds no file"),
        ({"masks": ["a.tif", "b.tif"], "images": ["c.tif"]}, "`masks` has 2 files, and `images` 1"),
        ({"masks": ["a.tif", "a.tif"], "images": ["c.tif", "d.tif"]}, "'a' twice"),
        ({"channels": ["DNA"]}, "None of the images.*`channels` has 1 name"),
    ],
)
def test_arguments_that_cannot_hold_are_named(plate, change, message):
    with pytest.raises(ValueError, match=message):
        apply_teaching(**plate | change)
    assert not (plate["output"] / "objects.csv").exists()


@pytest.mark.parametrize(
    ("mask", "image", "keys"),
    [
        ("masks/{}_cp_masks.png", "raw/{}.tif", ["A1", "A10", "B1"]),
        ("{}/seg.tif", "{}/img.tif", ["donor one", "donor two", "other"]),
        ("mask{}.tif", "IMG{}.TIF", ["1", "2", "12"]),
        ("p1_{}_m.tif", "p1_{}_i.tif", ["w1_s2", "w2_s1", "w3_s3"]),
    ],
)
def test_patterns_pair_by_name_though_an_image_is_missing(tmp_path, mask, image, keys):
    for name in [*map(mask.format, keys), *map(image.format, keys[1:])]:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    found = {well.mask: well.images for well in find_wells(tmp_path / mask.format("*"), tmp_path / image.format("*"))}
    assert found == {tmp_path / mask.format(key): [tmp_path / image.format(key)] * (key != keys[0]) for key in keys}
