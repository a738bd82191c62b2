"""Halve and double each tuned number of the tree, its cuts and the batches in turn, and see what moves.

usage: python benchmarks/sensitivity.py DATA [NAME ...]

DATA is as for quality.py. Without names, all the numbers are tried.
"""

import argparse
import inspect
import itertools
import pickle
import re
import sys
import warnings
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from unittest.mock import patch

import numpy as np
import scanpy as sc
from quality import data_sets, kept, scap
from sklearn.datasets import load_digits
from sklearn.metrics import adjusted_rand_score as ari
from tables import print_table

from scap_core import Params, cluster, scan
from scap_core._batches import confounding, joint, landmarks, matching, unnamed
from scap_core._neighbors.graph import neighbor_graph
from scap_core._runtime.progress import Progress
from scap_core._similarity.features import check_features
from scap_core._tree import cluster_tree, coarsening, diffusion, embedding, homogeneity, null_model, splits
from scap_core._walk import levels, memory, partitions, resolution, stability

FACTORS = 0.5, 2
FOLDERS = "scap_core._tree", "scap_core._walk", "scap_core._batches"
OF_THE_DEFAULT = {
    cluster_tree: ["FEWEST_METACELLS", "CLEAR"],
    coarsening: ["JITTER", "LEAST_PROGRESS"],
    diffusion: ["PENALTY_PER_POINT", "MIXED", "UNLIKELY"],
    embedding: ["MOST_COLUMNS"],
    null_model: [
        *("CLUMP", "MOST_OVERLAP", "LEAK", "FAINT", "FLAT_DIMENSIONS", "FLAT_OVERLAP", "LOW_QUANTILE"),
        *("CONTRAST_BAR", "LEAST_CONDUCTANCE", "GAP_GROWTH", "TYPICAL_GAP"),
    ],
    homogeneity: ["CLOUD_GAP", "N_ERRORS", "CLOUD_SKEWNESS", "N_AXES"],
    splits: ["DEEP", "MARGIN"],
}
OF_OTHER_OUTPUTS = {
    cluster_tree: ["METACELLS_PER_CLUSTER"],
    levels: ["LEAST_STEP"],
    memory: ["SMALL_CLUSTERS"],
    partitions: ["WALK_AT_A_PENALTY"],
    resolution: ["STEPS_PER_OCTAVE", "OCTAVES_BELOW", "OCTAVES_ABOVE", "GROWTH", "HEADROOM"],
    stability: ["SUBSET", "NOISE", "N_DRAWS"],
}
OF_BATCHES = {
    confounding: ["LEAST_BIMODALITY", "CONCORDANCE_OF_MIXTURES", "CONCORDANCE_OF_SHAPES"],
    joint: ["WELL_MIXED"],
    landmarks: ["N_ITERATIONS"],
    matching: ["N_STARTS", "SHIFT_COST", "OUTLYING", "RIDGE"],
    unnamed: ["BY_CHANCE"],
}
RUNS = {}


def remembered_runs(walk, lengths, penalty, *rest):
    """Most numbers leave the runs as they were, and those take most of the time."""
    key = hash(pickle.dumps((walk.rates, walk.sizes, walk.forbidden, lengths, penalty, diffusion.UNLIKELY)))
    if key not in RUNS:
        RUNS[key] = diffusion.run_at_lengths(walk, lengths, penalty, *rest)
    return RUNS[key]


def scaled(module, name, factor):
    """Return a context in which the number is scaled, with those that derive from it, wherever they are imported."""
    old = getattr(module, name)
    source = re.sub(rf"(?m)^{name} = \S+", f"{name} = {type(old)(old * factor)}", inspect.getsource(module))
    edited = {"__name__": module.__name__}
    exec(source, edited)
    constants = {key: value for key, value in vars(module).items() if key.isupper()}
    users = [one for path, one in sys.modules.items() if path.startswith(FOLDERS)]
    stack = ExitStack()
    for user, (key, value) in itertools.product(users, constants.items()):
        if getattr(user, key, None) is value:
            stack.enter_context(patch.object(user, key, edited[key]))
    return stack


@cache
def noise():
    """Features and their graph, and then the graph alone."""
    samples = []
    for name, shape in itertools.product(("normal", "uniform"), ((3000, 1), (500, 2), (1000, 5), (3000, 10))):
        X = getattr(np.random.default_rng(0), name)(size=shape)
        graph = neighbor_graph(check_features(X, "euclidean"), Params(), Progress())
        samples += [(X, graph), (None, graph)]
    return samples


def scores(data):
    def mean(folder, score):
        return np.mean([score(adata.uns["truth"], scap(adata).labels) for adata in data_sets(data / folder).values()])

    n_split = sum(cluster(X, graph=graph).n_clusters > 1 for X, graph in noise())
    return f"{mean('labelled', kept):.3f}", f"{mean('shapes', ari):.2f}", f"{mean('networks', ari):.2f}", str(n_split)


@cache
def studies(data):
    """Up to 2,000 cells of each set with batches, with their graph, types and batches."""
    found = []
    for path in sorted([*data.glob("batches/*.h5ad"), *data.glob("donors/*.h5ad")]):
        adata = sc.read_h5ad(path)
        adata = adata[np.random.default_rng(0).permutation(adata.n_obs)[:2000]].copy()
        graph = neighbor_graph(check_features(adata.X, "euclidean"), Params(), Progress())
        truth = adata.obs["truth"].cat.codes.to_numpy()
        found.append((adata.X, graph, truth, np.unique(adata.obs["batch"], return_inverse=True)[1]))
    return found


def batch_scores(data):
    """With no labels; with one batch labelled; for that batch's types as samples; and if no batch is given."""
    rows = []
    for X, graph, truth, batches in studies(data):
        first = batches == np.bincount(batches).argmax()
        known = np.where(first, truth, -1)
        named = cluster(X, known, batches=batches)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            cluster(X, known, graph=graph)
        rows.append(
            (
                ari(truth, cluster(X, graph=graph, batches=batches).labels),
                np.mean((np.array(named.names)[named.labels] == truth)[~first]),
                kept(truth[first], cluster(X[first], batches=truth[first]).labels),
                any("look like a batch" in str(one.message) for one in caught),
            )
        )
    return [f"{mean:.2f}" for mean in np.mean(rows, axis=0)]


def outputs():
    X = load_digits().data
    found = scan(X)
    return {
        "clusters": found.result.labels,
        "levels": found.result.levels,
        "confidence": found.result.confidence,
        "a scan's counts": found.counts,
        "clusters at a penalty": cluster(X, penalty=30).labels,
        "100 clusters": cluster(X, n_clusters=100).labels,
        "confidence in 40 points": cluster(X[:40]).confidence,
    }


def trials(numbers, wanted, measure):
    """Yield each wanted number's name and value, and the measure with it halved and doubled."""
    for module, names in numbers.items():
        for name in names:
            if name in wanted or not wanted:
                results = []
                for factor in FACTORS:
                    with scaled(module, name, factor):
                        results.append(measure())
                yield f"`{name}`", f"{getattr(module, name):g}", results


def print_moves(numbers, wanted, measure, columns):
    if wanted and not set(wanted).intersection(itertools.chain(*numbers.values())):
        return
    usual = measure()
    rows = [("none", "", *usual)]
    for name, value, (halved, doubled) in trials(numbers, wanted, measure):
        cells = ["" if a == b == same else f"{a} / {b}" for same, a, b in zip(usual, halved, doubled, strict=True)]
        rows.append((name, value, *cells))
    print_table("Halved / doubled. An empty cell did not move.", ["number", "value", *columns], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("names", nargs="*")
    arguments = parser.parse_args()
    numbers = [*OF_THE_DEFAULT.values(), *OF_OTHER_OUTPUTS.values(), *OF_BATCHES.values()]
    if unknown := set(arguments.names).difference(*numbers):
        parser.error(f"no such number: {', '.join(unknown)}")
    warnings.simplefilter("ignore")

    columns = ["types kept", "shapes", "networks", f"noise split, of {len(noise())}"]
    print_moves(OF_THE_DEFAULT, arguments.names, lambda: scores(arguments.data), columns)
    columns = ["no labels", "named rightly", "sorted samples", "warned"]
    print_moves(OF_BATCHES, arguments.names, lambda: batch_scores(arguments.data), columns)

    before = outputs()
    rows = []
    for name, value, results in trials(OF_OTHER_OUTPUTS, arguments.names, outputs):
        moved = [key for key in before if not all(np.array_equal(before[key], after[key]) for after in results)]
        rows.append((name, value, ", ".join(moved)))
    print_table("On the digits", ["number", "value", "what changes"], rows)


if __name__ == "__main__":
    with patch.object(cluster_tree, "run_at_lengths", remembered_runs):
        main()
