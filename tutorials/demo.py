"""Name 700 real blood cells from a few labels, and discover a type that has none. `make demo` runs this.

    python tutorials/demo.py [folder for the picture]

The cells and their published labels are from Zheng et al. (2017), as scanpy ships them.
"""

import sys
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import scanpy as sc

import scap_scanpy  # noqa: F401  (adds sc.tl.scap)

LABELS_PER_TYPE = 5
HIDDEN_TYPE = "CD19+ B"

adata = sc.datasets.pbmc68k_reduced()
published = adata.obs["bulk_labels"]
shown = published[published != HIDDEN_TYPE].sample(frac=1, random_state=0)
adata.obs["known"] = shown.groupby(shown, observed=True).head(LABELS_PER_TYPE)
adata.uns["known_colors"] = adata.uns["bulk_labels_colors"]
given = adata.obs["known"].notna()
print(f"{adata.n_obs} blood cells, {given.sum()} with a label: {LABELS_PER_TYPE} per type, and none for {HIDDEN_TYPE}.")
print("Clustering. The first run compiles the kernels, which takes up to a minute.", flush=True)

sc.tl.scap(adata, labels="known")

found = adata.obs["scap"]
table = pd.crosstab(found[~given], published[~given])
named = table.index.isin(published.cat.categories)
print("\nNamed, among the cells that had no label:")
for name, counts in table[named].iterrows():
    print(f"  {name:30} {counts.sum():4} cells, {counts.get(name, 0) / counts.sum():4.0%} published as that")
print("\nDiscovered:")
for name, counts in table[~named].iterrows():
    print(f"  {name:30} {counts.sum():4} cells, {counts.max() / counts.sum():4.0%} published as {counts.idxmax()}")

asked = ~given & (published != HIDDEN_TYPE)
right = found[asked].astype(str) == published[asked].astype(str)
sure = adata.obs["scap_confidence"][asked].rank(pct=True, method="first") > 0.5
new = found[published == HIDDEN_TYPE].str.startswith("new_")
print(f"\n{right.mean():.0%} of the known types' cells got their published name.")
print(f"{right[sure].mean():.0%} did among the half with the highest confidence.")
print(f"{new.mean():.0%} of the {HIDDEN_TYPE} cells are in a new cluster.")
print("The published labels are noisy: T cell subtypes overlap, and a few T labels lie among the B cells.")

figure, axes = plt.subplots(2, 2, figsize=(10.5, 7.5), layout="constrained")
draw = partial(sc.pl.umap, adata, size=60, frameon=False, show=False)
draw(color="known", title=f"{given.sum()} labels given", legend_loc=None, ax=axes[0, 0])
draw(color="scap", title="named and discovered by SCAP", ax=axes[0, 1])
draw(color="scap_confidence", title="confidence", ax=axes[1, 0])
draw(color="bulk_labels", title="published labels", ax=axes[1, 1])
output = Path(sys.argv[1] if len(sys.argv) > 1 else "output")
output.mkdir(parents=True, exist_ok=True)
figure.savefig(output / "demo.png", dpi=90, bbox_inches="tight")
print(f"The picture is in {output / 'demo.png'}")
