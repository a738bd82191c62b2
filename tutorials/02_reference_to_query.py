# %% [markdown]
# # Carry labels from a reference to a query
#
# Cluster an annotated reference together with new cells. The new cells take the reference's names where they fit,
# and a type that the reference lacks comes out as a new cluster, where a classifier would misname it.
# The cells and their published labels are from Zheng et al. (2017), as scanpy ships them.
#
#     python tutorials/02_reference_to_query.py [folder for the pictures]

# %%
import sys
from pathlib import Path

import anndata as ad
import matplotlib.pyplot as plt
import pandas as pd
import scanpy as sc
from sklearn.neighbors import KNeighborsClassifier

import scap_scanpy  # noqa: F401  (adds sc.tl.scap)

in_notebook = "ipykernel" in sys.modules and "__file__" not in globals()
output = Path(sys.argv[1] if len(sys.argv) > 1 and not in_notebook else "output")
output.mkdir(parents=True, exist_ok=True)

# %% [markdown]
# ## 1. A reference and a query
#
# We split one experiment by the number that ends each barcode. The reference is annotated,
# but lacks the rare CD34+ progenitors.

# %%
cells = sc.datasets.pbmc68k_reduced()
published = cells.obs["bulk_labels"]
first_half = cells.obs_names.str[-1].astype(int) <= 4

reference = cells[first_half & (published != "CD34+")].copy()
reference.obs["cell_type"] = reference.obs["bulk_labels"]
reference.uns["cell_type_colors"] = reference.uns["bulk_labels_colors"]
query = cells[~first_half].copy()
print(f"{reference.n_obs} reference cells, {query.n_obs} query cells")

# %% [markdown]
# ## 2. Put them in one space
#
# An outer join leaves `cell_type` empty for the query, which is what SCAP needs. It also pads genes that one side
# lacks, so take the shared genes first.
#
# These halves have no batch effect, so a joint PCA is enough. **SCAP does not correct batch effects**: a query that
# sits apart from the reference comes out as new clusters. Integrate first (Harmony, scVI), and pass that embedding
# as `use_rep`.

# %%
genes = reference.var_names.intersection(query.var_names)
both = ad.concat({"reference": reference[:, genes], "query": query[:, genes]}, label="part", join="outer")
both.obs["cell_type"] = both.obs["cell_type"].astype(reference.obs["cell_type"].dtype)
both.uns["cell_type_colors"] = reference.uns["cell_type_colors"]  # Known types keep these colours.
sc.pp.pca(both, n_comps=30)

# %% [markdown]
# ## 3. Carry the labels over
#
# With `use_rep`, SCAP builds its own graph, so there is no need for `sc.pp.neighbors`.

# %%
sc.tl.scap(both, labels="cell_type", use_rep="X_pca")

for column in ("scap", "scap_confidence"):
    query.obs[column] = both.obs[column]  # pandas aligns them by obs name.
query.uns["scap_colors"] = both.uns["scap_colors"]
print(query.obs["scap"].value_counts())

figure, axes = plt.subplots(1, 3, figsize=(15, 3.8), layout="constrained")
sc.pl.umap(reference, color="cell_type", title="reference", size=60, legend_loc=None, ax=axes[0], show=False)
sc.pl.umap(query, color="scap", title="query", size=60, ax=axes[1], show=False)
sc.pl.umap(query, color="scap_confidence", title="confidence", size=60, ax=axes[2], show=False)
figure.savefig(output / "02_query.png", dpi=90, bbox_inches="tight")

# %% [markdown]
# ## 4. Compare with a classifier
#
# A classifier must give every cell a known name, and so must SCAP with `discover=False`.
# If you know that the reference has every type, either is a fine choice, and the classifier is simpler.
#
# A group is new only if no label claims it. One or two mislabelled reference cells inside a group that the
# reference otherwise lacks can give it their name, so check a name that rests on very few reference cells.

# %%
sc.tl.scap(both, labels="cell_type", use_rep="X_pca", discover=False, key_added="closed")

known = both.obs["cell_type"].notna().to_numpy()
classifier = KNeighborsClassifier(15).fit(both.obsm["X_pca"][known], both.obs["cell_type"][known].astype(str))
both.obs["classifier"] = classifier.predict(both.obsm["X_pca"])

answers = both.obs.loc[query.obs_names, ["scap", "closed", "classifier"]].astype(str)
truth = published[query.obs_names].astype(str)
lacking = truth == "CD34+"
scores = {
    "known types named as published": answers[~lacking].eq(truth[~lacking], axis=0).mean(),
    "CD34+ cells called new": answers[lacking].apply(lambda names: names.str.startswith("new_")).mean(),
}
print(pd.DataFrame(scores).round(2))

# %% [markdown]
# ## 5. See the second choices
#
# The probabilities have a column for each name in `uns["scap"]["clusters"]`.

# %%
probabilities = pd.DataFrame(both.obsm["scap_probabilities"], both.obs_names, both.uns["scap"]["clusters"])
least_sure = query.obs["scap_confidence"].idxmin()
print(probabilities.loc[least_sure].nlargest(3).round(2))
