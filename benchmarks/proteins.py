"""Naming cells from gates on a panel of proteins, beside signed z-scores.

usage: python benchmarks/proteins.py DATA

DATA has the folder proteins: h5ad files of cells by channels, with the published types in obs["truth"], and
gates.json, with each file's gates. If it has large/tcells_five_labs.h5ad, each lab is scored too. Those labs are kept
aside: choose no constant by their rows. One of them is the source of proteins/tcells_flow.h5ad.
"""

import argparse
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import scanpy as sc
from sklearn.metrics import f1_score
from tables import print_table

import scap_scanpy

FEWEST = 10  # Cells that a type needs to be scored.
MOST_CELLS = 10_000  # Of a lab.


def panels_in(folder):
    gates = json.loads((folder / "proteins" / "gates.json").read_text())
    return {name: (sc.read_h5ad(folder / "proteins" / f"{name}.h5ad"), own) for name, own in gates.items()}


def labs_in(path, like, gates):
    """The channels are unnamed in this file, and in the order of those of `like`."""
    cells = sc.read_h5ad(path)
    cells.var_names = like.var_names
    shuffled = cells[np.random.default_rng(0).permutation(cells.n_obs)]
    labs = shuffled.obs["batch"]
    return {lab: (shuffled[labs == lab][:MOST_CELLS].copy(), gates) for lab in labs.cat.categories}


def signed_z_scores(cells, gates):
    z = pd.DataFrame(sc.pp.scale(cells.X, copy=True), columns=cells.var_names)

    def score(gate):
        return sum(-z[name[:-1]] if name.endswith("-") else z[name] for name in gate) / len(gate) ** 0.5

    return pd.DataFrame({cell_type: score(gate) for cell_type, gate in gates.items()})


def macro_f1(truth, found):
    sizes = truth.value_counts()
    return f1_score(truth.astype(str), np.asarray(found, str), labels=sizes.index[sizes >= FEWEST], average="macro")


def scores(cells, gates):
    found = {"SCAP": scap_scanpy.tl.scap(cells, markers=gates, use_rep="X", out=True)}
    z_scores = signed_z_scores(cells, gates)
    sc.pp.neighbors(cells, use_rep="X", transformer="sklearn")
    sc.tl.leiden(cells, flavor="igraph", n_iterations=2)
    found["best z-score of a cell"] = z_scores.idxmax(axis=1)
    found["of a Leiden cluster"] = z_scores.groupby(cells.obs["leiden"].to_numpy()).transform("mean").idxmax(axis=1)
    return {method: macro_f1(cells.obs["truth"], names) for method, names in found.items()}


def report(title, panels):
    table = pd.DataFrame({name: scores(*panel) for name, panel in panels.items()}).T
    table.loc["mean"] = table.mean()
    print_table(title, ["panel", *table.columns], table.itertuples())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    folder = parser.parse_args().data
    warnings.simplefilter("ignore")
    panels = panels_in(folder)
    report("Gates: macro F1", panels)
    if (labs := folder / "large" / "tcells_five_labs.h5ad").exists():
        report("The same gates in five labs: macro F1", labs_in(labs, *panels["tcells_flow"]))
