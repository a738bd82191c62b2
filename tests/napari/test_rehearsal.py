"""The rehearsal calls every kernel that a first Run, Save or Apply does."""

import gc
import subprocess
import sys
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from napari.layers import Points
from numba.core.dispatcher import Dispatcher

from scap_core import Params, scan
from scap_napari._clustering.rehearsal import _rehearse
from scap_napari._clustering.request import Request
from scap_napari._clustering.run import Run
from scap_napari._clustering.snapshot import Snapshot
from scap_napari._layers.census import silent
from scap_napari._teaching.condensing import lesson_of

pytestmark = pytest.mark.slow

SHAPES = ((12, 3), (150, 13), (600, 27), (900, 2))


def kernels():
    found = [one for one in gc.get_objects() if issubclass(type(one), Dispatcher)]
    ours = [one for one in found if one.py_func.__module__.startswith("scap_")]
    return {f"{one.py_func.__qualname__}{types}" for one in ours for types in one.signatures}


def press_run(layer, request):
    """Call the core as the widget's worker does."""
    run = Run([Snapshot(layer)], request)
    report = run.prepare(silent)
    found = scan(run.problem.matrix, run.problem.known, progress=report, **run.problem.arguments)
    for result in (found.result, found.result_at(4.0), *(plateau.result for plateau in found.plateaus)):
        run.own(result).worth_labelling(1)
    return run, run.own(found.result)


def teach_and_apply(n_rows, n_columns):
    rng, kinds = np.random.default_rng(1), np.arange(n_rows) % 4
    first, second = (
        Points(np.zeros((n_rows, 2)), features=pd.DataFrame(values + 2 * kinds[:, None]).add_prefix("f"))
        for values in rng.normal(size=(2, n_rows, n_columns))
    )
    request = Request(Params())
    press_run(first, request)
    first.features["scap_label"] = np.where((np.arange(n_rows) < 12) & (kinds > 0), kinds.astype(str), "")
    lesson = lesson_of(*press_run(first, request))
    for batches in (False, True):
        press_run(second, replace(request, lesson=lesson, batches=batches))


def test_the_rehearsal_leaves_nothing_to_compile():
    """In a process of its own, where no other test has called a kernel."""
    done = subprocess.run([sys.executable, "-P", __file__], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    _rehearse()
    ready = kernels()
    assert ready
    for shape in SHAPES:
        teach_and_apply(*shape)
        assert kernels() == ready, (shape, kernels() - ready)
