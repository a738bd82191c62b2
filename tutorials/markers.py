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
# `summary` has a row per cluster. `runner_up` is its next likeliest name, and the lists hold the genes for and against
# the name that it got.

# %%
table = scap_scanpy.summary(adata, n_genes=3)
table.round(2)

# %% [markdown]
# `scap_evidence` draws the same. Each type should show its own markers. Here NK shows CD3 too, and has the lowest
# confidence: it has taken in some cytotoxic T cells.

# %%
sc.pl.scap_evidence(adata)

# %% tags=["remove-cell"]
assert "CD3D" in table["genes_unexpected"]["NK"] and table["confidence"].idxmin() == "NK", "NK has no T cells."
assert (adata.obs["bulk_labels"][adata.obs["scap"] == "new_0"] == "CD34+").mean() > 0.8, "new_0 is not the progenitors."
assert "PRSS57" in table["genes_for"]["new_0"] and table["genes_missing"]["new_0"], "new_0 is not explained."

# %% [markdown]
# ## Find out what is new
#
# `new_0` stands under its nearest known type. It lacks that type's markers, and shows genes of blood progenitors, such
# as PRSS57. Add the type, and run again.

# %%
markers["progenitor"] = ["PRSS57", "SPINK2"]
sc.tl.scap(adata, markers=markers, key_added="type")
sc.pl.scap_tree(adata, key="type")

# %% [markdown]
# ## Look inside a type
#
# A name may cover several subtypes. The tree's finer levels show them, as `B.0`, `B.1`, and so on.
# Here the B cells include plasma cells, which have MZB1 and IGJ in place of MS4A1.

# %%
finer = f"type_level_{adata.uns['type']['levels']['default'] + 1}"
b_cells = adata[adata.obs["type"] == "B"].copy()
sc.pl.dotplot(b_cells, ["CD79A", "MS4A1", "MZB1", "IGJ"], finer, figsize=(4, 2.5))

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
