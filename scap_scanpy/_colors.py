"""The colours of categories, which scanpy keeps in `uns[f"{key}_colors"]`."""

from __future__ import annotations

import itertools

import pandas as pd
import scanpy as sc
from anndata import AnnData
from matplotlib.colors import is_color_like, to_hex


def colors_in(adata: AnnData, key: str | None) -> dict[str, str]:
    """Return the colour of each category of an `obs` column, where it has one."""
    if key not in adata.obs or not isinstance(adata.obs[key].dtype, pd.CategoricalDtype):
        return {}
    pairs = zip(adata.obs[key].cat.categories, adata.uns.get(f"{key}_colors", ()), strict=False)
    return {str(name): to_hex(color) for name, color in pairs if is_color_like(color)}


def completed(colors: dict[str, str], categories: list[str]) -> list[str]:
    """Return a colour per category: its own, or one from scanpy's palettes that no other has, while they last."""
    palettes = getattr(sc.pl, "legacy", sc.pl).palettes
    palette = palettes.default_20 if len(categories) <= 20 else palettes.default_102[1:]
    taken = set(colors.values())
    free = itertools.chain((color for color in map(to_hex, palette) if color not in taken), itertools.cycle(palette))
    return [colors.get(name) or next(free) for name in categories]
