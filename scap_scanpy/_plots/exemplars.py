"""`sc.pl.scap_exemplars`: who chose whom, on an embedding."""

from __future__ import annotations

import numbers

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes

from scap_scanpy._input.lookup import rows_named
from scap_scanpy._output.record import read_entry
from scap_scanpy._plots.embedding import cell_colors, draw_cells, read_embedding
from scap_scanpy._plots.figure import draw_legend, finish


def scap_exemplars(
    adata: AnnData,
    basis: str = "umap",
    *,
    key: str = "scap",
    max_arrows: int = 2000,
    show: bool | None = None,
    save: bool | str | None = None,
    ax: Axes | None = None,
) -> Axes | None:
    """Draw an arrow from each cell to its exemplar, and a star on each cluster's representative.

    Parameters
    ----------
    adata : AnnData
        Cells that `sc.tl.scap` has clustered, or a subset of them.
    basis : str, default "umap"
        The embedding: a key of `adata.obsm`, with or without its `X_`.
    key : str, default "scap"
        The `key_added` of that run.
    max_arrows : int, default 2000
        With more cells than this, only a sample of them gets an arrow.
    show : bool, optional
        Show the plot. If False, return the axes.
    save : bool or str, optional
        Save the plot in `sc.settings.figdir`. Text is added to the file's name, and may end in .pdf, .png or .svg.
    ax : Axes, optional
        Where to draw.
    """
    record = read_entry(adata, key)
    if not isinstance(max_arrows, numbers.Integral) or max_arrows < 0:
        raise ValueError(f"`max_arrows` is {max_arrows!r}. Pass a whole number, 0 or more.")
    if lost := [column for column in (key, f"{key}_exemplar") if column not in adata.obs]:
        raise ValueError(f"`key` names {key!r}, but `adata.obs` no longer has {lost}. Run `sc.tl.scap` again.")
    embedding = read_embedding(adata, basis)
    chosen = pd.Categorical(adata.obs[f"{key}_exemplar"])
    exemplars = np.r_[rows_named(adata, chosen.categories), -1][chosen.codes]
    stars = rows_named(adata, record["representatives"])
    stars = stars[stars >= 0]
    colors, entries = cell_colors(adata, key)

    ax = ax or plt.subplots()[1]
    draw_cells(ax, embedding, basis, c=colors)
    _draw_arrows(ax, embedding, exemplars, colors, max_arrows)
    ax.scatter(*embedding[stars].T, c="white", marker="*", s=170, edgecolors="black", linewidths=1, zorder=3)
    ax.set_title(key, parse_math=False)
    draw_legend(ax, entries, "center left")
    return finish(ax, "scap_exemplars", show, save)


def _draw_arrows(ax: Axes, embedding: np.ndarray, exemplars: np.ndarray, colors: np.ndarray, limit: int) -> None:
    tails = np.flatnonzero((exemplars >= 0) & (exemplars != np.arange(len(exemplars))))
    tails = np.random.default_rng(0).permutation(tails)[:limit]
    if len(tails):
        ax.quiver(
            *embedding[tails].T,
            *(embedding[exemplars[tails]] - embedding[tails]).T,
            color=colors[tails, :3] * 0.7,
            alpha=0.5,
            angles="xy",
            scale_units="xy",
            scale=1,
            width=0.002,
            headwidth=5,
            minlength=0,
        )
