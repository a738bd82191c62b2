"""Name 700 real blood cells with nothing in hand, and find a type that the markers lack. `make demo` runs this.

    python tutorials/demo.py [folder for the picture]

The cells and their published labels are from Zheng et al. (2017), as scanpy ships them. The labels only score the
result. They are read by lineage, since the subtypes that they name overlap in these cells. Leiden needs igraph.
"""

import sys
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import scanpy as sc

import scap_scanpy

NOT_T = {"CD56+ NK": "NK", "CD19+ B": "B", "CD14+ Monocyte": "myeloid", "Dendritic": "myeloid", "CD34+": "progenitor"}
LINEAGES = {  # The built-in types that, with their subtypes, answer to each published lineage.
    "T cell": "T",
    "natural killer cell": "NK",
    "B cell": "B",
    "plasma cell": "B",
    "myeloid leukocyte": "myeloid",
    "hematopoietic precursor cell": "progenitor",
}

adata = sc.datasets.pbmc68k_reduced()
print(f"{adata.n_obs} blood cells, with no labels and no markers of your own:\n")
print('  sc.tl.scap(adata, markers="builtin", tissue="blood")\n', flush=True)

sc.tl.scap(adata, markers="builtin", tissue="blood")

published = adata.obs["bulk_labels"].astype(str).map(NOT_T).fillna("T")
genes_for = scap_scanpy.summary(adata, n_genes=3)["genes_for"].str.join(" ")
for name, counts in pd.crosstab(adata.obs["scap"], published).iterrows():
    agreement = f"{counts.max() / counts.sum():4.0%} published as {counts.idxmax()}"
    print(f"  {name:35} {counts.sum():3} cells  {genes_for[name]:24} {agreement}")

table = scap_scanpy.builtin_markers()
parents = dict(table.dropna(subset="parent")[["cell_type", "parent"]].to_numpy())


def lineage(name):
    return lineage(parents[name]) if name in parents and name not in LINEAGES else LINEAGES.get(name, name)


def marker_scores():
    """Return cells by the types of blood: scanpy's score of each type's genes and its ancestors'."""
    blood = scap_scanpy.builtin_markers(tissue="blood").query("sign > 0")
    own = blood[blood["gene"].isin(adata.raw.var_names)].groupby("cell_type")["gene"].agg(set)

    def genes(name):
        return own.get(name, set()) | (genes(parents[name]) if name in parents else set())

    lists = {name: sorted(genes(name)) for name in own.index}
    return pd.DataFrame({name: sc.tl.score_genes(adata, one, copy=True).obs["score"] for name, one in lists.items()})


def by_scap(hidden):
    markers = table[table["cell_type"].map(lineage) != hidden]
    return sc.tl.scap(adata, markers=markers, tissue="blood", copy=True).obs["scap"].astype(str)


def by_leiden(hidden):
    """Give each cluster the type that scores best in it, or call it new if no type scores above 0."""
    means = scores.loc[:, scores.columns.map(lineage) != hidden].groupby(clusters).transform("mean")
    return means.idxmax(axis=1).where(means.max(axis=1) > 0, "new_" + clusters)


def score(found, hidden):
    is_hidden, is_new = published == hidden, found.str.startswith("new_")
    return {
        "others named right": (found.map(lineage) == published)[~is_hidden].mean(),
        "hidden called new": is_new[is_hidden].mean(),
        "in one cluster": max(found[is_hidden & is_new].value_counts(), default=0) / is_hidden.sum(),
    }


print("\nEach lineage taken out of the table in turn, beside Leiden's clusters named by marker scores:\n", flush=True)
scores = marker_scores()
clusters = sc.tl.leiden(adata, flavor="igraph", n_iterations=2, copy=True).obs["leiden"].astype(str)
lineages = list(dict.fromkeys(LINEAGES.values()))
methods = {"SCAP": by_scap, "Leiden": by_leiden}
results = pd.concat(
    {method: pd.DataFrame({one: score(run(one), one) for one in lineages}).T for method, run in methods.items()}, axis=1
)
results.loc["mean"] = results.mean()
results = results.swaplevel(axis=1)[results["SCAP"].columns].rename_axis(columns=[None, "hidden"])
print(results.to_string(float_format="{:.0%}".format, col_space=9))
print("\nAmong so many types, a hidden lineage seldom comes out as new. It takes a parent's name, or a wrong one.")
print("This is one small data set. docs/benchmarks.md has more.")

adata.obs["published"] = pd.Categorical(published, lineages)
figure = plt.figure(figsize=(15, 7), layout="constrained")
above, below = figure.subfigures(2, 1, height_ratios=(6, 5))
axes = above.subplot_mosaic("ABC") | below.subplot_mosaic("DE", width_ratios=(2, 1))
draw = partial(sc.pl.umap, adata, size=50, frameon=False, show=False)
draw(color="scap", title='SCAP, with markers="builtin"', ax=axes["A"])
draw(color="published", title="published", ax=axes["B"])
draw(color="scap_confidence", title="SCAP's confidence", ax=axes["C"])
sc.pl.scap_evidence(adata, ax=axes["D"], show=False).set_title("the genes behind each name")
sc.pl.scap_tree(adata, ax=axes["E"], show=False).set_title("the tree, from broad to fine")
output = Path(sys.argv[1] if len(sys.argv) > 1 else "output")
output.mkdir(parents=True, exist_ok=True)
figure.savefig(output / "demo.png", dpi=90, bbox_inches="tight")
print(f"The picture is in {output / 'demo.png'}")
