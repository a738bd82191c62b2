"""What each stage of the walk affinity is worth: the means over the labelled sets, with that stage left out.

usage: python benchmarks/ablation.py DATA
"""

import sys
import warnings
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
from quality import ari, classes_of, data_sets, draw_labels, kept, macro_f1, scap
from tables import print_table

from scap_core._engine.clusters import membership
from scap_core._labels import classes, seeds
from scap_core._tree import evidence, layout, places, tree
from scap_core._walk import naming, solver

LABELLINGS = ("5 labels a class", "a third of the classes unlabelled", "20 labels a class, 10% wrong")
sharpen, scorer_on = layout.sharpen, classes.ClassScorer.on


def unmended(found, clusters, *_):
    labels = clusters[found.cells.of_point]
    return labels, membership(labels)


WITHOUT_LABELS = {
    "nothing": nullcontext(),
    "the votes of SCAP's runs": patch.object(layout, "votes", lambda runs: np.zeros((len(runs[0].choices),) * 2)),
    "sharpening": patch.object(layout, "sharpen", lambda graph, *rest: (graph, sharpen(graph, *rest)[1])),
    "whitening": patch.object(places, "whitening_of", lambda c: np.eye(len(c)) / np.sqrt(np.diag(c).mean())),
    "contrasts": patch.object(evidence, "CONTRAST_BAR", 1e9),
    "the test for a plain cloud": patch.object(tree, "is_symmetric", lambda _: False),
    "mending the borders": patch.object(solver, "mend", unmended),
}
WITH_LABELS = {
    "nothing": nullcontext(),
    "the votes of SCAP's runs": WITHOUT_LABELS["the votes of SCAP's runs"],
    "the run that founds new clusters": patch.object(naming, "found_clusters", lambda _, gains, *rest: gains > 1),
    "the Gaussians": patch.object(
        classes.ClassScorer, "on", lambda found, n_jobs: replace(scorer_on(found, n_jobs), places=found.places[:, :0])
    ),
    "doubting labels": patch.object(seeds, "contradicted", lambda _, codes: np.zeros(len(codes), bool)),
}


def without_labels(adata, truth):
    labels, counted = scap(adata).labels, scap(adata, n_clusters=truth.max() + 1).labels
    return kept(truth, labels), labels.max() + 1, ari(truth, labels), ari(truth, counted)


def with_labels(adata, truth):
    draws = [[draw_labels(truth, labelling, seed) for seed in range(2)] for labelling in LABELLINGS]
    return [np.mean([macro_f1(truth, known, classes_of(scap(adata, known))) for known in some]) for some in draws]


def report(title, header, stages, measure, sets):
    rows = []
    for name, left_out in stages.items():
        with left_out:
            rows.append((name, *np.mean([measure(adata, adata.uns["truth"]) for adata in sets], axis=0)))
    print_table(title, ["left out", *header], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sets = data_sets(Path(sys.argv[1]) / "labelled").values()
    report("No labels", ["types kept", "clusters", "ARI", "ARI, count given"], WITHOUT_LABELS, without_labels, sets)
    report("With labels (macro F1)", LABELLINGS, WITH_LABELS, with_labels, sets)
