"""What each stage of the walk affinity is worth: the means over the labelled sets, with that stage left out.

usage: python benchmarks/ablation.py DATA
"""

import sys
import warnings
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from unittest.mock import Mock, patch

import numpy as np
from quality import ari, classes_of, data_sets, draw_labels, kept, macro_f1, scap
from tables import print_table

from scap_core._engine.clusters import membership
from scap_core._labels import evidence as class_evidence
from scap_core._labels import model
from scap_core._tree import cluster_tree, embedding, null_model, splits
from scap_core._walk import naming, solver

LABELLINGS = ("5 labels a class", "a third of the classes unlabelled", "20 labels a class, 10% wrong")
sharpen, fit_shapes = cluster_tree.sharpen, class_evidence.ClassShapes.fit


def unrefined(found, clusters, *_):
    labels = clusters[found.metacells.of_point]
    return labels, membership(labels)


def shapes_with(change):
    return patch.object(class_evidence.ClassShapes, "fit", lambda *given: change(fit_shapes(*given)))


def without_refit(original):
    """The second run's discriminant is fitted to the labels alone, not to the first run's answer."""

    def second_run(self, *given):
        self._members = self._labels
        return original(self, *given)

    return patch.object(naming.Naming, "_second_run", second_run)


WITHOUT_LABELS = {
    "nothing": nullcontext(),
    "the consensus of SCAP's runs": patch.object(
        cluster_tree, "consensus_matrix", lambda runs: np.zeros((len(runs[0].choices),) * 2)
    ),
    "weights from shared neighbours": patch.object(
        cluster_tree, "sharpen", lambda graph, *rest: (graph, sharpen(graph, *rest)[1])
    ),
    "whitening": patch.object(embedding, "whitening_of", lambda c: np.eye(len(c)) / np.sqrt(np.diag(c).mean())),
    "contrasts": patch.object(null_model, "CONTRAST_BAR", 1e9),
    "the test for a cloud": patch.object(splits, "is_symmetric", lambda _: False),
    "refinement": patch.object(solver, "refine", unrefined),
}
WITH_LABELS = {
    "nothing": nullcontext(),
    "the picks of neighbours": patch.object(model, "TRUST", 1e3),
    "the discriminant": shapes_with(lambda shapes: replace(shapes, discriminant=None)),
    "the walks": shapes_with(lambda shapes: replace(shapes, walks=Mock(visits=lambda starts, _: 1 + 0 * starts))),
    "fitting again": without_refit(naming.Naming._second_run),
    "the penalty": patch.object(naming, "NODE_PENALTY", 0.0),
    "the test for a new class": patch.object(
        naming, "probability_of_new_class", lambda _, seeds, *rest: 0 * seeds[:, 0]
    ),
    "doubting labels": patch.object(naming, "slips", lambda walks, metacells, codes: np.zeros(len(codes), bool)),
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
