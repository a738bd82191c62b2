# %% [markdown]
# # From first names to a report
#
# Correct the first names, split the broad ones, name the next sample, and write it all up. Each decision is stored with
# its cells, so no later run can lose it.
#
# These are 700 blood cells from Zheng et al. (2017), as scanpy ships them. They are of one donor, so we deal them out
# into three samples, and keep the last for later.

# %%
import numpy as np
import scanpy as sc

import scap_scanpy

sc.set_figure_params(dpi=80, fontsize=11, frameon=False)
cells = sc.datasets.pbmc68k_reduced()
cells.obs["sample"] = np.resize(["first", "second", "third"], cells.n_obs)
adata = cells[cells.obs["sample"] != "third"].copy()
next_sample = cells[cells.obs["sample"] == "third"].copy()

# %% [markdown]
# ## First names
#
# Taking a subset cuts the stored graph, so `use_rep` lets SCAP build its own.

# %%
markers = {
    "T": ["CD3D", "CD3E", "IL7R"],
    "NK": ["GNLY", "NKG7", "GZMB"],
    "B": ["MS4A1", "CD79A", "CD79B"],
    "myeloid": ["LYZ", "CST3", "FCN1"],
}
sc.tl.scap(adata, markers=markers, use_rep="X_pca")
scap_scanpy.summary(adata, n_genes=3).round(2)

# %% [markdown]
# Three clusters fit none of these types. `candidates` looks them up in the built-in table.

# %%
names = scap_scanpy.candidates(adata, tissue="blood", n_names=1, n_genes=3)
names.round(2)

# %% tags=["remove-cell"]
expected = ["non-classical monocyte", "plasma cell", "hematopoietic precursor cell"]
assert list(names["name"][names["cluster"].str.startswith("new_")]) == expected, "The new clusters have changed."

# %% [markdown]
# ## Rename and merge
#
# Clusters that get one name become one. The monocytes in `new_0` are myeloid too, and T and NK cells are hard to tell
# apart here. `terms` gives a name its Cell Ontology term.

# %%
scap_scanpy.assign(adata, {"new_1": "plasma", "new_2": "progenitor"}, terms={"progenitor": "CL:0008001"})
scap_scanpy.assign(adata, {"new_0": "myeloid", "T": "T/NK", "NK": "T/NK"})

# %% [markdown]
# ## Split
#
# `split` takes the knowledge and settings of `sc.tl.scap`, and applies them to one cluster. A known subtype gets its
# own name. Without knowledge, the parts are numbered.

# %%
subtypes = {"monocyte": ["FCN1", "S100A8", "FCGR3A"], "dendritic": ["FCER1A", "CLEC10A", "HLA-DQA1"]}
scap_scanpy.split(adata, "myeloid", markers=subtypes)
scap_scanpy.split(adata, "T/NK", n_clusters=2)
sc.pl.scap_evidence(adata)

# %% tags=["remove-cell"]
genes_for = scap_scanpy.summary(adata)["genes_for"]
assert "NKG7" in genes_for["T/NK,1"], "T/NK,1 is not the cytotoxic cells."
assert {"HLA-DQA1", "IRF8"} <= set(genes_for["myeloid,new_0"]), "myeloid,new_0 is not dendritic."
assert {"monocyte", "dendritic"} <= set(adata.obs["scap"]), "The myeloid cells are not split."

# %% [markdown]
# `T/NK,1` has the genes of cells that kill, such as NKG7. That is the line that these data draw. `myeloid,new_0` fits
# neither list, but HLA-DQA1 and IRF8 make it another kind of dendritic cell.

# %%
scap_scanpy.assign(adata, {"T/NK,0": "resting T", "T/NK,1": "cytotoxic", "myeloid,new_0": "dendritic"})
sc.pl.umap(adata, color=["scap", "scap_confidence"], size=60, wspace=0.5)

# %% [markdown]
# ## Name single cells, and change your mind
#
# `cells` takes a mask or obs names. `decisions` lists all that you have done, and `undo` takes back the last row,
# or any other.

# %%
scap_scanpy.assign(adata, "doubtful", cells=adata.obs["scap_confidence"] < 0.5)
scap_scanpy.decisions(adata)

# %%
scap_scanpy.undo(adata)

# %% [markdown]
# ## Run again
#
# A new run may have other markers or another seed. It names the cells that you have not decided about, and warns where
# it disagrees with you. Here it knows one more type, and would have another name for the progenitors.

# %%
sc.tl.scap(adata, markers=markers | {"stem cell": ["PRSS57", "SPINK2"]}, use_rep="X_pca", random_state=1)

# %% tags=["remove-cell"]
assert {"progenitor", "plasma", "cytotoxic"} <= set(adata.obs["scap"]), "A decision is lost."
assert "'stem cell'" in " ".join(adata.uns["scap"]["findings"]["message"]), "The run does not disagree."

# %% [markdown]
# ## The next sample
#
# A finished annotation becomes a reference in one call. It keeps the terms, and the parents that the splits made. So
# to `sure_names`, a cell that may be a monocyte or a dendritic cell is a sure myeloid cell.

# %%
reference = scap_scanpy.make_reference(adata, "scap")
sc.tl.scap(next_sample, reference=reference, use_rep="X_pca")
sc.pl.umap(next_sample, color=["scap", "scap_ontology_term_id"], size=90, wspace=0.6)
next_sample.uns["scap"]["parents"]

# %% tags=["remove-cell"]
assert {"plasma", "monocyte", "cytotoxic"} <= set(next_sample.obs["scap"]), "The next sample is not named."
assert "myeloid" in next_sample.uns["scap"]["parents"]["parent"], "The parents are lost."
assert "CL:0008001" in set(next_sample.obs["scap_ontology_term_id"]), "The term is lost."

# %% [markdown]
# ## Compare samples
#
# The hatched end of each bar is that type's doubtful share. SCAP makes no test of significance: pass the counts to
# scCODA or pertpy for that.

# %%
sc.pl.scap_composition(adata, "sample")
scap_scanpy.composition(adata, "sample")

# %% [markdown]
# ## Write it up
#
# `methods_text` words what really ran. `report` puts it into one HTML file, with the figures, the warnings and the
# decisions, for a colleague who has no Python.

# %%
print(scap_scanpy.methods_text(adata))
scap_scanpy.report(adata, "report.html", sample_key="sample")

# %% [markdown]
# [The page on finishing an annotation](../docs/finishing.md) has the rules behind each step.
