# %% [markdown]
# # Annotate blood cells from a few labels
#
# Name 700 cells from five labels per type, discover a type that had none, and let SCAP say what to label next.
# The cells and their published labels are from Zheng et al. (2017), as scanpy ships them.
# The published labels stand in for your eye.
#
#     python tutorials/01_annotate_pbmc.py [folder for the pictures]

# %%
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import scanpy as sc

import scap_scanpy  # adds sc.tl.scap, sc.pl.scap_scan and sc.pl.scap_exemplars

in_notebook = "ipykernel" in sys.modules and "__file__" not in globals()
output = Path(sys.argv[1] if len(sys.argv) > 1 and not in_notebook else "output")
output.mkdir(parents=True, exist_ok=True)

adata = sc.datasets.pbmc68k_reduced()  # It has a PCA, a neighbour graph and a UMAP.
published = adata.obs["bulk_labels"]

# %% [markdown]
# ## 1. Cluster with no labels
#
# `sc.tl.scap` stands where `sc.tl.leiden` stood, and needs no resolution. It counts the clusters at every scale,
# and takes the plateau where they hold still best. To get another plateau, pass its `resolution`, or `n_clusters`.
#
# Each cell chooses another as its exemplar, and the cells that these arrows join are a cluster.
# A star marks the cell that best stands for it.

# %%
sc.tl.scap(adata)
print(adata.obs["scap"].value_counts())

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.5), layout="constrained")
sc.pl.scap_scan(adata, ax=left, show=False)
sc.pl.scap_exemplars(adata, ax=right, show=False)
figure.savefig(output / "01_scan.png", dpi=100)

# %% [markdown]
# ## 2. Give a few labels
#
# Labels are an `obs` column that is mostly empty. We keep five per type, and none for the B cells.
# The names spread to similar cells, and a group that no label explains becomes `new_0`, `new_1`, and so on.

# %%
shown = published[published != "CD19+ B"].sample(frac=1, random_state=0)
adata.obs["known"] = shown.groupby(shown, observed=True).head(5)
adata.uns["known_colors"] = adata.uns["bulk_labels_colors"]  # Known types keep these colours.

sc.tl.scap(adata, labels="known")
print(adata.obs["scap"].value_counts())

figure, axes = plt.subplots(1, 3, figsize=(15, 3.8), layout="constrained")
sc.pl.umap(adata, color="known", size=50, legend_loc=None, ax=axes[0], show=False)
sc.pl.umap(adata, color="scap", size=50, ax=axes[1], show=False)
sc.pl.umap(adata, color="scap_confidence", size=50, ax=axes[2], show=False)
figure.savefig(output / "01_named.png", dpi=90, bbox_inches="tight")

# %% [markdown]
# ## 3. Find out what the new cluster is
#
# The column works wherever Leiden's does. CD79A, CD79B and MS4A1 are markers of B cells.

# %%
ranked = sc.tl.rank_genes_groups(adata, "scap", groups=["new_0"], method="wilcoxon", copy=True)
print("markers of new_0:", *sc.get.rank_genes_groups_df(ranked, "new_0")["names"][:5])

# %% [markdown]
# ## 4. Label the cells that teach the most
#
# `worth_labelling` lists the representatives of new clusters, then cells from different doubtful regions.
# One label names a whole new cluster. Label a few, run again, and repeat.

# %%
print(scap_scanpy.worth_labelling(adata, 5))


def report():
    given = adata.obs["known"].notna()
    right = adata.obs["scap"].astype(str) == published.astype(str)
    print(f"with {given.sum()} labels, {right[~given].mean():.0%} of the other cells have their published name")


report()
for _ in range(3):
    asked = scap_scanpy.worth_labelling(adata, 10).index
    adata.obs.loc[asked, "known"] = published[asked]
    sc.tl.scap(adata, labels="known")
    report()

# %% [markdown]
# The published labels came from matching each cell to sorted profiles, and the T cell subtypes overlap in this data.
# No method recovers them all. `scap_confidence` is low there, so you can set those cells aside.

# %%
doubtful = adata.obs["scap_confidence"] < 0.7
print(adata.obs.loc[doubtful, "scap"].value_counts().head())
