"""Simulated cells, and what the tests ask about them."""

import warnings
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from anndata import AnnData

import scap_scanpy
from scap_core import cluster
from scap_scanpy import _tool

KINDS = np.repeat(["B", "T", "NK"], [60, 50, 40])


def make_cells(n_vars=8):
    """150 cells of three kinds that nothing could mistake. `obs["known"]` names three B and three T cells."""
    rng = np.random.default_rng(0)
    centres = np.repeat(rng.normal(size=(3, n_vars)) * 10, [60, 50, 40], axis=0)
    known = np.where(np.isin(np.arange(150), [0, 1, 2, 60, 61, 62]), KINDS, None)
    obs = pd.DataFrame(
        {"kind": pd.Categorical(KINDS, ["B", "T", "NK"]), "known": pd.Categorical(known)},
        index=[f"cell{row}" for row in range(150)],
    )
    adata = AnnData((centres + rng.normal(size=centres.shape)).astype(np.float32), obs)
    adata.obsm["X_umap"] = adata.X[:, :2].copy()
    return adata


def make_nested():
    """480 cells of 12 kinds, in nested families. `obs["known"]` names five cells of every kind but the last."""
    rng = np.random.default_rng(0)
    kind = np.repeat(np.arange(12), 40)
    centres = sum(scale * rng.normal(size=(12, 10))[kind // n] for scale, n in ((12, 6), (6, 3), (3, 1)))
    obs = pd.DataFrame({"kind": pd.Categorical([f"k/{one}" for one in kind])}, [f"cell{row}" for row in range(480)])
    obs["known"] = obs["kind"].where((np.arange(480) % 40 < 5) & (kind < 11))
    return AnnData((centres + rng.normal(size=centres.shape)).astype(np.float32), obs)


def with_levels(monkeypatch, adata, levels, **arguments):
    """Run SCAP on the three kinds, with these levels in place of the core's. They take the clusters, 0 to 2."""

    def leveled(*data, **others):
        result = cluster(*data, **others)
        return replace(result, levels=np.column_stack(levels(result.labels)))

    with monkeypatch.context() as patch:
        patch.setattr(_tool, "cluster", leveled)
        scap_scanpy.tl.scap(adata, **arguments)
    return adata


def three_levels(labels):
    """The first two clusters are one group, and the first has two parts, of 40 and 20 cells."""
    return [labels // 2, labels, labels + (labels > 0) + ((labels == 0) & (np.arange(150) % 3 == 0))]


def connect(adata, **how):
    """Run scanpy's own `neighbors`, by the method that needs no UMAP and so compiles nothing."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        sc.pp.neighbors(adata, method="gauss", transformer="sklearn", **how)
    return adata


def finds(adata, kinds=KINDS, key="scap"):
    """Whether the clusters are the kinds, under any names."""
    pairs = set(zip(adata.obs[key], kinds, strict=True))
    return len(pairs) == len(set(kinds)) == adata.obs[key].nunique()


def categories(adata, key="scap"):
    return list(adata.obs[key].cat.categories)


def assert_refused(adata, message, error=(ValueError, TypeError), **arguments):
    """The call fails with this message, and leaves the cells as they were."""
    obs, keys = adata.obs.copy(), (list(adata.uns), list(adata.obsm), list(adata.obsp))
    with pytest.raises(error, match=message):
        scap_scanpy.tl.scap(adata, **arguments)
    pd.testing.assert_frame_equal(adata.obs, obs)
    assert (list(adata.uns), list(adata.obsm), list(adata.obsp)) == keys


@contextmanager
def no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        yield
