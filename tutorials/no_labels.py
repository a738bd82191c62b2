# %% [markdown]
# # I have nothing
#
# Cluster cells with no settings, read the tree, and name the types by labelling a few cells.
# These are 700 blood cells from Zheng et al. (2017), as scanpy ships them, with a PCA, a neighbour graph and a UMAP.

# %%
import matplotlib.pyplot as plt
import pandas as pd
import scanpy as sc

import scap_scanpy  # adds sc.tl.scap, and the plots sc.pl.scap_*

sc.set_figure_params(dpi=80, fontsize=11, frameon=False)
adata = sc.datasets.pbmc68k_reduced()

# %% [markdown]
# ## Cluster
#
# On your own cells, call it after `sc.pp.neighbors`. It needs no resolution.

# %%
sc.tl.scap(adata)
sc.pl.umap(adata, color="scap", legend_loc="on data", legend_fontoutline=2, size=50)

# %% [markdown]
# ## Read the tree
#
# The same run stores broader and finer levels. Each row is a cluster of `obs["scap"]`. Broader levels join the rows,
# and finer ones cut each row's bar. **Support** says how firmly the data set a cluster apart from its nearest one:
# near 1 there is a clear gap, and near 0.5 the two might as well be one.

# %%
sc.pl.scap_tree(adata)

# %% [markdown]
# Each level is a column, and a cluster's name shows its parents. Use the level that suits your question.

# %%
sc.pl.umap(adata, color=["scap_level_1", "scap_level_2"], size=50)

# %% [markdown]
# The scan counts the clusters at each `resolution`, should you want to set one. The arrows show what the method does:
# each cell chooses another as its exemplar. A star marks the cell that best stands for a cluster.

# %%
figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.5), layout="constrained")
sc.pl.scap_scan(adata, ax=left, show=False)
sc.pl.scap_exemplars(adata, ax=right)

# %% [markdown]
# ## See what the clusters are
#
# The column works wherever Leiden's does.

# %%
ranked = sc.tl.rank_genes_groups(adata, "scap", method="wilcoxon", copy=True)
sc.pl.rank_genes_groups_dotplot(ranked, n_genes=2, standard_scale="var", dendrogram=False)

# %% [markdown]
# If you know these genes, rename the clusters as usual, or pass the genes as [markers](markers.py).
#
# ## Name a few cells
#
# Or label single cells, and let the names spread. `worth_labelling` lists those that teach the most: first the cell
# that best stands for each unnamed cluster, then cells from doubtful regions.

# %%
scap_scanpy.worth_labelling(adata, 5)

# %% [markdown]
# The published labels stand in for your eye. We read them by lineage, since their subtypes overlap in these cells.
# Start with one cell from each cluster. Labels are an `obs` column that is mostly empty.

# %%
not_t = {"CD56+ NK": "NK", "CD19+ B": "B", "CD14+ Monocyte": "myeloid", "Dendritic": "myeloid", "CD34+": "progenitor"}
published = adata.obs["bulk_labels"].astype(str).map(not_t).fillna("T")


def teach(asked):
    adata.obs["known"] = published[asked]
    sc.tl.scap(adata, labels="known")
    right = (adata.obs["scap"].astype(str) == published).drop(asked)
    print(f"With {len(asked)} labels, {right.mean():.0%} of the other cells have their published name.")


asked = scap_scanpy.worth_labelling(adata, adata.obs["scap"].nunique()).index
teach(asked)
sc.pl.umap(adata, color=["scap", "scap_confidence"], size=50, wspace=0.3)

# %% tags=["remove-cell"]
assert (adata.obs["scap"].astype(str) == published).mean() > 0.85, "The labels no longer spread as this page says."

# %% [markdown]
# Groups that no label explains come out as `new_0`, `new_1`, and so on. To settle the borders, label some doubtful
# cells and run again.

# %%
teach(asked.union(scap_scanpy.worth_labelling(adata, 10).index))
pd.crosstab(published.rename("published"), adata.obs["scap"])

# %% tags=["remove-cell"]
assert (adata.obs["scap"].astype(str) == published).mean() > 0.9, "Labels at borders no longer help."

# %% [markdown]
# Next: [how far to trust a name](trust.py), and [all that `sc.tl.scap` takes](../docs/scanpy.md).
