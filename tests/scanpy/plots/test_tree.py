from itertools import pairwise

import anndata
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from matplotlib.colors import to_hex

from tests.scanpy.cells import three_levels, with_levels


@pytest.fixture
def named(adata, monkeypatch):
    return with_levels(monkeypatch, adata, three_levels, labels="known")


def rows(adata, **how):
    """Return the name, size and support in each row."""
    ax = sc.pl.scap_tree(adata, show=False, **how)
    names = [label.get_text() for label in ax.get_yticklabels()]
    numbers = [text.get_text() for text in ax.texts if text.get_verticalalignment() == "center"]
    return list(zip(names, map(int, numbers[: len(names)]), numbers[len(names) :], strict=True))


def supports(adata):
    adata.uns["scap"]["support"] = np.array([0.9, 0.3, 0.6])
    return "0.90", "0.30", "0.60"


def test_each_cluster_has_its_name_size_and_support(named):
    expected = list(zip(["B", "T", "new_0"], [60, 50, 40], supports(named), strict=True))
    assert rows(named) == expected


def test_the_levels_are_drawn_with_the_default_and_the_known_types_marked(named):
    ax = sc.pl.scap_tree(named, show=False)
    assert [label.get_text() for label in ax.get_xticklabels()][:3] == ["level 1", "level 2\n(default)", "level 3"]
    assert [label.get_fontweight() for label in ax.get_yticklabels()] == ["bold", "bold", "normal"]
    assert {"B | T: 110", "new_0: 40"} <= {text.get_text() for text in ax.texts}
    parts = ax.containers[0]
    assert np.allclose([part.get_width() / parts[-1].get_width() for part in parts], [2 / 3, 1 / 3, 1, 1])
    assert [to_hex(part.get_facecolor()) for part in parts[1:]] == named.uns["scap_colors"]


def test_it_follows_renaming_reordering_and_subsets(named):
    _, of_t, of_new = supports(named)
    renamed = named.obs["scap"].cat.rename_categories({"T": "new_0", "new_0": "NK"})
    named.obs["scap"] = renamed.cat.reorder_categories(["NK", "new_0", "B"])
    assert rows(named[70:]) == [("new_0", 40, of_t), ("NK", 40, of_new)]


def test_a_moved_cell_counts_where_it_is_now(named):
    named.obs.loc["cell9", "scap"] = "T"
    assert [row[:2] for row in rows(named)] == [("B", 59), ("T", 51), ("new_0", 40)]


def test_it_draws_what_is_left_of_a_result(named):
    expected = rows(named)
    del named.obs["scap_level_1"], named.obsm["scap_probabilities"]
    assert rows(named) == expected
    named.obs["scap"] = named.obs["scap"].cat.rename_categories({"T": "mine"})
    assert [name for name, _, _ in rows(named)] == ["B", "mine", "new_0"]


@pytest.mark.parametrize(
    ("arguments", "sizes"),
    [({"levels": False}, [60, 50, 40]), ({"affinity": "direct"}, [60, 50, 40]), ({"restrict_to": ("kind", "T")}, [50])],
)
def test_any_run_has_a_tree(adata, arguments, sizes):
    sc.tl.scap(adata, key_added="mine", **arguments)
    assert [size for _, size, _ in rows(adata, key="mine")] == sizes


def test_the_levels_of_two_runs_are_refused(named):
    other = sc.tl.scap(named, labels=named.obs["kind"].astype(str).astype("category"), copy=True)
    with pytest.raises(ValueError, match="concat"):
        rows(anndata.concat([named, other], index_unique="-", uns_merge="first"))


def test_a_cluster_hangs_where_most_of_its_cells_do(named):
    expected = rows(named)
    named.obs.loc["cell0", "scap_level_1"] = "new_0"
    assert rows(named) == expected


@pytest.mark.integration
def test_a_hundred_long_names_stay_text_inside_the_figure_and_apart():
    names = np.repeat([f"$\\bad{{$ {'very ' * 20}long type {k}" for k in range(100)], 4)
    adata = anndata.AnnData(np.random.default_rng(0).normal(size=(400, 3)))
    sc.tl.scap(adata, labels=pd.Categorical(names), key_added="$\\worse{$")
    ax = sc.pl.scap_tree(adata, key="$\\worse{$", show=False)
    ax.figure.canvas.draw()
    boxes = [label.get_window_extent() for label in ax.get_yticklabels()]
    assert len({label.get_text() for label in ax.get_yticklabels()}) == 100
    assert all(upper.y0 >= lower.y1 for upper, lower in pairwise(boxes))
    assert max(box.x1 for box in boxes) <= ax.figure.bbox.x1 and ax.bbox.width > 3 * ax.figure.dpi
