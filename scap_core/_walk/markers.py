"""Turn a problem's markers into hints, once its tree shows which of their types are present."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from scap_core._input.labels import UNKNOWN, Hints, Known, classes_of
from scap_core._labels.gate_fit import GateFit
from scap_core._labels.marker_choice import Choice
from scap_core._labels.marker_fit import MarkerFit
from scap_core._markers.markers import Markers
from scap_core._problem.problem import Problem
from scap_core._runtime.progress import Progress
from scap_core._tree.cluster_tree import ClusterTree


def with_chosen_types(
    problem: Problem, markers: Markers, tree: ClusterTree, progress: Progress
) -> tuple[Problem, np.ndarray, Choice]:
    """Return the problem without the types that are absent, each class's number before that, and the choice.

    A type with labels costs nothing. Nor does any if the user has set a penalty, which the points then pay.
    """
    known, params = problem.known, problem.params
    classes = np.array(classes_of([*known.names, *markers.names])[0][known.n_classes :])
    free = np.isin(classes, known.codes) | (params.label_penalty is not None)
    choice = Choice.of(markers, problem.rows, tree, params, free, progress)
    model: MarkerFit | GateFit
    if markers.gates is None:
        model = MarkerFit.of(markers, problem.rows, tree, choice)
    else:
        model = GateFit(markers._read(problem.rows).toarray(), markers.signs.toarray())

    def fit(groups: np.ndarray, types: np.ndarray) -> np.ndarray:
        return model.fit(groups[problem.rows], types)[problem.point_of_row]

    table = model.probabilities().astype(np.float32)
    gated = markers.gates is not None
    hints = Hints(table, classes[choice.types], fit, markers.weight, noisy=True, parents=markers.parents, gated=gated)
    sources = (hints, *known.hints)
    kept = np.setdiff1d(np.concatenate([known.codes, *(one.classes for one in sources)]), UNKNOWN)

    def renumbered(numbers: np.ndarray) -> np.ndarray:
        return np.where(numbers == UNKNOWN, UNKNOWN, np.searchsorted(kept, numbers))

    sources = tuple(replace(one, classes=renumbered(one.classes)) for one in sources)
    known = Known(renumbered(known.codes), tuple(known.names[number] for number in kept), sources)
    return replace(problem, known=known), kept, choice
