"""Name 700 real blood cells from a few marker genes, and find a type that has none. `make demo` runs this.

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

MARKERS = {
    "T": ["CD3D", "CD3E", "IL7R"],
    "NK": ["GNLY", "NKG7", "GZMB"],
    "B": ["MS4A1", "CD79A", "CD79B"],
    "myeloid": ["LYZ", "CST3", "FCN1"],
    "progenitor": ["PRSS57", "SPINK2"],
}
NOT_T = {"CD56+ NK": "NK", "CD19+ B": "B", "CD14+ Monocyte": "myeloid", "Dendritic": "myeloid", "CD34+": "progenitor"}
PICTURED = "progenitor"  # The rarest type, and so the likeliest to be missing from a list of markers.

adata = sc.datasets.pbmc68k_reduced()
published = adata.obs["bulk_labels"].astype(str).map(NOT_T).fillna("T")


def without(hidden):
    return {name: genes for name, genes in MARKERS.items() if name != hidden}


def by_scap(markers):
    return sc.tl.scap(adata, markers=markers, copy=True).obs["scap"].astype(str)


def by_leiden(markers):
    """Give each cluster the type that scores best in it, or call it new if no type scores above its average."""
    clusters = sc.tl.leiden(adata, flavor="igraph", n_iterations=2, copy=True).obs["leiden"].astype(str)
    scores = pd.DataFrame(
        {name: sc.tl.score_genes(adata, genes, copy=True).obs["score"] for name, genes in markers.items()}
    )
    means = ((scores - scores.mean()) / scores.std()).groupby(clusters).transform("mean")
    return means.idxmax(axis=1).where(means.max(axis=1) > 0, "new_" + clusters)


def score(found, hidden):
    is_hidden, is_new = published == hidden, found.str.startswith("new_")
    return {
        "others named right": (found == published)[~is_hidden].mean(),
        "hidden called new": is_new[is_hidden].mean(),
        "in one cluster": max(found[is_hidden & is_new].value_counts(), default=0) / is_hidden.sum(),
    }


print(f"{adata.n_obs} blood cells with no labels. SCAP is told only these markers:\n")
for name, genes in without(PICTURED).items():
    print(f"  {name:12}", *genes)
print(flush=True)

sc.tl.scap(adata, markers=without(PICTURED))

for name, counts in pd.crosstab(adata.obs["scap"], published).iterrows():
    print(f"  {name:12} {counts.sum():3} cells, {counts.max() / counts.sum():4.0%} published as {counts.idxmax()}")

for name, row in scap_scanpy.summary(adata, n_genes=3).query("not known").iterrows():
    lacks, shows = " ".join(row["genes_missing"]), " ".join(row["genes_unexpected"])
    print(f"\n{name} is nearest to {row['runner_up']}, but it lacks {lacks}, and shows {shows}.")

print("\nEach type hidden in turn, beside Leiden's clusters named by their best marker score:\n", flush=True)
methods = {"SCAP": by_scap, "Leiden": by_leiden}
table = pd.concat(
    {
        method: pd.DataFrame({hidden: score(run(without(hidden)), hidden) for hidden in MARKERS}).T
        for method, run in methods.items()
    },
    axis=1,
)
table.loc["mean"] = table.mean()
table = table.swaplevel(axis=1)[table["SCAP"].columns].rename_axis(columns=[None, "hidden"])
print(table.to_string(float_format="{:.0%}".format, col_space=9))
print("\nA hidden type that adjoins a named one may take its name, and one with distinct parts comes out as several.")
print("This is one small data set. docs/benchmarks.md has more.")

adata.obs["published"] = pd.Categorical(published, list(MARKERS))
figure = plt.figure(figsize=(14, 6.4), layout="constrained")
above, below = figure.subfigures(2, 1, height_ratios=(6, 5))
axes = above.subplot_mosaic("ABC") | below.subplot_mosaic("DE", width_ratios=(4, 5))
draw = partial(sc.pl.umap, adata, size=50, frameon=False, show=False)
draw(color="scap", title=f"SCAP, with no markers for {PICTURED}s", ax=axes["A"])
draw(color="published", title="published", ax=axes["B"])
draw(color="scap_confidence", title="SCAP's confidence", ax=axes["C"])
sc.pl.scap_evidence(adata, ax=axes["D"], show=False).set_title("the genes behind each name")
sc.pl.scap_tree(adata, ax=axes["E"], show=False).set_title("the tree, from broad to fine")
output = Path(sys.argv[1] if len(sys.argv) > 1 else "output")
output.mkdir(parents=True, exist_ok=True)
figure.savefig(output / "demo.png", dpi=90, bbox_inches="tight")
print(f"The picture is in {output / 'demo.png'}")
