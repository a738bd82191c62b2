# %% [markdown]
# # I have an annotated batch or an atlas
#
# | You have | Pass |
# | --- | --- |
# | An atlas, apart from your cells | `reference=make_reference(atlas, ...)` |
# | One data set, in which some batches are annotated | `labels=` and `batch_key=` |
# | Another tool's predictions, such as CellTypist's | `hints=` |
#
# ## The example
#
# We halve 700 blood cells from Zheng et al. (2017), as scanpy ships them. One half is the atlas, with the published
# labels by lineage, but without the progenitors. The other half is the query, and gets a **simulated** batch effect:
# each gene is multiplied by a random factor. Real studies differ in more ways, and
# [the benchmarks](../docs/benchmarks.md) have figures for them.

# %%
import numpy as np
import pandas as pd
import scanpy as sc

import scap_scanpy

sc.set_figure_params(dpi=80, fontsize=11, frameon=False)
rng = np.random.default_rng(0)

pbmc = sc.datasets.pbmc68k_reduced()
not_t = {"CD56+ NK": "NK", "CD19+ B": "B", "CD14+ Monocyte": "myeloid", "Dendritic": "myeloid", "CD34+": "progenitor"}
published = pbmc.obs["bulk_labels"].astype(str).map(not_t).fillna("T").rename("published")
cells = sc.AnnData(pbmc.raw.to_adata().to_df())  # log-normalised expression, and nothing else
first_half = cells.obs_names.str[-1].astype(int) <= 4

atlas = cells[first_half & (published != "progenitor")].copy()
atlas.obs["cell_type"] = published
query = cells[~first_half].copy()
query.X = np.log1p(np.expm1(query.X) * rng.lognormal(0, 1, query.n_vars))

# %% [markdown]
# ## From an atlas
#
# `make_reference` condenses the atlas to exemplars of each type. The result is a small AnnData: save it with
# `write_h5ad`, and pass its path from then on.

# %%
reference = scap_scanpy.make_reference(atlas, labels="cell_type")
print(f"{reference.n_obs} exemplars stand for {atlas.n_obs} cells.")

# %% [markdown]
# Prepare the query as usual. It needs no joint embedding with the atlas, only shared genes.

# %%
sc.pp.pca(query, n_comps=30)
sc.pp.neighbors(query)
sc.tl.umap(query)

sc.tl.scap(query, reference=reference)
sc.pl.umap(query, color=["scap", "scap_confidence"], size=70, wspace=0.3)
pd.crosstab(published, query.obs["scap"])

# %% tags=["remove-cell"]
found = query.obs["scap"].astype(str)
assert (found == published[found.index]).mean() > 0.85, "The reference no longer names the query."
assert (found[published == "NK"] == "NK").mean() > 0.85, "The NK cells are not named."
assert found[published == "progenitor"].str.startswith("new_").mean() > 0.5, "The progenitors are not new."

# %% [markdown]
# The atlas has no progenitors, so they come out as new, where a classifier would give them another type's name.
# If you know that the atlas has every type, pass `discover=False`.
#
# ## Check the names
#
# `summary` lists the genes of the reference that speak for each name, and those that a cluster lacks or should not
# show. The progenitors are near no known type, so they have no runner-up. `scap_evidence` draws the same.

# %%
table = scap_scanpy.summary(query, n_genes=3)
table.round(2)

# %%
sc.pl.scap_evidence(query)

# %% [markdown]
# Types that adjoin, as T and NK cells do, are the likeliest to be confused. Say in `parents` which types belong
# together, and `sure_names` gives each cell the finest name that holds at 90%, or none.

# %%
sure = scap_scanpy.sure_names(query, parents={"T": "T or NK", "NK": "T or NK"})
pd.crosstab(published, sure.cat.add_categories("none").fillna("none"))

# %% tags=["remove-cell"]
assert "CD79A" in table["genes_for"]["B"] and table["genes_for"]["new_0"], "The names are not explained."
assert table["runner_up"]["new_0"] is None, "The progenitors are near a type."
assert (sure == "T or NK").any(), "No doubtful cell gets the broader name."

# %% [markdown]
# ## From an annotated batch
#
# Here both halves are in one AnnData. An outer join leaves `cell_type` empty for the query, which is what SCAP needs.
# The batches lie apart.

# %%
both = sc.concat({"annotated": atlas, "query": sc.AnnData(query.to_df())}, label="batch", join="outer")
sc.pp.pca(both, n_comps=30)
sc.pp.neighbors(both)
sc.tl.umap(both)

sc.tl.scap(both, labels="cell_type", batch_key="batch")
sc.pl.umap(both, color=["batch", "scap"], size=50, wspace=0.4)
pd.crosstab(published, both.obs["scap"][query.obs_names])

# %% tags=["remove-cell"]
found = both.obs["scap"][query.obs_names].astype(str)
assert (found == published[found.index]).mean() > 0.85, "The names no longer cross the batches."

# %% [markdown]
# `batch_key` lays the batches on one another for this call only, so the UMAP still shows them apart. Without it, the
# query would come out as new clusters. Correction has a price: a small type that only one batch has, like the
# progenitors here, can be laid on a known one.
#
# ## From another tool's predictions
#
# A label is certain, and is never changed. Predictions are not, so pass them as `hints`: one guess per cell, or a table
# of probabilities. We imitate a poor classifier, by drawing three in ten of the published labels at random.

# %%
pbmc.obs["predicted"] = published.where(rng.random(pbmc.n_obs) > 0.3, rng.choice(published.unique(), pbmc.n_obs))

sc.tl.scap(pbmc, hints="predicted")
sc.pl.umap(pbmc, color=["predicted", "scap"], size=50, wspace=0.4)
for column in ("predicted", "scap"):
    print(f"{column}: {(pbmc.obs[column].astype(str) == published).mean():.0%} as published")

# %% [markdown]
# Scattered errors like these are the easy case. If a tool gives a whole cluster the wrong name, SCAP will too.
#
# Next: [how far to trust a name](trust.py).
