# %% [markdown]
# # I have markers
#
# Give each type's marker genes, and get named cells. Cells that fit no type come out as new clusters.
# These are 700 blood cells from Zheng et al. (2017), as scanpy ships them.

# %%
import pandas as pd
import scanpy as sc

import scap_scanpy

sc.set_figure_params(dpi=80, fontsize=11, frameon=False)
adata = sc.datasets.pbmc68k_reduced()

# %% [markdown]
# ## Name the cells
#
# `markers` is the dict that `sc.pl.dotplot` takes, or a table. A few specific genes a type are enough.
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
# `summary` has a row per cluster. `runner_up` is its next likeliest name, if another is near. The lists hold the genes
# for and against the name that it got.

# %%
table = scap_scanpy.summary(adata, n_genes=3)
table.round(2)

# %% [markdown]
# `scap_evidence` draws the same. Each type should show its own markers. A new cluster stands under the known type
# that it is near, if there is one.

# %%
sc.pl.scap_evidence(adata)

# %% [markdown]
# ## Find out what is new
#
# Most of the new cells are near the myeloid ones, but have FCGR3A and far less LYZ: our three genes describe only a
# part of that lineage. The two smallest clusters are near nothing. `candidates` looks them up in the built-in table.

# %%
names = scap_scanpy.candidates(adata, tissue="blood", n_names=1, n_genes=3)
names.round(2)

# %% tags=["remove-cell"]
new = table.query("not known")
likeliest = list(names.set_index("cluster")["name"][new.index])
assert new["runner_up"].iloc[0] == "myeloid" and "FCGR3A" in new["genes_for"].iloc[0], "new_0 is not explained."
assert new["runner_up"].iloc[-2:].isna().all(), "The smallest clusters are near a type."
assert likeliest[0] == "non-classical monocyte", likeliest
assert likeliest[-2:] == ["plasma cell", "hematopoietic precursor cell"], likeliest

# %% [markdown]
# They are non-classical monocytes, plasma cells and progenitors. Add those types, and run again.

# %%
markers["CD16 monocyte"] = ["FCGR3A", "LST1", "AIF1"]
markers["plasma"] = ["MZB1", "IGJ"]
markers["progenitor"] = ["PRSS57", "SPINK2"]
sc.tl.scap(adata, markers=markers, key_added="type")
sc.pl.scap_tree(adata, key="type")

# %% tags=["remove-cell"]
assert set(adata.obs["type"]) >= set(markers), "A type is not found."
assert adata.obs["type"].isin(markers).mean() > 0.98, "Many cells are still new."

# %% [markdown]
# ## Look inside a type
#
# A name may cover several subtypes. The tree's finer levels show them, as `T.0`, `T.1`, and so on.
# Here the T cells include cytotoxic ones, which have CD8A and CCL5.

# %%
finest = adata.obs.filter(like="type_level_").columns[-1]
t_cells = adata[adata.obs["type"] == "T"].copy()
sc.pl.dotplot(t_cells, ["CD3D", "IL7R", "CD4", "CD8A", "CCL5"], finest, figsize=(4, 2.5))

# %% tags=["remove-cell"]
shares = (t_cells.raw[:, "CCL5"].X.toarray().ravel() > 0).astype(float)
shares = pd.Series(shares, t_cells.obs_names).groupby(t_cells.obs[finest], observed=True).mean()
assert shares.min() < 0.5 < shares.max(), "No part of T is cytotoxic."

# %% [markdown]
# ## Types within types
#
# To split the T cells, add their subtypes, and say in `parents` where each belongs. The markers of T then count for
# both subtypes. A last "-" says that a gene is absent.
#
# Close subtypes leave many cells in doubt. `sure_names` gives each cell the finest name that holds at 90%, so a
# doubtful CD4 T cell may still be a sure T cell.

# %%
subtypes = {"T": ["CD3D", "CD3E"], "CD4 T": ["CD4", "IL7R", "CD8A-", "CD8B-"], "CD8 T": ["CD8A", "CD8B"]}
parents = {"CD4 T": "T", "CD8 T": "T", "T": "lymphocyte", "NK": "lymphocyte", "B": "lymphocyte"}
sc.tl.scap(adata, markers=markers | subtypes, parents=parents, key_added="subtype")
adata.obs["sure"] = scap_scanpy.sure_names(adata, key="subtype")
sc.pl.umap(adata, color=["subtype", "sure"], size=50, wspace=0.4)

# %% tags=["remove-cell"]
sizes = adata.obs["subtype"].value_counts()
assert min(sizes["CD4 T"], sizes["CD8 T"]) > sizes.get("T", 0), "T is not split."
assert (adata.obs["sure"][adata.obs["subtype"] == "CD4 T"] == "T").any(), "No doubtful CD4 T cell is a sure T cell."

# %% [markdown]
# ## Compare with the published labels
#
# SCAP has not seen them. Their authors matched each cell to profiles of sorted cells, so they have errors too.

# %%
pd.crosstab(adata.obs["bulk_labels"], adata.obs["type"])

# %% [markdown]
# Markers are evidence, which the data may overrule. Where you are certain of some cells, pass them as `labels` too.
# A type that you leave out may take the name of one that it adjoins: [how far to trust a name](trust.py) shows a case.
# [The method](../docs/method.md) says how genes are scored, and
# [the page on checking names](../docs/checking.md) how to read the table and the figure.
