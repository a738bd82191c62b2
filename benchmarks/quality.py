"""How good SCAP's answers are, beside its rivals.

usage: python benchmarks/quality.py DATA [TASK ...]

DATA has the folders labelled, shapes and networks, of h5ad files with the published labels in obs["truth"].
"""

import argparse
import itertools
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import scanpy as sc
from rivals import NEW, classifiers, leiden, leiden_with_count
from sklearn.cluster import HDBSCAN
from sklearn.metrics import adjusted_rand_score as ari
from sklearn.metrics import f1_score, roc_auc_score
from tables import print_table

from scap_core import cluster, scan

SEEDS = range(5)
RESOLUTIONS = (0.1, 0.2, 0.3, 0.5, 1.0)
# How many labels a class of a given size gets, the share of classes that get none, and the share of wrong labels.
LABELLINGS = {
    "5 labels a class": (lambda size, rng: min(5, size // 2), 0, 0),
    "a third of the classes unlabelled": (lambda size, rng: min(5, size // 2), 1 / 3, 0),
    "2 labels or half the class": (lambda size, rng: rng.choice([2, size // 2]), 0, 0),
    "90% labelled": (lambda size, rng: size * 9 // 10, 0, 0),
    "20 labels a class, 10% wrong": (lambda size, rng: min(20, size // 2), 0, 0.1),
    "30 labels a class": (lambda size, rng: min(30, size // 2), 0, 0),
}


@cache
def data_sets(folder):
    found = {path.stem: sc.read_h5ad(path) for path in sorted(folder.glob("*.h5ad"))}
    if not found:
        raise SystemExit(f"{folder} has no h5ad files.")
    for adata in found.values():
        if "connectivities" not in adata.obsp:
            sc.pp.neighbors(adata, use_rep="X", transformer="sklearn")
        adata.uns["truth"] = adata.obs["truth"].cat.codes.to_numpy().astype(int)
    return found


def scap(adata, labels=None, call=cluster, **params):
    return call(adata.X if adata.n_vars else None, labels, graph=adata.obsp["connectivities"], **params)


def classes_of(result):
    return np.array([NEW if name is None else name for name in result.names])[result.labels]


def draw_labels(truth, labelling, seed):
    count, hidden, wrong = LABELLINGS[labelling]
    rng, known, n_classes = np.random.default_rng(seed), np.full(len(truth), -1), truth.max() + 1
    for code in rng.choice(n_classes, n_classes - round(hidden * n_classes), replace=False):
        members = rng.permutation(np.flatnonzero(truth == code))
        known[members[: count(len(members), rng)]] = code
    slips = np.flatnonzero((known >= 0) & (rng.random(len(known)) < wrong))
    known[slips] = [rng.choice(np.setdiff1d(range(n_classes), code)) for code in known[slips]]
    return known


def macro_f1(truth, known, found):
    """On the unlabelled points. The classes that have no label count as one, "new"."""
    wanted = np.where(np.isin(truth, known), truth, NEW)[known < 0]
    return f1_score(wanted, found[known < 0], labels=np.unique(wanted), average="macro")


def by_data_set(title, folder, measure):
    table = pd.DataFrame({name: measure(adata, adata.uns["truth"]) for name, adata in data_sets(folder).items()}).T
    table.loc["mean"] = table.mean()
    print_table(title, ["data", *table.columns], table.itertuples())


def no_labels(data):
    def measure(adata, truth):
        scores = {"SCAP": ari(truth, scap(adata).labels)}
        scores |= {f"Leiden {resolution}": ari(truth, leiden(adata, resolution)) for resolution in RESOLUTIONS}
        if adata.n_vars:
            scores["HDBSCAN"] = ari(truth, HDBSCAN(min_cluster_size=15).fit_predict(adata.X))
        counted = scap(adata, n_clusters=truth.max() + 1)
        if counted.n_clusters != truth.max() + 1:
            print(f"SCAP found {counted.n_clusters} clusters, not {truth.max() + 1}.")
        return scores | {
            "SCAP, count given": ari(truth, counted.labels),
            "Leiden, count given": ari(truth, leiden_with_count(adata, truth.max() + 1)),
        }

    for folder in ("labelled", "shapes", "networks"):
        by_data_set(f"No labels: {folder} (ARI)", data / folder, measure)


def kept(truth, clusters):
    """Macro F1 once each cluster is named by its commonest type. Splitting a type is free, and merging two is not."""
    return f1_score(truth, pd.crosstab(clusters, truth).idxmax(axis=1)[clusters], average="macro")


def types_kept(data):
    def measure(adata, truth):
        found = scap(adata, call=scan)
        ours, theirs = found.result.labels, leiden(adata)
        counts = np.array([found.result_at(resolution).n_clusters for resolution in 1.5 ** np.arange(-3, 4)])
        return {
            "SCAP": kept(truth, ours),
            "Leiden": kept(truth, theirs),
            "SCAP, clusters": ours.max() + 1,
            "Leiden, clusters": theirs.max() + 1,
            "SCAP, ARI": ari(truth, ours),
            "Leiden, ARI": ari(truth, theirs),
            "smallest cluster": np.bincount(ours).min(),
            "steps beyond 2k + 4": np.sum(counts[1:] > 2 * counts[:-1] + 4),
        }

    by_data_set("Types kept", data / "labelled", measure)


def many_types(data):
    rng, sizes = np.random.default_rng(0), 50 * 200 ** (np.linspace(0, 1, 100) ** 2.3)
    truth = np.repeat(np.arange(100), sizes.round().astype(int))
    labels = cluster(2.5 * rng.normal(size=(100, 30))[truth] + rng.normal(size=(len(truth), 30))).labels
    row = f"{len(truth):,}", labels.max() + 1, kept(truth, labels), ari(truth, labels)
    print_table("100 separate types of 50 to 10,000 cells", ["cells", "clusters", "types kept", "ARI"], [row])


def with_labels(data):
    for labelling in list(LABELLINGS)[:-1]:

        def measure(adata, truth, labelling=labelling):
            clusters, scores = leiden(adata), []
            for seed in SEEDS:
                known = draw_labels(truth, labelling, seed)
                found = {"SCAP": classes_of(scap(adata, known))}
                found["SCAP, discover=False"] = classes_of(scap(adata, known, discover=False))
                row = {
                    name: macro_f1(truth, known, f) for name, f in (found | classifiers(adata, known, clusters)).items()
                }
                scores.append(row | {"share called new": np.mean(found["SCAP"] == NEW)})
            return pd.DataFrame(scores).mean()

        by_data_set(f"{labelling} (macro F1)", data / "labelled", measure)


def discovery(data):
    """Up to 30 labels a class. Four classes in turn get none, and then none is hidden."""

    def measure(adata, truth):
        sizes, scores = np.bincount(truth), []
        large = [code for code in np.random.default_rng(0).permutation(len(sizes)) if sizes[code] >= 20]
        for seed, hidden in enumerate([*large[:4], None]):
            known = np.where(truth == hidden, -1, draw_labels(truth, "30 labels a class", seed))
            result = scap(adata, known)
            found, free = classes_of(result), known < 0
            sure = free & (found != NEW) & (result.confidence >= 0.9)
            scores.append(
                {
                    "hidden class called new": np.nan if hidden is None else np.mean(found[truth == hidden] == NEW),
                    "other points called new": np.mean(found[free & (truth != hidden)] == NEW),
                    "sure": sure[free].mean(),
                    "errors among the sure": np.mean(found[sure] != truth[sure]) if sure.sum() >= 10 else np.nan,
                }
            )
        return pd.DataFrame(scores).mean()

    by_data_set("Discovery", data / "labelled", measure)


def confidence(data):
    def measure(adata, truth):
        scores = []
        for seed in SEEDS:
            known = draw_labels(truth, "5 labels a class", seed)
            result = scap(adata, known, discover=False)
            right, sure = (classes_of(result) == truth)[known < 0], result.confidence[known < 0]
            by_tenth = pd.Series(sure - right).groupby(np.minimum(sure // 0.1, 9)).sum()
            noisy = draw_labels(truth, "20 labels a class, 10% wrong", seed)
            given = noisy >= 0
            scores.append(
                {
                    "calibration error": by_tenth.abs().sum() / len(sure),
                    "AUROC": roc_auc_score(right, sure) if not right.all() else np.nan,
                    "AUROC for wrong given labels": roc_auc_score(
                        (noisy == truth)[given], scap(adata, noisy).confidence[given]
                    ),
                }
            )
        return pd.DataFrame(scores).mean()

    by_data_set("Confidence", data / "labelled", measure)


def steadiness(data):
    def measure(adata, truth):
        def alike(runs):
            return np.mean([ari(*pair) for pair in itertools.combinations(runs, 2)])

        order, first = np.random.default_rng(0).permutation(len(truth)), cluster(adata.X).labels
        counts = scap(adata, call=scan).counts
        return {
            "SCAP, seeds": alike([scap(adata, random_state=seed).labels for seed in SEEDS]),
            "Leiden, seeds": alike([leiden(adata, seed=seed) for seed in SEEDS]),
            "from features: another seed": ari(first, cluster(adata.X, random_state=1).labels),
            "rows shuffled": ari(first[order], cluster(adata.X[order]).labels),
            "times 1000": ari(first, cluster(adata.X * 1000.0).labels),
            "falls in count as resolution rises": float(np.sum(np.diff(counts) < 0)),
        }

    by_data_set("Steadiness (ARI between runs)", data / "labelled", measure)


def next_labels(data):
    """From 2 labels a class, add 3 more a class in three rounds."""

    def measure(adata, truth):
        scores = []
        for seed, way in itertools.product(SEEDS, ("suggested", "random")):
            rng, known, batch = np.random.default_rng(seed), np.full(len(truth), -1), truth.max() + 1
            for code in range(batch):
                known[rng.choice(np.flatnonzero(truth == code), 2, replace=False)] = code
            for _ in range(3):
                unlabelled = rng.permutation(np.flatnonzero(known < 0))
                asked = scap(adata, known).worth_labelling(batch) if way == "suggested" else unlabelled[:batch]
                known[asked] = truth[asked]
            found = classes_of(scap(adata, known))
            scores.append(
                {
                    f"{way}: macro F1": macro_f1(truth, known, found),
                    f"{way}: accuracy": np.mean((found == truth)[known < 0]),
                }
            )
        return pd.DataFrame(scores).mean()

    by_data_set("Which points to label next", data / "labelled", measure)


def hierarchy(data):
    adata = data_sets(data / "labelled")["pbmc_sorted"]
    rows = [
        (level.max() + 1, *(ari(adata.obs[key], level) for key in ("truth", "fine"))) for level in scap(adata).levels.T
    ]
    print_table("Levels of pbmc_sorted", ["clusters", "ARI, 5 broad types", "ARI, 10 fine types"], rows)


def rare_and_featureless(data):
    rows = []
    for n_columns, distance in ((2, 8), (10, 8), (30, 10)):
        kept = 0
        for seed in SEEDS:
            X = np.random.default_rng(seed).normal(size=(100_000, n_columns))
            X[:20] = X[:20] / 2 + distance * np.eye(n_columns)[0]
            labels = cluster(X).labels
            kept += np.array_equal(np.flatnonzero(labels == labels[0]), np.arange(20))
        rows.append((n_columns, distance, f"{kept} of {len(SEEDS)}"))
    print_table(
        "20 points beside a blob of 100,000", ["dimensions", "distance in sigmas", "kept as their own cluster"], rows
    )
    rows = []
    for shape, n_columns in itertools.product(("normal", "uniform"), (1, 2, 3, 10, 50)):
        samples = (
            getattr(np.random.default_rng(s), shape)(size=(n, n_columns))
            for n in (100, 500, 2000, 10_000)
            for s in SEEDS
        )
        counts = [cluster(X).n_clusters for X in samples]
        rows.append((shape, n_columns, f"{counts.count(1)} of {len(counts)}", max(counts)))
    print_table("No structure, 100 to 10,000 points", ["noise", "dimensions", "one cluster", "most clusters"], rows)


TASKS = {
    task.__name__: task for task in (types_kept, no_labels, with_labels, confidence, steadiness, next_labels, hierarchy)
} | {task.__name__: task for task in (discovery, many_types, rare_and_featureless)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("tasks", nargs="*", help=f"any of: {', '.join(TASKS)}")
    arguments = parser.parse_args()
    if unknown := set(arguments.tasks) - set(TASKS):
        parser.error(f"no such task: {', '.join(unknown)}")
    warnings.simplefilter("ignore")
    for name in arguments.tasks or TASKS:
        TASKS[name](arguments.data)
