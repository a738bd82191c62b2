# %% [markdown]
# # I have markers
#
# Give each type's marker genes, and get named cells. Cells that fit no type come out as new clusters.
# These are 700 blood cells from Zheng et al. (2017), as scanpy ships them.

# %%
import pandas as pd
import scanpy as sc

import scap_scanpy  # noqa: F401  (adds sc.tl.scap)

sc.set_figure_params(dpi=80, fontsize=11, frameon=False)
adata = sc.datasets.pbmc68k_reduced()

# %% [markdown]
# ## Name the cells
#
# `markers` is the dict that `sc.pl.dotplot` takes. A few specific genes a type are enough.
# SCAP reads log-normalised expression, here from `adata.raw`.

# %%
markers = {
    "T": ["CD3D", "CD3E", "IL7R"],
    "NK": ["GNLY", "NKG7", "GZMB"],
    "B": ["MS4A1", "CD79A", "CD79B"],
    "myeloid": ["LYZ", "CST3", "FCN1"],
}
sc.tl.scap(adata, markers=markers)
sc.pl.umap(adata, color=["scap", "scap_confidence"], size=50, wspace=0.3)

# %% [markdown]
# ## Check the names
#
# Each type should show its own markers, and a new cluster none of them.

# %%
sc.pl.dotplot(adata, markers, "scap")

# %% [markdown]
# ## Find out what is new

# %%
sc.tl.rank_genes_groups(adata, "scap", groups=["new_0"], method="wilcoxon", key_added="new", pts=True)
genes = sc.get.rank_genes_groups_df(adata, "new_0", key="new").set_index("names")
genes.query("pct_nz_reference < 0.05").head(5)[["pct_nz_group", "pct_nz_reference"]].round(2)

# %% tags=["remove-cell"]
assert (adata.obs["bulk_labels"][adata.obs["scap"] == "new_0"] == "CD34+").mean() > 0.8, "new_0 is not the progenitors."

# %% [markdown]
# The table has the share of cells that express each gene, in the cluster and outside it. These are genes of blood
# progenitors. Add the type, and run again.

# %%
markers["progenitor"] = ["PRSS57", "SPINK2"]
sc.tl.scap(adata, markers=markers, key_added="type")
sc.pl.scap_tree(adata, key="type")

# %% [markdown]
# ## Look inside a type
#
# A name may cover several kinds of cell. The tree's finer levels show them, as `B.0`, `B.1`, and so on.
# Here the B cells include plasma cells, which have MZB1 and IGJ in place of MS4A1.

# %%
finer = f"type_level_{adata.uns['type']['levels']['default'] + 1}"
b_cells = adata[adata.obs["type"] == "B"].copy()
sc.pl.dotplot(b_cells, ["CD79A", "MS4A1", "MZB1", "IGJ"], finer, figsize=(4, 2.5))

# %% [markdown]
# ## Compare with the published labels
#
# SCAP has not seen them. Their authors matched each cell to profiles of sorted cells, so they have errors too.

# %%
pd.crosstab(adata.obs["bulk_labels"], adata.obs["type"])

# %% [markdown]
# Markers are evidence, which the data may overrule. Where you are certain of some cells, pass them as `labels` too.
# A type that you leave out may take the name of one that it adjoins: [how far to trust a name](trust.py) shows a case.
# [The page on markers](../docs/knowledge.md) says how genes are matched and scored.
