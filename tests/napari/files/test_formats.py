"""A file is what its extension says, and the next tool can read it."""

from pathlib import Path

import anndata
import numpy as np
import openpyxl
import pandas as pd
import pytest
import tifffile
from napari.layers import Image, Labels

from scap_napari import cluster_layer, count_classes, export_classes, export_table, load_table

pytestmark = pytest.mark.integration

NAMES = np.array(["=1+1", "#REF!", "größer/β"])
DATA = Path(__file__).parent / "data"


@pytest.fixture
def pair(draw, stain, groups):
    """Two wells. The second has its channels in another order, and lacks a class."""
    sizes = groups, np.minimum(groups, 1)
    layers = [Labels(draw(sizes=one), name=name, scale=(2, 3)) for one, name in zip(sizes, "AB", strict=True)]
    layers[0].features = {"label": range(1, 121), "scap_label": np.where(np.arange(120) % 10, "", NAMES[groups])}
    images = [[Image(stain(one), name="DNA"), Image(-stain(one), name="X")] for one in sizes]
    with pytest.warns(UserWarning, match="the same for every object"):  # All are squares.
        cluster_layer(layers, intensity_image=[images[0], images[1][::-1]], discover=False)
    return layers


def test_counts_have_a_zero_for_an_absent_class(pair):
    assert count_classes(pair)[list(NAMES)].T.to_dict("list") == {"A": [50, 40, 30], "B": [50, 70, 0]}
    assert count_classes(pair[1]).loc["B", NAMES[2]] == 0


def test_h5ad_has_measurements_positions_and_colours(pair, grid, groups, tmp_path):
    export_table(pair, tmp_path / "cells.H5AD")
    cells = anndata.read_h5ad(tmp_path / "cells.H5AD")
    assert {"area", "DNA", "X", "X (ring mean)"} <= set(cells.var_names) and "label" not in cells.var_names
    assert (cells[:, "DNA"].X > 0).all() and (cells[:, "X"].X < 0).all()
    assert np.allclose(cells.obsm["spatial"], np.tile(grid[:, ::-1] * [3, 2], (2, 1)))
    assert list(cells.obs["scap_layer"]) == ["A"] * 120 + ["B"] * 120 and list(cells.obs["scap"][:120]) == list(
        NAMES[groups]
    )
    assert (
        dict(zip(cells.obs["scap"].cat.categories, cells.uns["scap_colors"], strict=True))
        == pair[0].metadata["scap_colors"]
    )


def test_a_workbook_holds_names_as_text(pair, tmp_path):
    export_table(pair, tmp_path / "cells.xlsx")
    columns = {cells[0].value: cells[1:] for cells in openpyxl.load_workbook(tmp_path / "cells.xlsx").active.columns}
    assert {(cell.value, cell.data_type) for cell in columns["scap"]} == {(name, "s") for name in NAMES}
    assert all(cell.value < 0 for cell in columns["X"])


def test_a_csv_has_plain_headings_only_on_request(pair, tmp_path):
    export_table(pair, tmp_path / "numbered.csv")
    export_table(pair, tmp_path / "plain.tsv", plain=True)
    assert pd.read_csv(tmp_path / "numbered.csv")["intensity_mean-1"].equals(
        pd.read_csv(tmp_path / "plain.tsv", sep="\t")["X"]
    )


@pytest.mark.filterwarnings("error::UserWarning", "ignore:.*taken as known labels")
@pytest.mark.parametrize("name", ["t.xlsx", "t.h5ad", "t.csv"])
@pytest.mark.parametrize("count", [1, 2])
def test_every_format_loads_back_with_its_colours(pair, tmp_path, name, count):
    pair[0].metadata["scap_colors"][NAMES[0]] = pair[1].metadata["scap_colors"][NAMES[0]] = "#123456"
    export_table(pair[:count], tmp_path / name, plain=True)
    again = [Labels(one.data, name=one.name, scale=one.scale) for one in pair[:count]]
    load_table(again, tmp_path / name)
    assert count_classes(again).equals(count_classes(pair[:count]))
    assert set(again[0].features) == set(pair[0].features) and again[0].metadata["scap_colors"][NAMES[0]] == "#123456"
    assert list(again[0].features["scap_label"]) == list(pair[0].features["scap_label"])
    assert np.allclose(again[0].features["intensity_mean-1"], pair[0].features["intensity_mean-1"])


def test_points_and_a_time_lapse_have_places_in_space(points, grid, draw, tmp_path):
    movie = Labels(np.stack([draw(), draw()]), axis_labels=("t", "y", "x"))
    for layer, frames in ((points, 1), (movie, 2)):
        cluster_layer(layer)
        export_table(layer, tmp_path / "t.h5ad")
        assert np.allclose(anndata.read_h5ad(tmp_path / "t.h5ad").obsm["spatial"], np.tile(grid[:, ::-1], (frames, 1)))


@pytest.mark.parametrize("name", ["labels_format_2.xlsx", "labels_format_2.h5ad"])
def test_stored_files_still_load(name):
    layer = Labels(np.kron([[1, 0, 2, 0, 3, 0, 4]], np.ones((3, 3), int)))
    load_table(layer, DATA / name)
    assert list(layer.features["scap"]) == ["dim", "dim", "bright", "bright"]
    assert list(layer.features["intensity_mean"]) == [1, 2, 30, 40]


def test_a_format_that_cannot_be_written_is_refused(pair, tmp_path):
    for export, name in ((export_table, "t.xls"), (export_table, "t.csv.gz"), (export_classes, "t.png")):
        with pytest.raises(ValueError, match="cannot be saved as"):
            export(pair, tmp_path / name)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(("path", "pattern"), [("c.tif", "c_{}.tif"), ("out", "out/{}.classes.tif")])
def test_several_layers_get_an_image_each_with_the_same_numbers(pair, grid, tmp_path, path, pattern):
    export_classes(pair, tmp_path / path)
    for layer in pair:
        numbers = tifffile.imread(tmp_path / pattern.format(layer.name))[tuple(grid.astype(int).T)]
        assert list(numbers) == list(layer.features["scap_id"])
    pair[1].name = "a"
    with pytest.raises(ValueError, match="share a file"):
        export_classes(pair, tmp_path / path)
