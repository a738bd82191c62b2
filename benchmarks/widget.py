"""Time what a person waits for in the napari widget: the first run after installing, and recolouring.

.ci/on-screen python benchmarks/widget.py
"""

import os
import subprocess
import sys
import tempfile
import time

import napari
import numpy as np
from measure import ellipsoids
from napari.layers import Labels, Points
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication
from tables import print_table

from scap_napari._clustering.rehearsal import rehearsal
from scap_napari._layers.colors import COLORS, PALETTE
from scap_napari._layers.paint import paint

SIDE, PITCH = 317, 8  # Objects along each axis, and pixels from one to the next.
REPEATS = 3


def open_widget():
    viewer = napari.Viewer()
    return viewer, viewer.window.add_plugin_dock_widget("scap-clustering", "SCAP clustering")[1]


def run(widget):
    widget.run_button.click()
    while widget.jobs.busy:
        QTest.qWait(10)


def first_run(wait):
    """Print the seconds until Run is pressed, and from then to the answer."""
    viewer, widget = open_widget()
    opened = time.perf_counter()
    viewer.open_sample("scap-clustering", "nuclei")
    QTest.qWait(100)
    while wait and rehearsal().poll() is None:
        QTest.qWait(100)
    pressed = time.perf_counter()
    run(widget)
    print(pressed - opened, time.perf_counter() - pressed)
    viewer.close()


def with_empty_cache(when):
    with tempfile.TemporaryDirectory() as cache:
        printed = subprocess.check_output([sys.executable, __file__, when], env=os.environ | {"NUMBA_CACHE_DIR": cache})
    return [f"{float(word):.1f}" for word in printed.split()[-2:]]


def held(action, *arguments):
    """The processor time of the window's thread, until it has answered its events. Other programs disturb it least."""
    QTest.qWait(200)
    start = time.thread_time()
    action(*arguments)
    for _ in range(3):
        QApplication.processEvents()
    return time.thread_time() - start


def recolor(layer, turn):
    layer.metadata[COLORS][layer.features["scap"][0]] = PALETTE[-1 - turn]
    paint([layer])


def recoloring():
    rng, count = np.random.default_rng(0), SIDE**2
    features = {name: 10 * (np.arange(count) % 3) + rng.normal(size=count) for name in "ab"}
    layers = (
        Labels(ellipsoids((SIDE, SIDE), PITCH, 3, rng), features={"label": np.arange(count) + 1, **features}),
        Points(rng.uniform(0, SIDE * PITCH, (count, 2)), features=features, size=5),
    )
    viewer, widget = open_widget()
    for layer in layers:
        viewer.layers.clear()
        viewer.add_layer(layer)
        QTest.qWait(100)
        run(widget)
        times = []
        for turn in range(REPEATS):
            widget.teaching.selection.select(layer, (-1, turn + 1))
            widget.teaching.name.setEditText("named")
            times.append([held(widget.teaching.assign_button.click), held(recolor, layer, turn), held(paint, [layer])])
        yield [type(layer).__name__, *np.median(times, axis=0).tolist()]
    viewer.close()


def main():
    header = ["layer", "Assign, s", "new colours, s", "same colours, s"]
    print_table("100,000 objects hold the window", header, list(recoloring()))
    rows = [[when, *with_empty_cache(when)] for when in ("at once", "once compiled")]
    print_table("The first run after installing", ["Run is pressed", "after, s", "answer in, s"], rows)


if __name__ == "__main__":
    first_run(sys.argv[1] == "once compiled") if len(sys.argv) > 1 else main()
