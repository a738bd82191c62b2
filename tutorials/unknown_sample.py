# %% [markdown]
# # From counts to names
#
# You have a matrix of counts, human or mouse, and nothing else: no markers, no atlas, perhaps not even the tissue.
#
# These are 700 cells from Zheng et al. (2017). scanpy ships them normalised and cut down to 765 genes, so the first
# step only turns them back into counts. With your own data, start from `sc.read_10x_h5`, and drop poor cells first.

# %%
import numpy as np
import pandas as pd
import scanpy as sc

import scap_scanpy

sc.set_figure_params(dpi=80, fontsize=11, frameon=False)
shipped = sc.datasets.pbmc68k_reduced()
counts = np.expm1(shipped.raw.to_adata().to_df()).mul(shipped.obs["n_counts"] / 1e4, axis=0).round()
adata = sc.AnnData(counts)

# %% [markdown]
# ## Prepare the cells
#
# SCAP needs log-normalised expression and a graph. Keep all the genes: choose variable ones for the PCA only.

# %%
sc.pp.normalize_total(adata, target_sum=1e4)
sc.pp.log1p(adata)
sc.pp.pca(adata, n_comps=30)
sc.pp.neighbors(adata)
sc.tl.umap(adata)

# %% [markdown]
# ## Name them
#
# The built-in table has about 260 types of the whole body. The species is told from the genes. The warning is right:
# with so few genes most types cannot be recognised. A whole transcriptome does not get it.

# %%
sc.tl.scap(adata, markers="builtin")
sc.pl.umap(adata, color=["scap", "scap_confidence"], size=50, wspace=0.9)

# %% [markdown]
# ## Read the evidence
#
# Each name should rest on genes that you would accept. A subtype's own genes come first.

# %%
sc.pl.scap_evidence(adata)

# %% [markdown]
# `candidates` lists what else each cluster might be. Where the best score is low, or the next is close, the name is
# weak. Here the 13 progenitors have the lowest score: they are surely progenitors, but of which kind is a guess.

# %%
names = scap_scanpy.candidates(adata, n_names=2, n_genes=4)
names.round(2)

# %% tags=["remove-cell"]
weakest = names.groupby("cluster")["score"].max().idxmin()
assert set(shipped.obs["bulk_labels"][adata.obs["scap"] == weakest]) == {"CD34+"}, "The weakest are not progenitors."
assert (adata.obs["scap"] == weakest).sum() == 13, "There are not 13 progenitors."

# %% [markdown]
# ## Narrow the choice
#
# All these types live in blood. Saying so takes the types of other organs out of the choice. Each name comes with its
# Cell Ontology term, and `sure_names` falls back on a broader name where a cell's own is in doubt.

# %%
sc.tl.scap(adata, markers="builtin", tissue="blood")
adata.obs["sure"] = scap_scanpy.sure_names(adata)
sc.pl.umap(adata, color=["scap", "sure"], size=50, wspace=0.9)
adata.obs[["scap", "scap_ontology_term_id"]].value_counts().to_frame()

# %% [markdown]
# ## Compare with the published labels
#
# SCAP has not seen them. Their authors matched each cell to profiles of sorted cells, so they have errors too. The
# lineages agree. The subtypes do less: these genes include no FOXP3, and the regulatory T cells are taken for naive.

# %%
pd.crosstab(shipped.obs["bulk_labels"], adata.obs["scap"])

# %% tags=["remove-cell"]
usual = adata.obs["scap"].groupby(shipped.obs["bulk_labels"], observed=True).agg(lambda names: names.mode()[0])
words = {"CD19+ B": "B cell", "CD56+ NK": "killer", "CD14+ Monocyte": "monocyte", "Dendritic": "dendritic"}
words |= {"CD34+": "precursor", "CD8+ Cytotoxic T": "CD8 T", "CD4+/CD25 T Reg": "naive"}
assert all(word in usual[label] for label, word in words.items()), f"The names have changed: {usual}"
assert "FOXP3" not in adata.var_names

# %% [markdown]
# `candidates` also names clusters that you have already: pass `key="leiden"`.
# [The page on markers](../docs/markers.md) says what the table cannot name, such as tumour cells, and how to add
# your own types. Next: [correct the names, and write them up](finishing.py).
