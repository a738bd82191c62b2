"""The cells on an embedding, by name and by confidence."""

from __future__ import annotations

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from scap_scanpy._input.lookup import require
from scap_scanpy._output.colors import palette_of
from scap_scanpy._plots.figure import draw_legend

SIDE = 5  # Inches.
MOST_LABELS = 40  # More names on the cells would hide one another.


def read_embedding(adata: AnnData, basis: str) -> np.ndarray:
    name = f"X_{basis}" if basis not in adata.obsm and f"X_{basis}" in adata.obsm else basis
    require("basis", name, adata.obsm, "the embeddings in `adata.obsm`")
    table = adata.obsm[name]
    first = int(name.removeprefix("X_") == "diffmap")  # Its first component is the steady state.
    if table.ndim != 2 or table.shape[1] < first + 2:
        raise ValueError(f"`basis` names {name!r}, of shape {table.shape}. Pass an embedding with two dimensions.")
    return np.asarray(getattr(table, "iloc", table)[:, first : first + 2], float)


def draw_cells(ax: Axes, embedding: np.ndarray, basis: str, **coloring: Any) -> PathCollection:
    size = min(20, 12_000 / len(embedding) ** 0.95)
    axis = basis.removeprefix("X_").upper()
    ax.set(xticks=[], yticks=[])
    ax.set_xlabel(f"{axis}1", parse_math=False)
    ax.set_ylabel(f"{axis}2", parse_math=False)
    return ax.scatter(embedding[:, 0], embedding[:, 1], s=size, linewidths=0, rasterized=True, **coloring)


def cell_colors(adata: AnnData, key: str) -> tuple[np.ndarray, list[tuple[str, Line2D]]]:
    """Return each cell's colour, and the entries of a legend."""
    palette, groups = palette_of(adata, key), pd.Categorical(adata.obs[key])
    colors = to_rgba_array([*(palette[str(name)] for name in groups.categories), "lightgray"])[groups.codes]
    return colors, [(name, Line2D([], [], marker="o", linestyle="", color=color)) for name, color in palette.items()]


def draw_names(adata: AnnData, key: str, embedding: np.ndarray, basis: str) -> Axes:
    """Each name also gets a number, which stands on its cells: colours alone cannot tell twenty types apart."""
    ax = plt.subplots(figsize=(SIDE, SIDE))[1]
    colors, entries = cell_colors(adata, key)
    order = np.random.default_rng(0).permutation(len(embedding))  # So that no sample lies on top.
    draw_cells(ax, embedding[order], basis, c=colors[order])
    if len(entries) <= MOST_LABELS:
        codes = pd.Categorical(adata.obs[key]).codes
        medians = pd.DataFrame(embedding).groupby(codes).median().drop(index=-1, errors="ignore").dropna()
        outline = [withStroke(linewidth=2.5, foreground="white")]
        for code, x, y in medians.itertuples():
            ax.text(x, y, str(code + 1), ha="center", va="center", fontweight="bold", path_effects=outline)
        entries = [(f"{code + 1}: {name}", dot) for code, (name, dot) in enumerate(entries)]
    draw_legend(ax, entries, "center left")
    return ax


def draw_confidence(confidence: np.ndarray, embedding: np.ndarray, basis: str) -> Axes:
    ax = plt.subplots(figsize=(SIDE * 1.2, SIDE))[1]
    order = np.random.default_rng(0).permutation(len(embedding))
    dots = draw_cells(ax, embedding[order], basis, c=confidence[order], cmap="viridis", vmin=0, vmax=1)
    ax.figure.colorbar(dots, ax=ax, label="confidence", shrink=0.6)
    return ax
