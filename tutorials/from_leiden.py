# %% [markdown]
# # Coming from Leiden
#
# Import `scap_scanpy`, and write `sc.tl.scap` where you wrote `sc.tl.leiden`. The steps before and after stay the same.
# These are 700 blood cells from Zheng et al. (2017), as scanpy ships them.

# %%
import numpy as np
import pandas as pd
import scanpy as sc

import scap_scanpy  # noqa: F401  (adds sc.tl.scap)

sc.set_figure_params(dpi=80, fontsize=11, frameon=False)
adata = sc.datasets.pbmc68k_reduced()

sc.tl.leiden(adata, flavor="igraph", n_iterations=2)
sc.tl.scap(adata)
sc.pl.umap(adata, color=["leiden", "scap"], legend_loc="on data", legend_fontoutline=2, size=50)

# %% [markdown]
# ## Your habits
#
# | With Leiden you | With SCAP |
# | --- | --- |
# | try several resolutions | Run once. `obs["scap_level_1"]`, `obs["scap_level_2"]`, … are nested, broad to fine. |
# | compare them with clustree | `sc.pl.scap_tree(adata)` |
# | search for a number of clusters | `n_clusters=8` |
# | split one cluster again | Read a finer level, or pass `restrict_to` as before. |
# | name clusters from a dot plot | Pass that plot's dict as [`markers`](markers.py). |
# | run Harmony or BBKNN first | Keep doing so, as SCAP uses the stored graph. Or pass [`batch_key`](atlas.py). |
# | wonder whether a cluster is real | Read its [support](trust.py). |
#
# `key_added`, `neighbors_key`, `obsp`, `adjacency` and `copy` mean the same. Arguments that only Leiden needs, such as
# `flavor`, are accepted and unused. With `key_added="leiden"`, the rest of a script runs unchanged.
#
# ## Resolution
#
# Higher gives more clusters, as in Leiden, but the same value need not give the same count. Start with none.

# %%
counts = {}
for resolution in (0.25, 0.5, 1, 2, 4):
    leiden = sc.tl.leiden(adata, resolution=resolution, flavor="igraph", n_iterations=2, copy=True).obs["leiden"]
    scap = sc.tl.scap(adata, resolution=resolution, copy=True).obs["scap"]
    counts[resolution] = {"Leiden's clusters": leiden.nunique(), "SCAP's clusters": scap.nunique()}
pd.DataFrame(counts).rename_axis(columns="resolution")

# %% [markdown]
# ## No structure, no clusters
#
# Leiden divides any graph. SCAP splits only where the data give evidence for it. Here each gene is shuffled across the
# cells, which leaves no types.

# %%
noise = sc.AnnData(np.random.default_rng(0).permuted(adata.X, axis=0))
sc.pp.pca(noise, n_comps=30)
sc.pp.neighbors(noise)

sc.tl.leiden(noise, flavor="igraph", n_iterations=2)
sc.tl.scap(noise)
noise.obs[["leiden", "scap"]].nunique().to_frame("clusters")

# %% tags=["remove-cell"]
assert noise.obs["scap"].nunique() < noise.obs["leiden"].nunique() / 2, "SCAP now splits noise."

# %% [markdown]
# So clusters may differ much in size, and a smooth continuum may stay whole. If you want parts of even size, as for
# pseudobulk, Leiden suits you better. [Limits](../docs/limits.md) lists such cases, and
# [the benchmarks](../docs/benchmarks.md) compare the two on many data sets.
