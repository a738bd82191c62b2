# %% [markdown]
# # How far to trust a name
#
# A name says that a cell lies with others that fit what you told SCAP. It can be no better than your labels, markers
# or atlas. There are four checks.
#
# | Question | Look at | It cannot tell you |
# | --- | --- | --- |
# | Is this cell in the right cluster? | `obs["scap_confidence"]` | that the cluster has the right name |
# | Is this cluster distinct? | its support | whether a type, a state or a batch sets it apart |
# | Is a label that I gave wrong? | that cell's confidence | anything, if most of a type's labels are wrong |
# | Does a name cover a type that I left out? | the finer levels, and their genes | of a type too rare to form a part |
#
# We use 700 blood cells from Zheng et al. (2017), as scanpy ships them, and their published labels. These name ten
# types, some of which overlap, so there are errors to find.

# %%
import pandas as pd
import scanpy as sc

import scap_scanpy

sc.set_figure_params(dpi=80, fontsize=11, frameon=False)
adata = sc.datasets.pbmc68k_reduced()
published = adata.obs["bulk_labels"].astype(str)

# %% [markdown]
# ## Confidence, for each cell
#
# Confidence estimates how often an answer like this one is right. You can test that on your own data: hide some labels,
# and see how many come back. Here one cell in five keeps its label.

# %%
adata.obs["known"] = published.iloc[::5]
sc.tl.scap(adata, labels="known", discover=False)

hidden = adata.obs[adata.obs["known"].isna()]
right = hidden["scap"].astype(str) == published[hidden.index]
bins = pd.cut(hidden["scap_confidence"], [0, 0.5, 0.7, 0.9, 1])
table = right.groupby(bins, observed=True).agg(cells="size", right="mean")
table.round(2)

# %% tags=["remove-cell"]
assert table["right"].iloc[-1] > table["right"].iloc[0] + 0.2, "Confidence no longer tells right from wrong."

# %% [markdown]
# The order is more reliable than the number: [the benchmarks](../docs/benchmarks.md) measure both. With no labels,
# markers or hints there is no right name. Confidence then estimates how often a cell keeps its cluster when a random
# four fifths of the cells are clustered again.
#
# For a doubtful cell, see which types compete.

# %%
doubtful = hidden["scap_confidence"].idxmin()
scap_scanpy.probabilities(adata).loc[doubtful].nlargest(3).to_frame("probability").round(2)

# %% [markdown]
# ## Support, for each cluster
#
# A type that you name gets its cells whether or not the data set it apart. Support says whether they do. Below 0.5 the
# split rests on your labels, as for some of these T cells. Report such types together, or say so.

# %%
sc.pl.scap_tree(adata)

# %% [markdown]
# ## Wrong labels
#
# A given label is never changed, but its confidence says how far its surroundings agree. We call one B cell a monocyte,
# and list the labels with the least confidence. The others in the list are published labels
# that their surroundings dispute.

# %%
spoiled = adata.obs.index[adata.obs["known"] == "CD19+ B"][0]
adata.obs.loc[spoiled, "known"] = "CD14+ Monocyte"
sc.tl.scap(adata, labels="known", discover=False)

given = adata.obs.dropna(subset="known").assign(published=published)
suspects = given.nsmallest(5, "scap_confidence")[["known", "published", "scap_confidence"]]
suspects.round(3)

# %% tags=["remove-cell"]
assert spoiled in suspects.index, "The wrong label is not among the suspects."

# %% [markdown]
# ## A type that you left out
#
# A type that stands apart comes out as new. One that adjoins a named type may take its name, **and confidence need not
# warn you**. We take the NK cells out of the built-in table. They adjoin the cytotoxic T cells, and share many genes.

# %%
markers = scap_scanpy.builtin_markers()
sc.tl.scap(adata, markers=markers[~markers["cell_type"].str.contains("natural killer")], tissue="blood")

nk_cells = adata.obs[published == "CD56+ NK"]
nk_cells.groupby("scap", observed=True)["scap_confidence"].agg(cells="size", confidence="median").round(2)

# %% [markdown]
# A finer level still sets them apart. So before you rely on a name, look at the genes of its parts. One part
# has little CD3, and the most GNLY and GZMB.

# %%
finer = f"scap_level_{adata.uns['scap']['levels']['default'] + 1}"
t_cells = adata[adata.obs["scap"] == "effector memory CD8 T cell"].copy()
sc.pl.dotplot(t_cells, ["CD3D", "CD3E", "IL7R", "CD8A", "NKG7", "GNLY", "GZMB"], finer, figsize=(5, 2.5))

# %% tags=["remove-cell"]
share = (t_cells.obs["bulk_labels"] == "CD56+ NK").groupby(t_cells.obs[finer], observed=True).mean()
assert share.max() > 0.5, "No part of the T cells holds the NK cells."

# %% [markdown]
# The reverse happens too: a new cluster may be a distinct part of a known type, a batch, or doublets. Look at its genes
# and its samples before you call it a new type. [Limits](../docs/limits.md) lists what else an answer can miss.
