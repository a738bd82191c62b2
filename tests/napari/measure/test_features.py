"""What is measured, and in which images."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from napari.layers import Image, Labels
from scipy import ndimage
from skimage.measure import label, regionprops_table
from skimage.segmentation import expand_labels

from scap_napari._clustering.snapshot import Snapshot
from scap_napari._measure import intensities, regions, shapes
from scap_napari._measure.channels import own_images


def measured(layer, *images, **options):
    return Snapshot(layer, intensity=images, **options).measured_table().values


def ragged(shape):
    """Concave objects of all sizes, some in several pieces, some touching, some cut by the edge."""
    rng = np.random.default_rng(0)
    pixels = expand_labels(label(ndimage.gaussian_filter(rng.normal(size=shape), 1.2) > 0.17), 1)
    pixels[rng.random(shape) < 0.05] = 0
    return np.where(pixels > 0, pixels % 40 + 1, 0), rng.normal(100, 20, shape)


@pytest.mark.parametrize(("shape", "scale"), [((90, 110), (2, 2)), ((90, 110), (2, 1)), ((14, 40, 40), (2, 1, 1))])
def test_ragged_objects_get_scikit_images_values_in_any_tiling(shape, scale, monkeypatch):
    pixels, image = ragged(shape)
    whole = measured(Labels(pixels, scale=scale), image)
    names = [name for name in whole if name in shapes.SHAPE_2D + shapes.SHAPE_3D + intensities.INTENSITY]
    expected = pd.DataFrame(regionprops_table(pixels, image, properties=names, spacing=scale))
    pd.testing.assert_frame_equal(whole[names], expected, atol=1e-6)
    rings = np.where(pixels == 0, expand_labels(pixels, 3 * min(scale), spacing=scale), 0)
    np.testing.assert_allclose(whole["ring_mean"], ndimage.mean(image, rings, whole["label"]))
    monkeypatch.setattr(regions, "TILE", 400)
    pd.testing.assert_frame_equal(measured(Labels(da.from_array(pixels), scale=scale), da.from_array(image)), whole)


@pytest.mark.parametrize("n_axes", [2, 3])
def test_texture_tells_grain_from_patches_of_the_same_values(n_axes):
    at = np.indices((8,) * n_axes)
    image = np.concatenate([at.sum(axis=0) % 2, at[0] // 4, 0 * at[0]], axis=-1).astype(np.uint8) * 200
    table = measured(Labels(np.broadcast_to(np.repeat([1, 2, 3], 8), image.shape)), image)
    assert list(table["intensity_std"]) == [100, 100, 0]
    np.testing.assert_allclose(table["texture_contrast"], [200, 200 / np.sqrt(7 * n_axes), 0])
    np.testing.assert_allclose(table["texture_correlation"], [-1, 1 - 2 / (7 * n_axes), 1])


@pytest.mark.parametrize(
    "give",
    [
        lambda stack: list(stack),
        lambda stack: [stack],
        lambda stack: [Image(stack)],
        lambda stack: [np.moveaxis(stack, 0, -1)],
        lambda stack: [Image(np.moveaxis(stack[:3], 0, -1), rgb=True), *map(Image, stack[3:])],
    ],
    ids=["list", "first", "layer", "last", "mixed"],
)
def test_channels_may_come_in_any_arrangement(give, draw):
    stack = np.arange(5.0)[:, None, None] * np.ones((100, 120))
    table = measured(Labels(draw()), *give(stack))
    assert [table[f"{name}-{n}"][0] for name in ("intensity_mean", "ring_mean") for n in range(5)] == [*range(5)] * 2


def test_a_time_lapse_may_have_channels(draw):
    stack = np.arange(6.0).reshape(2, 3, 1, 1) * np.ones((100, 120))
    table = measured(Labels(np.stack([draw(), draw()])), stack, time_lapse=True)
    assert list(table.groupby("frame")["intensity_mean-2"].mean()) == [2, 5]


@pytest.mark.parametrize(
    ("place", "image_place"),
    [({"scale": (2, 3), "translate": (0.5, 1)}, {}), ({}, {"scale": (0.5, 1 / 3), "translate": (-0.25, -1 / 3)})],
)
def test_coarse_labels_are_measured_in_every_pixel_of_a_fine_image(place, image_place, draw):
    fine = draw().repeat(2, axis=0).repeat(3, axis=1)
    image = np.random.default_rng(0).normal(size=fine.shape)
    table = measured(Labels(draw(), **place), Image(image, **image_place))
    np.testing.assert_allclose(table["intensity_std"], ndimage.standard_deviation(image, fine, range(1, 121)))


def test_a_crop_is_measured_where_it_was_moved_to_but_a_forgotten_scale_is_refused(draw):
    image = Image(np.pad(draw(), ((30, 70), (40, 80))))
    assert list(measured(Labels(draw(), translate=(30, 40)), image)["intensity_mean"]) == list(range(1, 121))
    with pytest.raises(ValueError, match=r"`intensity_image`.*`scale`"):
        measured(Labels(draw()), image)


@pytest.mark.parametrize("clue", ["content", "name", "place"])
def test_images_that_are_out_of_order_find_their_segmentation(clue, draw):
    fields = [draw(), np.roll(draw(), (5, 5), axis=(0, 1)) if clue == "content" else draw()]
    options = [
        {"name": f"well B{n}"} if clue == "name" else {"translate": (0, 200 * n * (clue == "place"))} for n in (0, 1)
    ]
    images = [Image((field > 0) * 1.0, **option) for field, option in zip(fields, options, strict=True)]
    layers = [Labels(field, **option) for field, option in zip(fields, options, strict=True)]
    assert [own_images(layer, images + layers[::-1]) for layer in layers] == [images[:1], images[1:]]


def test_two_segmentations_share_one_image_and_a_mask_is_no_channel(draw, stain):
    image, mask, layers = Image(stain()), Image(draw()), [Labels(draw()), Labels(draw())]
    assert [own_images(layer, [image, mask, *layers]) for layer in layers] == [[image], [image]]
