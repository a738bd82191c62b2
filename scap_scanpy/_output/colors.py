"""The colours of categories, which scanpy keeps in `uns[f"{key}_colors"]`."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np
import pandas as pd
import scanpy as sc
from anndata import AnnData
from matplotlib.colors import is_color_like, to_hex, to_rgba_array
from scipy.spatial.distance import cdist


def colors_in(adata: AnnData, key: str | None) -> dict[str, str]:
    """Return the colour of each category of an `obs` column, where it has one."""
    if key not in adata.obs or not isinstance(adata.obs[key].dtype, pd.CategoricalDtype):
        return {}
    pairs = zip(adata.obs[key].cat.categories, adata.uns.get(f"{key}_colors", ()), strict=False)
    return {str(name): to_hex(color) for name, color in pairs if is_color_like(color)}


def palette_of(adata: AnnData, key: str) -> dict[str, str]:
    """Return a colour for every category. As scanpy's plots do, it stores them, so that the next plot matches."""
    names = [str(name) for name in pd.Categorical(adata.obs[key]).categories]
    colors = completed(colors_in(adata, key), names)
    if not adata.is_view:
        adata.uns[f"{key}_colors"] = colors
    return dict(zip(names, colors, strict=True))


def completed(colors: dict[str, str], categories: list[str]) -> list[str]:
    """Return a colour per category: its own, or the one in scanpy's palettes that is least like those in use."""
    palettes = getattr(sc.pl, "legacy", sc.pl).palettes
    palette = [to_hex(color) for color in (palettes.default_20 if len(categories) <= 20 else palettes.default_102[1:])]
    free = itertools.chain(_most_distinct_first(palette, list(colors.values())), itertools.cycle(palette))
    return [colors.get(name) or next(free) for name in categories]


def _most_distinct_first(palette: list[str], taken: list[str]) -> Iterator[str]:
    if not taken:
        return
    offered = to_rgba_array(palette)
    gaps = cdist(offered, to_rgba_array(taken)).min(axis=1)
    while gaps.any():
        best = gaps.argmax()
        yield palette[best]
        gaps = np.minimum(gaps, cdist(offered, offered[[best]])[:, 0])
