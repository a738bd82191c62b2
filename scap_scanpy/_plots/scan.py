"""`sc.pl.scap_scan`: the cluster count against scale."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from scap_scanpy._output.record import read_entry
from scap_scanpy._plots.figure import finish

MARKED_PLATEAUS = 5  # The less stable ones would only crowd the legend.


def scap_scan(
    adata: AnnData,
    *,
    key: str = "scap",
    show: bool | None = None,
    save: bool | str | None = None,
    ax: Axes | None = None,
) -> Axes | None:
    """Plot the number of clusters against resolution, and mark the plateaus where the clusters hold still.

    The legend lists them, the default first, each with the `resolution` that gives it.

    Parameters
    ----------
    adata : AnnData
        Cells that `sc.tl.scap` has clustered.
    key : str, default "scap"
        The `key_added` of that run.
    show : bool, optional
        Show the plot. If False, return the axes.
    save : bool or str, optional
        Save the plot in `sc.settings.figdir`. Text is added to the file's name, and may end in .pdf, .png or .svg.
    ax : Axes, optional
        Where to draw.
    """
    record = read_entry(adata, key)
    if "scan" not in record:
        raise ValueError(
            f"`key` names {key!r}, a run of affinity='direct' at one scale, which needs no scan. "
            "Run it without `n_clusters`, `resolution` and `penalty`."
        )
    scan = record["scan"]
    ax = ax or plt.subplots()[1]
    ax.plot(scan["resolutions"], scan["counts"], drawstyle="steps-mid", color="0.35", linewidth=1.2)
    _mark_plateaus(ax, scan["plateaus"])
    if resolution := record["params"].get("resolution"):
        ax.plot(resolution, len(record["clusters"]), "o", color="black", markerfacecolor="white", label="this run")
    else:
        ax.axhline(len(record["clusters"]), color="black", linestyle=":", linewidth=1, label="this run")
    ax.set(xscale="log", yscale="log", xlabel="resolution", ylabel="clusters")
    ax.set_title(key, parse_math=False)
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if np.max(scan["counts"], initial=1) < 1000 else (1,)))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(FormatStrFormatter("%g"))
        axis.set_minor_formatter(NullFormatter())
    ax.legend(loc="upper left", frameon=False, fontsize="small")
    return finish(ax, "scap_scan", show, save)


def _mark_plateaus(ax: Axes, plateaus: Mapping[str, Any]) -> None:
    for rank, count in enumerate(plateaus["n_clusters"][:MARKED_PLATEAUS]):
        ax.plot(
            [plateaus["low"][rank], plateaus["high"][rank]],
            [count, count],
            color=f"C{rank}",
            linewidth=6,
            alpha=0.8,
            solid_capstyle="round",
            label=f"{count} at resolution {plateaus['resolution'][rank]:.3g}",
        )
