"""`sc.pl.scap_exemplars`: who chose whom, on an embedding."""

from __future__ import annotations

import numbers

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D

from scap_scanpy._input.lookup import require, rows_named
from scap_scanpy._output.colors import palette_of
from scap_scanpy._output.record import read_entry
from scap_scanpy._plots.figure import finish

LEGEND_ROWS = 20
LEGEND_COLUMNS = 3  # A longer legend would dwarf the plot, so it is left out.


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
    embedding = _embedding(adata, basis)
    groups, chosen = pd.Categorical(adata.obs[key]), pd.Categorical(adata.obs[f"{key}_exemplar"])
    exemplars = np.r_[rows_named(adata, chosen.categories), -1][chosen.codes]
    stars = rows_named(adata, record["representatives"])
    stars = stars[stars >= 0]
    palette = palette_of(adata, key)
    colors = to_rgba_array([*(palette[str(name)] for name in groups.categories), "lightgray"])[groups.codes]

    ax = ax or plt.subplots()[1]
    ax.scatter(*embedding.T, c=colors, s=min(20, 12_000 / adata.n_obs**0.95), linewidths=0, rasterized=True)
    _draw_arrows(ax, embedding, exemplars, colors, max_arrows)
    ax.scatter(*embedding[stars].T, c="white", marker="*", s=170, edgecolors="black", linewidths=1, zorder=3)
    axis = basis.removeprefix("X_").upper()
    ax.set(xticks=[], yticks=[])
    ax.set_xlabel(f"{axis}1", parse_math=False)
    ax.set_ylabel(f"{axis}2", parse_math=False)
    ax.set_title(key, parse_math=False)
    _draw_legend(ax, list(palette), list(palette.values()))
    return finish(ax, "scap_exemplars", show, save)


def _embedding(adata: AnnData, basis: str) -> np.ndarray:
    name = f"X_{basis}" if basis not in adata.obsm and f"X_{basis}" in adata.obsm else basis
    require("basis", name, adata.obsm, "the embeddings in `adata.obsm`")
    table = adata.obsm[name]
    first = int(name.removeprefix("X_") == "diffmap")  # Its first component is the steady state.
    if table.ndim != 2 or table.shape[1] < first + 2:
        raise ValueError(f"`basis` names {name!r}, of shape {table.shape}. Pass an embedding with two dimensions.")
    return np.asarray(getattr(table, "iloc", table)[:, first : first + 2], float)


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


def _draw_legend(ax: Axes, names: list[str], palette: list[str]) -> None:
    columns = -(-len(names) // LEGEND_ROWS)
    if columns > LEGEND_COLUMNS:
        return
    dots = [Line2D([], [], marker="o", linestyle="", color=color) for color in palette]
    # The names go in afterwards: matplotlib would drop one that starts with "_", and parse one with "$".
    legend = ax.legend(
        dots, ["?"] * len(dots), loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, ncols=columns
    )
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, parse_math=False)
