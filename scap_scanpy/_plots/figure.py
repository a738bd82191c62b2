"""What the plots share: long names, and ending as scanpy's plots end."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import matplotlib.pyplot as plt
import scanpy as sc
from matplotlib.artist import Artist
from matplotlib.axes import Axes

FORMATS = (".pdf", ".png", ".svg")
LEGEND_ROWS = 20
LEGEND_COLUMNS = 3  # A longer legend would dwarf the plot, so it is left out.


def finish(ax: Axes, name: str, show: bool | None, save: bool | str | None) -> Axes | None:
    """`save` is True, or text to add to the file's name, which may end in a format."""
    if isinstance(save, str) or (sc.settings.autosave if save is None else save):
        stem, extension = name + (save if isinstance(save, str) else ""), f".{sc.settings.file_format_figs}"
        if stem.endswith(FORMATS):
            stem, extension = stem[:-4], stem[-4:]
        path = Path(sc.settings.figdir) / f"{stem}{sc.settings.plot_suffix}{extension}"
        path.parent.mkdir(parents=True, exist_ok=True)
        sc.logging.warning(f"saving figure to file {path}")
        ax.figure.figure.savefig(path, bbox_inches="tight")
    if sc.settings.autoshow if show is None else show:
        plt.show()
        return None
    return ax


def draw_legend(
    ax: Axes, entries: Sequence[tuple[str, Artist]], loc: Literal["upper left", "center left"], **style: Any
) -> None:
    """Draw it to the right of the axes."""
    columns = -(-len(entries) // LEGEND_ROWS)
    if columns > LEGEND_COLUMNS:
        return
    # The names go in afterwards: matplotlib would drop one that starts with "_", and parse one with "$".
    anchor = (1.02, 1 if loc == "upper left" else 0.5)
    handles = [handle for _, handle in entries]
    legend = ax.legend(
        handles, ["?"] * len(handles), loc=loc, bbox_to_anchor=anchor, frameon=False, ncols=columns, **style
    )
    for text, (name, _) in zip(legend.get_texts(), entries, strict=True):
        text.set(text=name, parse_math=False)


def shortened(name: str, longest: int) -> str:
    """Both ends stay, since long names often differ only in the last word."""
    name, half = " ".join(name.splitlines()), longest // 2
    return name if len(name) <= longest else f"{name[: half - 1]}…{name[-half:]}"
