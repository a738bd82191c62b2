"""Naming cells from marker genes and from a reference, beside the rivals.

usage: python benchmarks/genes.py DATA [markers] [reference] [lineages] [size] [speed]

DATA has the folder genes, of log-normalised blood cells as h5ad, with the published types in obs["truth"].
It needs harmonypy, celltypist, singler and scranpy.
scanpy's pbmc68k_reduced, with its few genes and noisy labels, is reported apart.
"""

import argparse
import itertools
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

import celltypist
import harmonypy
import numpy as np
import pandas as pd
import scanpy as sc
import scipy.sparse as sp
from annotators import by_celltypist, by_singler, for_celltypist, train_celltypist, voted
from rivals import leiden
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from studies import BLOOD_MARKERS, macro_f1
from tables import print_table

import scap_scanpy

REDUCED = "pbmc68k_reduced"
REDUCED_TYPES = {
    "CD4+": "CD4 T",
    "CD8+": "CD8 T",
    "CD14+": "CD14 monocyte",
    "CD19+": "B",
    "CD34+": "progenitor",
    "CD56+": "NK",
    "Dendritic": "dendritic",
}
LINEAGES = [["B"], ["CD4 T", "CD8 T", "NK"], ["CD14 monocyte", "CD16 monocyte", "dendritic"]]


def studies_in(folder):
    studies = {path.stem: sc.read_h5ad(path) for path in sorted(folder.glob("*.h5ad"))}
    if not studies:
        raise SystemExit(f"There are no h5ad files in {folder}.")
    reduced = sc.datasets.pbmc68k_reduced()
    truth = [REDUCED_TYPES[name.replace("/", " ").split()[0]] for name in reduced.obs["bulk_labels"]]
    studies[REDUCED] = sc.AnnData(reduced.raw.X, pd.DataFrame({"truth": truth}, reduced.obs_names), reduced.raw.var[[]])
    return {name: with_graph(adata) for name, adata in studies.items()}


def scaled_genes(adata, batch_key=None):
    variable = sc.pp.highly_variable_genes(adata, n_top_genes=2000, batch_key=batch_key, inplace=False)
    return sc.pp.scale(adata[:, variable["highly_variable"].reindex(adata.var_names)].X.toarray(), max_value=10)


def with_graph(adata):
    adata.obsm["X_pca"] = sc.pp.pca(scaled_genes(adata), n_comps=30)
    sc.pp.neighbors(adata, use_rep="X_pca", transformer="sklearn")
    return adata


def marker_rivals(query, markers):
    scores = pd.DataFrame({name: sc.tl.score_genes(query, markers[name], copy=True).obs["score"] for name in markers})
    scores = (scores - scores.mean()) / scores.std()
    return {
        "best score": scores.idxmax(axis=1),
        "best score of a Leiden cluster": scores.groupby(leiden(query)).transform("mean").idxmax(axis=1),
    }


def reference_rivals(atlas, query):
    names, clusters = atlas.obs["truth"].to_numpy(str), leiden(query)
    joint = sc.concat([atlas, query], label="study", index_unique="-")
    scaled = scaled_genes(joint, "study")
    old, new = slice(len(names)), slice(len(names), None)
    logistic = LogisticRegression(C=0.01, max_iter=300).fit(scaled[old], names).predict(scaled[new])
    mixed = np.asarray(harmonypy.run_harmony(sc.pp.pca(scaled, n_comps=30), joint.obs, "study", verbose=False).Z_corr)
    nearest = KNeighborsClassifier(15, weights="distance").fit(mixed[old], names)
    guesses, limit = nearest.predict(mixed[new]), np.quantile(nearest.kneighbors()[0].mean(axis=1), 0.99)
    return {
        "logistic": logistic,
        "logistic, Leiden vote": voted(logistic, clusters),
        "Harmony, neighbours": guesses,
        "Harmony, neighbours or new": np.where(nearest.kneighbors(mixed[new])[0].mean(axis=1) > limit, "new", guesses),
    } | annotators(atlas, query, clusters)


def annotators(atlas, query, clusters):
    result = by_celltypist(atlas, query)
    best = result.predicted_labels["predicted_labels"].to_numpy(str)
    or_new = np.where(result.probability_matrix.max(axis=1) > 0.5, best, "new")
    singler = by_singler(atlas, query)
    return {
        "CellTypist": best,
        "CellTypist, Leiden vote": voted(best, clusters),
        "CellTypist or new, Leiden vote": voted(or_new, clusters),
        "SingleR": singler,
        "SingleR, Leiden vote": voted(singler, clusters),
    }


def markers(folder):
    for name, query in studies_in(folder).items():
        present = {
            key: own for key, genes in BLOOD_MARKERS.items() if (own := list(query.var_names.intersection(genes)))
        }
        found = {"SCAP": scap_scanpy.tl.scap(query, markers=BLOOD_MARKERS, out=True)} | marker_rivals(query, present)
        yield name, {method: macro_f1(query.obs["truth"], list(present), names) for method, names in found.items()}


def reference(folder):
    for (source, atlas), (target, query) in itertools.permutations(studies_in(folder).items(), 2):
        ours = scap_scanpy.tl.scap(query, reference=scap_scanpy.make_reference(atlas, "truth"), out=True)
        found, described = {"SCAP": ours} | reference_rivals(atlas, query), set(atlas.obs["truth"])
        scores = {method: macro_f1(query.obs["truth"], described, names) for method, names in found.items()}
        yield f"{source} to {target}", scores


def print_scores(task, folder):
    table = pd.DataFrame(dict(task(folder))).T
    reduced = table.index.str.contains(REDUCED)
    table.loc["mean"], table.loc[f"mean, {REDUCED}"] = table[~reduced].mean(), table[reduced].mean()
    print_table(f"{task.__name__}: macro F1", ["cells", *table.columns], table.itertuples())


def print_lineages(folder):
    """The query, the atlas or both hold a single lineage. Only that lineage's cells are scored."""
    studies = {name: adata for name, adata in studies_in(folder).items() if name != REDUCED}
    rows = []
    for (atlas, query), lineage in itertools.product(itertools.permutations(studies.values(), 2), LINEAGES):
        inside = atlas.obs["truth"].isin(lineage)
        alone = with_graph(query[query.obs["truth"].isin(lineage)].copy())
        cases = {
            "a query of one lineage, which the atlas lacks": (alone, atlas[~inside]),
            "a query of one lineage, which the atlas has": (alone, atlas),
            "an atlas of one lineage's subtypes": (query, atlas[inside]),
        }
        for case, (cells, part) in cases.items():
            described = set(part.obs["truth"])
            if len(described) > 1:
                scap_scanpy.tl.scap(cells, reference=scap_scanpy.make_reference(part, "truth"))
                obs = cells.obs[cells.obs["truth"].isin(lineage)]
                named = obs["scap"].isin(described)
                right = np.where(obs["truth"].isin(described), obs["scap"].astype(str) == obs["truth"], ~named)
                surely_wrong = named & ~right & (obs["scap_confidence"] >= 0.9)
                rows.append((case, right.mean(), 1 - named.mean(), surely_wrong.mean()))
    table = pd.DataFrame(rows, columns=["case", "right", "called new", "wrong at 0.9 or more"])
    print_table("Single lineages", list(table.columns), table.groupby("case", sort=False).mean().itertuples())


def simulated(seed, n_cells=100_000, n_genes=20_000, n_types=30):
    """Each type has 200 genes raised. The seed draws the cells, and how well the study detects each gene."""
    rng = np.random.default_rng(0)
    rates = rng.lognormal(0, 1.5, n_genes) * np.where(rng.random((n_types, n_genes)) < 0.01, 10, 1)
    rng = np.random.default_rng(seed)
    rates *= rng.lognormal(0, 0.3, n_genes)
    size, depth, blocks = -(-n_cells // n_types), 1000, []
    for own in rates:
        reads = np.repeat(np.arange(size), depth), rng.choice(n_genes, size * depth, p=own / own.sum())
        blocks.append(sp.csr_matrix((np.ones(size * depth, np.float32), reads), (size, n_genes)).log1p())
    adata = sc.AnnData(sp.vstack(blocks, "csr"))
    adata.var_names = [f"gene{number}" for number in range(n_genes)]
    adata.obs["truth"] = np.repeat([f"type {number}" for number in range(n_types)], size)
    axes = np.linalg.svd(np.log1p(rates * depth / rates.sum(axis=1, keepdims=True)), full_matrices=False)[2]
    adata.obsm["X_pca"] = adata.X @ axes.T.astype(np.float32)
    return adata[:n_cells].copy(), {
        f"type {k}": adata.var_names[np.argsort(np.median(rates, 0) - rates[k])[:3]] for k in range(n_types)
    }


def print_sizes():
    (atlas, genes), (query, _), rows = simulated(1), simulated(2), []

    def measured(step, work):
        tracemalloc.start()
        start, made = time.process_time(), work()
        seconds, peak = time.process_time() - start, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rows.append([step, round(seconds), round(peak / 1e6), peak / (4 * query.n_obs * query.n_vars)])
        return made

    stored = measured("make_reference", lambda: scap_scanpy.make_reference(atlas, "truth"))
    with tempfile.TemporaryDirectory() as folder:
        stored.write_h5ad(path := Path(folder) / "reference.h5ad")
        rows[-1].append(f"{path.stat().st_size / 1e6:.1f} MB")
    for name, value in {"reference": stored, "markers": genes}.items():
        found = measured(name, lambda given={name: value}: scap_scanpy.tl.scap(query, out=True, **given))
        rows[-1].append(f"macro F1 {macro_f1(query.obs['truth'], list(genes), found):.3f}")
    header = ["step", "processor seconds", "peak of arrays, MB", "against dense cells", "result"]
    print_table("100,000 simulated cells of 30 types, with 20,000 genes", header, rows)


def print_speeds():
    """Both start from a stored graph, and from a trained model of the same genes."""
    atlas, query = simulated(1, 3000)[0], simulated(2, 40_000)[0]
    sc.pp.neighbors(query, use_rep="X_pca", transformer="sklearn")
    stored = scap_scanpy.make_reference(atlas, "truth")
    model = train_celltypist(atlas, stored.var_names)
    normalised = for_celltypist(query, query.var_names)
    normalised.obsp, normalised.uns["neighbors"] = query.obsp, query.uns["neighbors"]
    scap_scanpy.tl.scap(query[::20].copy(), reference=stored)  # Loads the compiled kernels.

    def timed(work):
        start, found = time.process_time(), work()
        return time.process_time() - start, macro_f1(query.obs["truth"], set(atlas.obs["truth"]), found)

    ours = timed(lambda: scap_scanpy.tl.scap(query, reference=stored, out=True))
    theirs = timed(lambda: celltypist.annotate(normalised, model, majority_voting=True).predicted_labels.iloc[:, -1])
    rows = [("SCAP", *ours, 1.0), ("CellTypist with its vote", *theirs, theirs[0] / ours[0])]
    print_table("40,000 simulated cells", ["method", "processor seconds", "macro F1", "times SCAP's"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("tasks", nargs="*", default=[])
    arguments = parser.parse_args()
    folder = arguments.data / "genes"
    tasks = {
        "markers": lambda: print_scores(markers, folder),
        "reference": lambda: print_scores(reference, folder),
        "lineages": lambda: print_lineages(folder),
        "size": print_sizes,
        "speed": print_speeds,
    }
    if unknown := set(arguments.tasks) - set(tasks):
        parser.error(f"there is no task {min(unknown)!r}")
    warnings.simplefilter("ignore")
    for name in arguments.tasks or tasks:
        tasks[name]()


if __name__ == "__main__":
    main()
