"""`sc.pl.scap_tree`: a row per cluster, with the broader levels as a tree and the finer ones as its parts."""

from __future__ import annotations

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from scap_scanpy._output.colors import palette_of
from scap_scanpy._output.tree import Tree, read_tree
from scap_scanpy._plots.figure import finish, shortened

ROW, COLUMN = 0.24, 0.95  # Inches.
FONT = 9  # Points, where there is room.
LONGEST_NAME, LONGEST_GROUP = 60, 9  # Letters.
BAR = 0.8  # Of a column's width.
STANDS = 0.5  # The support from which a split stands by default.


def scap_tree(
    adata: AnnData,
    *,
    key: str = "scap",
    show: bool | None = None,
    save: bool | str | None = None,
    ax: Axes | None = None,
) -> Axes | None:
    """Draw the levels, broad to fine, with each cluster's size, support and name.

    Each cluster of `obs[key]` has a row, and their level is shaded. Broader levels join the rows into a tree, and finer
    ones cut each row's bar into its parts. Known types are in bold. Sizes and names are those that the cells have now.

    Parameters
    ----------
    adata : AnnData or MuData
        Cells that `sc.tl.scap` has clustered, or a subset of them.
    key : str, default "scap"
        The `key_added` of that run.
    show : bool, optional
        Show the plot. If False, return the axes.
    save : bool or str, optional
        Save the plot in `sc.settings.figdir`. Text is added to the file's name, and may end in .pdf, .png or .svg.
    ax : Axes, optional
        Where to draw. By default the figure grows with the number of clusters.
    """
    tree = read_tree(adata, key)
    levels, clusters = list(tree.leaves.columns), tree.leaves[tree.default].unique()
    rows = tree.leaves[tree.default].map({cluster: row for row, cluster in enumerate(clusters)})
    names = [shortened(tree.groups[tree.default][cluster], LONGEST_NAME) for cluster in clusters]
    palette = palette_of(adata, key)
    colors = [palette.get(tree.groups[tree.default][cluster], "lightgray") for cluster in clusters]
    n_columns, n_rows, home = len(levels) + 2, len(clusters), levels.index(tree.default)

    if ax is None:
        size = COLUMN * (n_columns + 0.5) + 0.085 * max(map(len, [*names, "cluster"])) + 0.3, ROW * n_rows + 1
        ax = plt.subplots(figsize=size, layout="constrained")[1]
        font = float(FONT)
    else:
        width, height = 72 * np.asarray(ax.bbox.size) / ax.figure.dpi
        font = float(np.clip(min(0.8 * height / n_rows, width / n_columns / 6), 1, FONT))
    ax.axvspan(home - 0.25, home + 0.25, color="0.88", linewidth=0, zorder=0)
    for row in range(0, n_rows, 2):
        ax.fill_between([home + 0.25, n_columns - 0.5], row - 0.5, row + 0.5, color="0.96", linewidth=0, zorder=0)
    _draw_branches(ax, tree, rows, colors, font)
    for x in range(home + 1, len(levels)):
        _draw_parts(ax, tree, rows, x, colors)
    for row, size in tree.sizes.groupby(rows).sum().items():
        _write(ax, len(levels) + 0.2, row, f"{size:,}", font, ha="right", va="center")
    _draw_support(ax, len(levels) + 1, tree.support[clusters], font)

    heads = [f"level {level}" + "\n(default)" * (level == tree.default) for level in levels]
    ax.set_xticks(range(n_columns), [*heads, "cells", "support"], fontsize=font)
    ax.annotate("cluster", (1, 1), (3.5, 3.5), "axes fraction", "offset points", va="bottom", fontsize=font)
    ax.set_yticks(range(n_rows), names, fontsize=font, parse_math=False)
    ax.tick_params(length=0, labeltop=True, labelbottom=False, labelleft=False, labelright=True)
    for label, cluster in zip(ax.get_yticklabels(), clusters, strict=True):
        label.set(parse_math=False, fontsize=font, fontweight="bold" if tree.known[cluster] else "normal")
    ax.set(xlim=(-1, n_columns - 0.5), ylim=(n_rows - 0.5, -0.8))
    ax.set_title(key, parse_math=False)
    ax.spines[:].set_visible(False)
    ax.grid(False)
    return finish(ax, "scap_tree", show, save)


def _draw_branches(ax: Axes, tree: Tree, rows: pd.Series, colors: list[str], font: float) -> None:
    """A node lies midway between its first and last row. Its area shows its size."""
    lines, above = [], pd.Series((rows.min() + rows.max()) / 2, rows.index)
    for x, level in enumerate(level for level in tree.leaves.columns if level <= tree.default):
        node = tree.leaves[level]
        heights = (rows.groupby(node).transform("min") + rows.groupby(node).transform("max")) / 2
        sizes, first = tree.sizes.groupby(node).transform("sum"), ~node.duplicated()
        for number, y, parent, size in zip(node[first], heights[first], above[first], sizes[first], strict=True):
            lines.append([(x - 1 if x else -0.95, parent), (x - 0.9, parent), (x - 0.9, y), (x, y)])
            if level != tree.default:
                name = tree.groups[level][number]  # A long one lists its clusters, which the rows show anyway.
                text = f"{name}: {size:,}" if len(name) <= LONGEST_GROUP else f"{size:,}"
                _write(ax, x - 0.85, y - 0.03, text, 0.75 * font, va="bottom", color="0.3")
        areas = font**2 * (0.15 + 1.85 * sizes[first] / sizes.max())
        ax.scatter(np.full(first.sum(), x), heights[first], areas, colors if level == tree.default else "0.5", zorder=3)
        above = heights
    ax.add_collection(LineCollection(lines, colors="0.55", linewidths=0.9))


def _draw_parts(ax: Axes, tree: Tree, rows: pd.Series, x: int, colors: list[str]) -> None:
    parts = tree.sizes.groupby([rows.rename("row"), tree.leaves.iloc[:, x]], sort=False).sum()
    row = parts.index.get_level_values("row")
    widths = BAR * parts / parts.groupby(row).transform("sum")
    starts = x - BAR / 2 + widths.groupby(row).cumsum() - widths
    ax.barh(row, widths, 0.6, starts, color=[colors[one] for one in row], edgecolor="white", linewidth=0.8)


def _draw_support(ax: Axes, x: int, support: np.ndarray, font: float) -> None:
    start, width = x - 0.55, 0.6
    ax.barh(range(len(support)), width, 0.5, start, color="0.88")
    ax.barh(
        range(len(support)),
        width * np.nan_to_num(support),
        0.5,
        start,
        color=np.where(support >= STANDS, "0.35", "tab:orange"),
    )
    for row, value in enumerate(support):
        _write(ax, start + width + 0.05, row, "" if np.isnan(value) else f"{value:.2f}", 0.9 * font, va="center")


def _write(ax: Axes, x: float, y: float, text: str, font: float, **how: Any) -> None:
    ax.text(x, y, text, fontsize=font, parse_math=False, **how)
