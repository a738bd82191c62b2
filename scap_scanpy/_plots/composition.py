"""`sc.pl.scap_composition`: a bar per sample, divided among the types."""

from __future__ import annotations

import warnings
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from scap_scanpy._input.lazy import in_memory
from scap_scanpy._output.colors import palette_of
from scap_scanpy._output.columns import by_sample, named_apart
from scap_scanpy._plots.figure import draw_legend, finish, shortened

ROW, WIDTH, TALLEST = 0.32, 6.5, 30  # Inches.
BAR = 0.8  # Of a row's height.
FONT = 9  # Points, where there is room.
LONGEST_NAME = 40  # Letters.
DOUBT: dict[str, Any] = {"hatch": "/////", "edgecolor": "white", "linewidth": 0}


def scap_composition(
    adata: AnnData,
    sample_key: str,
    *,
    key: str = "scap",
    show: bool | None = None,
    save: bool | str | None = None,
    ax: Axes | None = None,
) -> Axes | None:
    """Draw each sample's share of each type, as `scap_scanpy.composition` counts them.

    The hatched end of a type's bar is its doubtful share: the sum over its cells of 1 less their confidence.

    Parameters
    ----------
    adata : AnnData or MuData
        The cells. Those with no name are left out.
    sample_key : str
        The `obs` column of each cell's sample.
    key : str, default "scap"
        Any `obs` column of names. Without `obs[f"{key}_confidence"]`, nothing is hatched.
    show : bool, optional
        Show the plot. If False, return the axes.
    save : bool or str, optional
        Save the plot in `sc.settings.figdir`. Text is added to the file's name, and may end in .pdf, .png or .svg.
    ax : Axes, optional
        Where to draw. By default the figure grows with the number of samples.
    """
    ax = draw_composition(adata, sample_key, key, ax)
    for message in named_apart(adata, key):
        warnings.warn(message, stacklevel=2)
    return finish(ax, "scap_composition", show, save)


def draw_composition(adata: AnnData, sample_key: str | None, key: str, ax: Axes | None = None) -> Axes:
    counts = by_sample(adata, sample_key, key)
    confidence = np.asarray(in_memory(adata.obs).get(f"{key}_confidence", np.ones(adata.n_obs)), float)
    doubts = by_sample(adata, sample_key, key, 1 - np.nan_to_num(confidence, nan=1))
    totals = counts.sum(axis=1)
    shares, doubtful = (table.div(totals.clip(lower=1), axis=0) for table in (counts, doubts))
    ends = shares.cumsum(axis=1)
    palette = palette_of(adata, key)
    colors = [palette[str(name)] for name in counts.columns]

    if ax is None:
        ax = plt.subplots(figsize=(WIDTH, min(ROW * len(counts), TALLEST) + 0.7))[1]
    font = float(np.clip(BAR * 72 * ax.bbox.height / ax.figure.dpi / len(counts), 1, FONT))
    ax.add_collection(PolyCollection(_boxes(ends - shares, ends), facecolors=colors, linewidths=0, label="cells"))
    ax.add_collection(PolyCollection(_boxes(ends - doubtful, ends), facecolors="none", label="doubtful", **DOUBT))
    samples = [f"{shortened(str(name), LONGEST_NAME)} ({total:,})" for name, total in totals.items()]
    ax.set_yticks(range(len(samples)), samples, fontsize=font, parse_math=False)
    ax.set(xlim=(0, 1), ylim=(len(samples) - 0.5, -0.5))
    ax.set_xlabel("share of cells", fontsize=FONT)
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.tick_params(axis="x", labelsize=FONT)
    ax.tick_params(axis="y", length=0)
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.grid(False)
    entries = [(str(name), Patch(facecolor=color)) for name, color in zip(counts.columns, colors, strict=True)]
    if doubts.to_numpy().any():
        entries.append(("doubtful share", Patch(facecolor="0.45", **DOUBT)))
    draw_legend(ax, entries, "upper left", fontsize=FONT)
    return ax


def _boxes(starts: pd.DataFrame, ends: pd.DataFrame) -> list[np.ndarray]:
    """Return the four corners of a box for each sample and type, sample by sample."""
    left, right = starts.to_numpy().ravel(), ends.to_numpy().ravel()
    rows = np.repeat(np.arange(len(starts)), starts.shape[1])
    top, bottom = rows - BAR / 2, rows + BAR / 2
    return list(np.array([[left, top], [right, top], [right, bottom], [left, bottom]]).transpose(2, 0, 1))
