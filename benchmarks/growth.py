"""How cost grows with the job, on awkward input: each case at its size, and at a tenth of it.

usage: python benchmarks/growth.py [CASE ...]

A case is a function from a size to the call that is measured. That call returns its number of clusters.
To add one, add a row to CASES.
"""

import sys
import time
from functools import partial

import numpy as np
import scipy.sparse as sp
from speed import in_own_process, seconds_and_megabytes
from tables import print_table

from scap_core import clear_cache, cluster

GROUP = 10  # Points in a component, or in a tight group.
N_CLASSES = 5


def count(X, **arguments):
    clear_cache()
    return cluster(X, **arguments).n_clusters


def tight_groups(n_groups):
    rng = np.random.default_rng(0)
    centres = rng.normal(size=(n_groups, 10)).repeat(GROUP, axis=0)
    return centres + 0.01 * rng.normal(size=centres.shape)


def components(n_components, features=False, hints=False):
    """Cliques with no edge between them. One point in each of the first five has a label, or a hint."""
    graph = sp.kron(sp.identity(n_components), 1 - np.eye(GROUP), "csr")
    known = np.full(graph.shape[0], -1)
    known[: N_CLASSES * GROUP : GROUP] = range(N_CLASSES)
    X = tight_groups(n_components) if features else None
    return partial(count, X, graph=graph, **{"hints" if hints else "labels": known})


def batches(n_batches, shift=1):
    """Each has 100 points in 30 dimensions, its own shift, and one or two of 20 classes."""
    rng = np.random.default_rng(0)
    centres = 3 * rng.normal(size=(20, 30))
    classes = np.concatenate([rng.choice(rng.choice(20, rng.integers(1, 3), False), 100) for _ in range(n_batches)])
    batch = np.arange(n_batches).repeat(100)
    X = centres[classes] + shift * rng.normal(size=(n_batches, 30))[batch] + rng.normal(size=(len(batch), 30))
    return partial(count, X, batches=batch)


def many_clusters(n_groups):
    return partial(count, tight_groups(n_groups), n_clusters=n_groups)


# By name: what the size counts, the case, and its size.
CASES = {
    "components": ("components of ten points, five labels", components, 10_000),
    "more_components": ("components of ten points, five labels", components, 60_000),
    "hints": ("components, five hints", partial(components, hints=True), 10_000),
    "features": ("components, five labels and features", partial(components, features=True), 60_000),
    "batches": ("batches of 100 points", batches, 500),
    "far_batches": ("batches, shifted as far as classes lie apart", partial(batches, shift=3), 500),
    "n_clusters": ("tight groups of ten points, with `n_clusters`", many_clusters, 3000),
}


def measure(name, size):
    """Return the processor seconds, the peak megabytes and the clusters. A small call loads the kernels first."""
    _, case, _ = CASES[name]
    case(40)()
    call, found = case(size), []
    start = time.process_time()
    _, megabytes = seconds_and_megabytes(lambda: found.append(call()))
    return time.process_time() - start, round(megabytes), found[0]


def main():
    rows = []
    for name in sys.argv[1:] or CASES:
        title, _, size = CASES[name]
        tenth, whole = (in_own_process(measure, name, n) for n in (size // 10, size))
        rows.append([f"{size:,} {title}", *whole, *tenth[:2], whole[0] / tenth[0]])
    print_table("Growth", ["input", "s", "MB", "clusters", "a tenth: s", "MB", "times as long"], rows)


if __name__ == "__main__":
    main()
