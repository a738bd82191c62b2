"""`sc.pl.scap_evidence`: the genes behind each name, as a dot plot."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from matplotlib.transforms import offset_copy

from scap_scanpy._input.lookup import require
from scap_scanpy._output.columns import read_names
from scap_scanpy._output.profiles import Profiles
from scap_scanpy._output.reasons import N_LISTED, GeneLists, Reasons, list_length
from scap_scanpy._plots.figure import finish, shortened

PITCH, CLOSE_PITCH = 0.24, 0.17  # Inches from dot to dot, with few clusters and with many.
DOT = 0.72  # The widest dot, as a part of that.
MANY = 15  # Clusters. With more, each gets fewer genes.
FONT, LEGIBLE = 9, 5  # Points: where there is room, and the least that can be read.
WIDEST = 30  # Inches that the dots take up at most, either way.
LONGEST_NAME, LONGEST_GENE = 40, 20  # Letters.
COLOR_MAP = "Greys"  # Colour is kept for the boxes, whose hues are Okabe and Ito's and whose edges differ too.
BOXES: dict[str, dict[str, Any]] = {
    "genes_for": {"label": "for the name", "facecolor": "#b5e3d3", "edgecolor": "none"},
    "genes_missing": {"label": "missing", "facecolor": "none", "edgecolor": "#0072b2", "linestyle": (0, (2, 1))},
    "genes_unexpected": {"label": "unexpected", "facecolor": "none", "edgecolor": "#d55e00"},
}


def scap_evidence(
    adata: AnnData,
    key: str = "scap",
    *,
    groups: str | Sequence[str] | None = None,
    n_genes: int | None = None,
    layer: str | None = None,
    use_raw: bool | None = None,
    gene_symbols: str | None = None,
    show: bool | None = None,
    save: bool | str | None = None,
    ax: Axes | None = None,
) -> Axes | None:
    """Draw the genes for and against each cluster's name, as `scap_scanpy.summary` lists them, in a dot plot.

    A new cluster stands under its nearest known type. Boxes mark the genes of that type which it lacks, and those that
    it shows and the type lacks. Known types are in bold, and each row ends in the cluster's size and mean confidence.

    Parameters
    ----------
    adata : AnnData or MuData
        Cells that `sc.tl.scap` has clustered, or a subset of them.
    key : str, default "scap"
        The `key_added` of that run, or any other `obs` column of names, such as "leiden".
    groups : str or list of str, optional
        Draw only these clusters, and the runner-up of each.
    n_genes : int, optional
        The most genes from each of a cluster's lists. By default 3, or 2 with more than 15 clusters.
    layer, use_raw, gene_symbols : optional
        Where the expression and the genes' names are, as in `scap_scanpy.summary`.
    show : bool, optional
        Show the plot. If False, return the axes.
    save : bool or str, optional
        Save the plot in `sc.settings.figdir`. Text is added to the file's name, and may end in .pdf, .png or .svg.
    ax : Axes, optional
        Where to draw. By default the figure grows with the number of clusters and genes, up to 30 inches. A warning
        says when its text is too small to read.
    """
    reasons = Reasons.of(adata, key, read_names(adata, key), layer, use_raw, gene_symbols)
    if reasons.profiles is None:
        raise ValueError("`adata.X` is empty, so there are no genes to draw. Pass `layer`, if one holds them.")
    if (dots := draw_evidence(reasons, groups, n_genes, ax)) is None:
        raise ValueError(
            f"No gene speaks for or against any cluster of obs[{key!r}], so there is nothing to draw. "
            "Pass cells of several clusters, or the `layer` that holds their expression."
        )
    return finish(dots, "scap_evidence", show, save)


def draw_evidence(reasons: Reasons, groups: Any = None, n_genes: Any = None, ax: Axes | None = None) -> Axes | None:
    """Return the axes of the dots, or None if there is no gene to draw."""
    rows = _row_order(reasons.table, groups)
    few = len(rows) <= MANY
    n_genes = (3 if few else 2) if n_genes is None else list_length(n_genes, "n_genes")
    lists = [reasons.genes(cluster) for cluster in rows]
    lists = [own._replace(genes_for=own.genes_for[: max(N_LISTED, n_genes)]) for own in lists]
    table = reasons.table.iloc[rows]
    columns = _column_order(lists, table["known"].tolist(), n_genes)
    if reasons.profiles is None or not len(columns):
        return None
    names = _row_names(table)
    genes = [shortened(name, LONGEST_GENE) for name in reasons.profiles.names[columns]]

    if ax is None:
        ax = _new_axes(names, genes, min(PITCH if few else CLOSE_PITCH, WIDEST / max(len(names), len(genes))))
    width, height = 72 * np.asarray(ax.bbox.size) / ax.figure.dpi
    pitch = min(width / len(columns), height / len(rows), 72 * PITCH)  # in points
    font = float(np.clip(0.75 * pitch, 1, FONT))
    if font < LEGIBLE:
        warnings.warn(
            f"With {len(rows):,} clusters and {len(genes):,} genes the figure is too crowded to read. Pass a few "
            f"clusters as `groups`, such as groups={table.index[:2].tolist()}, or a lower `n_genes` or a larger `ax`.",
            stacklevel=3,
        )
    _draw_dots(ax, reasons.profiles, rows, columns, pitch)
    _draw_boxes(ax, lists, columns)
    ax.set_xticks(np.arange(len(genes)) + 0.5, genes, rotation=90)
    ax.set_yticks(np.arange(len(names)) + 0.5, names)
    ax.tick_params(length=2, labelsize=font)
    for label in (*ax.get_xticklabels(), *ax.get_yticklabels()):
        label.set(parse_math=False)
    for label, known in zip(ax.get_yticklabels(), table["known"], strict=True):
        label.set(fontweight="bold" if known else "normal")
    _write_figures(ax, table, font)
    _draw_legend(ax, pitch, font)
    return ax


def _row_order(table: pd.DataFrame, groups: Any) -> list[int]:
    """Return the clusters to draw, each new one after its nearest known type."""
    wanted = list(table.index)
    if groups is not None:
        wanted = list(groups) if pd.api.types.is_list_like(groups) else [groups]
        if not wanted:
            raise ValueError("`groups` is empty. Pass at least one cluster, or leave it out.")
        for name in wanted:
            require("groups", name, table.index, "the clusters that have cells")
    drawn = np.flatnonzero(table.index.isin([*wanted, *table["runner_up"].loc[wanted]]))
    known = table["known"].to_numpy()
    nearest = table.index.get_indexer(table["runner_up"])
    anchors = np.where(~known & (nearest >= 0) & known[nearest], nearest, np.arange(len(table)))
    return sorted(drawn.tolist(), key=lambda cluster: (anchors[cluster], not known[cluster]))


def _column_order(lists: list[GeneLists], known: list[bool], n_genes: int) -> np.ndarray:
    """Return the genes to draw, row by row. One that speaks for a name stands with that name's genes."""
    speaking = np.concatenate([own.genes_for[:n_genes] for own in lists])
    columns = []
    for own, is_known in zip(lists, known, strict=True):
        # With no known type the genes against a runner-up are many, and those for each cluster tell as much.
        n_against = int(len(lists) <= MANY) if is_known else n_genes * any(known)
        missing, unexpected = own.genes_missing[:n_against], own.genes_unexpected[:n_against]
        columns += [missing[~np.isin(missing, speaking)], own.genes_for[:n_genes]]
        columns += [unexpected[~np.isin(unexpected, speaking)]]
    return pd.unique(np.concatenate(columns))


def _row_names(table: pd.DataFrame) -> list[str]:
    names = []
    for name, known, nearest in zip(table.index, table["known"], table["runner_up"], strict=True):
        beside = "" if known or nearest is None else f" (near {shortened(str(nearest), LONGEST_NAME)})"
        names.append(shortened(str(name), LONGEST_NAME) + beside)
    return names


def _new_axes(names: list[str], genes: list[str], pitch: float) -> Axes:
    """Make a figure in which the dots are `pitch` inches apart, with margins for the text and the legends."""
    letter = 0.65 * FONT / 72  # inches
    width, height = pitch * len(genes), pitch * len(names)
    left, right = 0.3 + letter * max(map(len, names)), 2.9
    top = 0.4
    bottom = max(0.3 + letter * max(map(len, genes)), 2.9 - height)
    figure = plt.figure(figsize=(left + width + right, bottom + height + top))
    whole_width, whole_height = figure.get_size_inches()
    across = {"left": left / whole_width, "right": 1 - right / whole_width}
    return figure.add_subplot(
        figure.add_gridspec(bottom=bottom / whole_height, top=1 - top / whole_height, **across)[0]
    )


def _draw_dots(ax: Axes, profiles: Profiles, rows: list[int], columns: np.ndarray, pitch: float) -> None:
    levels, positive = (table[rows][:, columns].ravel() for table in (profiles.levels, profiles.positive))
    y, x = np.indices((len(rows), len(columns))).reshape(2, -1) + 0.5
    areas = positive * (DOT * pitch) ** 2
    ax.scatter(x, y, areas, levels, cmap=COLOR_MAP, vmin=0, vmax=1, edgecolors="black", linewidths=0.2)
    ax.set(xlim=(0, len(columns)), ylim=(len(rows), 0))
    ax.grid(False)
    for row in range(1, len(rows), 2):
        ax.axhspan(row, row + 1, color="0.96", linewidth=0, zorder=0)


def _draw_boxes(ax: Axes, lists: list[GeneLists], columns: np.ndarray) -> None:
    for field, style in BOXES.items():
        positions = [
            (x, y) for y, own in enumerate(lists) for x in np.flatnonzero(np.isin(columns, getattr(own, field)))
        ]
        boxes = [Rectangle((x + 0.06, y + 0.06), 0.88, 0.88) for x, y in positions]
        ax.add_collection(PatchCollection(boxes, linewidth=1.1, zorder=0.5, **style))


def _write_figures(ax: Axes, table: pd.DataFrame, font: float) -> None:
    """Write each cluster's size and confidence to the right of its row."""
    sizes = [f"{size:,}" for size in table["n_cells"]]
    confidences = ["" if np.isnan(confidence) else f"{confidence:.2f}" for confidence in table["confidence"]]
    for head, texts, ems in (("cells", sizes, 4.5), ("conf.", confidences, 8)):
        for y, text in [(-0.5, head), *zip(np.arange(len(texts)) + 0.5, texts, strict=True)]:
            style: dict[str, Any] = {"ha": "right", "va": "center", "fontsize": font, "annotation_clip": False}
            ax.annotate(text, (1, y), (ems * font, 0), ("axes fraction", "data"), "offset points", **style)


def _draw_legend(ax: Axes, pitch: float, font: float) -> None:
    """One legend, beyond the figures, explains the boxes, the sizes and the shades."""

    def heading(text: str) -> Line2D:
        return Line2D([], [], linestyle="none", label=text)

    def dot(text: str, share: float, level: float) -> Line2D:
        face = plt.get_cmap(COLOR_MAP)(level)
        size = DOT * pitch * np.sqrt(share)
        return Line2D([], [], linestyle="none", marker="o", markersize=size, mfc=face, mec="black", mew=0.2, label=text)

    handles = [
        *(Patch(linewidth=1.1, **style) for style in BOXES.values()),
        heading("positive cells"),
        *(dot(f"{share:.0%}", share, 0.5) for share in (0.25, 1.0)),
        heading("mean, scaled"),
        dot("off", 1, 0.0),
        dot("highest", 1, 1.0),
    ]
    corner = offset_copy(ax.transAxes, ax.figure.figure, x=9 * font, units="points")
    legend = ax.legend(
        handles=handles,
        loc="upper left",
        bbox_to_anchor=(1, 1),
        bbox_transform=corner,
        borderaxespad=0,
        frameon=False,
        fontsize=font,
        handlelength=1.2,
        handleheight=1.3,
    )
    for handle, text in zip(handles, legend.get_texts(), strict=True):
        if isinstance(handle, Line2D) and handle.get_marker() == "None":
            text.set(fontstyle="italic")
