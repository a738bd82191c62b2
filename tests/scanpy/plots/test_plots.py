from functools import partial, update_wrapper

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from matplotlib.colors import to_hex
from matplotlib.quiver import Quiver

import scap_scanpy

PLOTS = {name: getattr(scap_scanpy.pl, name) for name in scap_scanpy.pl.__all__}
PLOTS["scap_composition"] = update_wrapper(partial(sc.pl.scap_composition, sample_key="kind"), sc.pl.scap_composition)
every_plot = pytest.mark.parametrize("plot", PLOTS.values(), ids=PLOTS)


@pytest.fixture
def clustered(adata):
    return sc.tl.scap(adata, copy=True)


def arrows(ax):
    (quiver,) = [drawn for drawn in ax.collections if isinstance(drawn, Quiver)]
    tails = np.c_[quiver.X, quiver.Y]
    return tails, tails + np.c_[quiver.U, quiver.V]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_the_scan_shows_the_counts_and_lists_the_best_plateau_first(clustered):
    ax = sc.pl.scap_scan(clustered, show=False)
    assert list(ax.lines[0].get_ydata()) == list(clustered.uns["scap"]["scan"]["counts"])
    assert legend(ax)[0].startswith("3 at resolution")
    sc.tl.scap(clustered, float(legend(ax)[0].split()[-1]))
    assert clustered.obs["scap"].nunique() == 3


def test_the_scan_marks_a_run_that_asked_for_a_count(adata):
    sc.tl.scap(adata, n_clusters=5)
    ax = sc.pl.scap_scan(adata, show=False)
    assert legend(ax)[-1] == "this run" and set(ax.lines[-1].get_ydata()) == {5}


def test_a_run_with_no_scan_says_how_to_get_one(adata):
    sc.tl.scap(adata, affinity="direct", penalty=20)
    with pytest.raises(ValueError, match="without `n_clusters`"):
        sc.pl.scap_scan(adata)


def test_arrows_run_from_each_cell_to_its_exemplar_and_stars_mark_representatives(clustered):
    ax = sc.pl.scap_exemplars(clustered, show=False)
    places = pd.DataFrame(clustered.obsm["X_umap"], clustered.obs_names)
    tails, heads = arrows(ax)
    drawn, order = np.argsort(tails[:, 0]), np.argsort(places[0].to_numpy())
    assert np.allclose(heads[drawn], places.loc[list(clustered.obs["scap_exemplar"])].iloc[order])
    assert np.allclose(ax.collections[-1].get_offsets(), places.loc[clustered.uns["scap"]["representatives"]])


def test_many_cells_get_a_sample_of_arrows(clustered):
    assert len(arrows(sc.pl.scap_exemplars(clustered, max_arrows=20, show=False))[0]) == 20


def test_a_subset_shows_only_the_arrows_within_it(clustered):
    subset = clustered[~clustered.obs_names.isin([clustered.obs["scap_exemplar"].iloc[0]])]
    expected = subset.obs["scap_exemplar"].isin(subset.obs_names).sum()
    assert len(arrows(sc.pl.scap_exemplars(subset, show=False))[0]) == expected < subset.n_obs
    assert subset.is_view


def test_clusters_have_the_same_colours_as_in_scanpys_plots(clustered):
    ours = sc.pl.scap_exemplars(clustered, show=False).collections[0].get_facecolors()
    theirs = sc.pl.umap(clustered, color="scap", show=False).collections[0].get_facecolors()
    assert list(map(to_hex, ours)) == list(map(to_hex, theirs))


def test_names_stay_text(adata):
    names, key = ["$\\bad{$", "_hidden"], "$\\worse{$"
    sc.tl.scap(adata, labels=pd.Series(names, ["cell0", "cell60"]), key_added=key)
    ax = sc.pl.scap_exemplars(adata, key=key, show=False)
    ax.figure.canvas.draw()
    sc.pl.scap_scan(adata, key=key, show=False).figure.canvas.draw()
    assert legend(ax) == [*names, "new_0"]


@every_plot
def test_a_plot_draws_on_given_axes(clustered, plot):
    _, (left, right) = plt.subplots(1, 2)
    drawn = plot(clustered, ax=left, show=False)
    assert drawn is left and left.figure.axes == [left, right]
    assert drawn.has_data() and not right.has_data()


@every_plot
def test_a_plot_is_shown_by_default(clustered, plot, monkeypatch):
    shown = []
    monkeypatch.setattr(plt, "show", lambda: shown.append(True))
    assert plot(clustered) is None and shown == [True]


@every_plot
@pytest.mark.parametrize(("save", "ending"), [(True, ".pdf"), ("_mine", "_mine.pdf"), ("_v1.2.png", "_v1.2.png")])
@pytest.mark.many_cases
def test_a_plot_is_saved_where_scanpy_saves(clustered, plot, save, ending, tmp_path, settings):
    settings.figdir = tmp_path / "figures"
    plot(clustered, save=save, show=False)
    assert [path.name for path in (tmp_path / "figures").iterdir()] == [plot.__name__ + ending]


@every_plot
def test_a_missing_run_is_explained(adata, clustered, plot):
    with pytest.raises(ValueError, match=r"Run `sc\.tl\.scap"):
        plot(adata)
    with pytest.raises(ValueError, match=r"`key` names 'leiden'.*'scap'"):
        plot(clustered, key="leiden")


def test_a_missing_embedding_lists_those_there(clustered):
    with pytest.raises(ValueError, match=r"`basis` names 'tsne'.*'X_umap'"):
        sc.pl.scap_exemplars(clustered, "tsne")
