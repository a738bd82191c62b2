"""Halve and double each tuned number of the tree and its cuts in turn, and see what moves.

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
from quality import data_sets, kept, scap
from sklearn.datasets import load_digits
from sklearn.metrics import adjusted_rand_score as ari
from tables import print_table

from scap_core import Params, cluster, scan
from scap_core._neighbors.graph import neighbor_graph
from scap_core._runtime.progress import Progress
from scap_core._similarity.features import check_features
from scap_core._tree import cluster_tree, coarsening, diffusion, embedding, homogeneity, null_model, splits
from scap_core._walk import levels, memory, partitions, resolution, stability

FACTORS = 0.5, 2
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
    memory: ["SMALL_KINDS"],
    partitions: ["WALK_AT_A_PENALTY"],
    resolution: ["STEPS_PER_OCTAVE", "OCTAVES_BELOW", "OCTAVES_ABOVE", "GROWTH", "HEADROOM"],
    stability: ["SUBSET", "NOISE", "N_DRAWS"],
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
    users = [one for path, one in sys.modules.items() if path.startswith(("scap_core._tree", "scap_core._walk"))]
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


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("names", nargs="*")
    arguments = parser.parse_args()
    if unknown := set(arguments.names).difference(*OF_THE_DEFAULT.values(), *OF_OTHER_OUTPUTS.values()):
        parser.error(f"no such number: {', '.join(unknown)}")
    warnings.simplefilter("ignore")

    usual = scores(arguments.data)
    rows = [("none", "", *usual)]
    for name, value, (halved, doubled) in trials(OF_THE_DEFAULT, arguments.names, lambda: scores(arguments.data)):
        cells = ["" if a == b == same else f"{a} / {b}" for same, a, b in zip(usual, halved, doubled, strict=True)]
        rows.append((name, value, *cells))
    header = ["number", "value", "types kept", "shapes", "networks", f"noise split, of {len(noise())}"]
    print_table("Halved / doubled. An empty cell did not move.", header, rows)

    before = outputs()
    rows = []
    for name, value, results in trials(OF_OTHER_OUTPUTS, arguments.names, outputs):
        moved = [key for key in before if not all(np.array_equal(before[key], after[key]) for after in results)]
        rows.append((name, value, ", ".join(moved)))
    print_table("On the digits", ["number", "value", "what changes"], rows)


if __name__ == "__main__":
    with patch.object(cluster_tree, "run_at_lengths", remembered_runs):
        main()
