"""Time what a person waits for in the napari widget: a second run, recolouring, and the first run ever.

.ci/on-screen python benchmarks/widget.py [again] [recoloring] [views] [compiling]
"""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial

import napari
import numpy as np
import psutil
from measure import ellipsoids
from napari.layers import Image, Labels, Points
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication
from tables import print_table

from scap_core import clear_cache
from scap_napari import cluster_layer
from scap_napari._clustering.rehearsal import rehearsal
from scap_napari._layers.paint import COLORS, PALETTE, paint

SIDE, PITCH = 317, 8  # Objects along each axis, and pixels from one to the next.
REPEATS = 3
PARTS = ("again", "recoloring", "views", "compiling")
PRESSED = ("at once", "once compiled")
WARM_UP_SIDE = 105  # A smaller run comes first, so that compiling does not count towards the first run.
N_CLASSES, N_FEATURES = 6, 20
NAMED = 3  # Objects of each of half the classes, before the first run.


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


def experiment(layer_type, side):
    """Return a layer in which a few objects are named, its images, and each object's class."""
    rng, count = np.random.default_rng(0), side**2
    classes = np.arange(count) % N_CLASSES
    named = np.where(
        (np.arange(count) < NAMED * N_CLASSES) & (classes % 2 == 0), np.char.add("class ", classes.astype(str)), ""
    )
    if layer_type is Points:
        values = rng.normal(size=(N_CLASSES, N_FEATURES))[classes] + rng.normal(size=(count, N_FEATURES))
        features = {f"feature {index}": column for index, column in enumerate(values.T)} | {"scap_label": named}
        return Points(rng.uniform(0, side * PITCH, (count, 2)), features=features, size=5), [], classes
    pixels = ellipsoids((side, side), PITCH, 3, rng)
    stain = np.r_[0, 100 * (classes + 1)][pixels] + rng.normal(0, 10, pixels.shape)
    features = {"label": np.arange(count) + 1, "scap_label": named}
    return Labels(pixels, features=features), [Image(stain.astype(np.float32))], classes


def spent(action):
    """Return the processor time with and without the threads that outlive a run, where software OpenGL draws."""

    def in_other_threads():
        return {one.id: one.user_time + one.system_time for one in psutil.Process().threads() if one.id != os.getpid()}

    before, start = in_other_threads(), time.process_time()
    action()
    total, after = time.process_time() - start, in_other_threads()
    return np.array([total, total - sum(after[one] - before[one] for one in before.keys() & after.keys())])


def by_script(layer, images):
    """Return a function that runs, and one that names a row."""

    def name(row, text):
        layer.features.loc[row, "scap_label"] = text

    return lambda: cluster_layer(layer, intensity_image=images, n_jobs=1, progress=False), name


def by_widget(viewer, widget, layer, images):
    def press_run():
        run(widget)
        for _ in range(3):
            QApplication.processEvents()

    def name(row, text):
        widget.teaching.selection.select(layer, (-1, row + 1))
        widget.teaching.name.setEditText(text)
        widget.teaching.assign_button.click()
        QTest.qWait(300)

    viewer.layers.clear()
    for one in (*images, layer):
        viewer.add_layer(one)
    widget.settings.controls["n_jobs"].value = "1"
    QTest.qWait(300)
    return press_run, name


def runs(layer_type, way):
    """Time a first run, and those after naming one more object each. Return the table too."""
    small, images, _ = experiment(layer_type, WARM_UP_SIDE)
    way(small, images)[0]()
    layer, images, classes = experiment(layer_type, SIDE)
    again, name = way(layer, images)
    clear_cache()
    first, later = spent(again), []
    for row in (NAMED * N_CLASSES, NAMED * N_CLASSES + 1):  # One of a named class, and one of an unnamed one.
        name(row, f"class {classes[row]}")
        later.append(spent(again))
    return first, np.mean(later, axis=0), layer.features


def running_again():
    viewer, widget = open_widget()
    if compiling := rehearsal():
        compiling.wait()
    for layer_type in (Labels, Points):
        ways = {"cluster_layer": by_script, "widget": partial(by_widget, viewer, widget)}
        outcomes = {where: runs(layer_type, way) for where, way in ways.items()}
        viewer.layers.clear()
        fresh, images, _ = experiment(layer_type, SIDE)
        fresh.features["scap_label"] = outcomes["widget"][2]["scap_label"]
        clear_cache()
        cluster_layer(fresh, intensity_image=images, progress=False)
        for where, (first, later, table) in outcomes.items():
            same = all(table[column].equals(fresh.features[column]) for column in ("scap", "scap_confidence"))
            yield [layer_type.__name__, where, first[0], later[0], *(later / first), "yes" if same else "NO"]
    viewer.close()


def views():
    """Time the views of the evidence, each until it is drawn."""
    viewer, widget = open_widget()
    for layer_type in (Labels, Points):
        layer, images, _ = experiment(layer_type, SIDE)
        by_widget(viewer, widget, layer, images)[0]()

        def shown(action, *arguments):
            return held(lambda: (action(*arguments), QApplication.processEvents(), widget.grab()))

        gallery, bar = widget.gallery, widget.gallery.objects.verticalScrollBar()
        times = [
            shown(widget.tabs.setCurrentIndex, 2),
            shown(gallery.menu.setCurrentIndex, gallery.menu.currentIndex() + 1),
        ]
        times += [shown(bar.setValue, bar.value() + 2 * bar.pageStep())]
        yield [layer_type.__name__, *times, *(shown(widget.tabs.setCurrentIndex, tab) for tab in (3, 4))]
        widget.tabs.setCurrentIndex(1)
    viewer.close()


def main(parts):
    if "again" in parts:
        header = ["layer", "in", "first run, s", "next run, s", "ratio", "without drawing", "as a fresh run"]
        print_table("Name one more object of 100,000, and run again", header, running_again())
    if "recoloring" in parts:
        header = ["layer", "Assign, s", "new colours, s", "same colours, s"]
        print_table("100,000 objects hold the window", header, list(recoloring()))
    if "views" in parts:
        header = ["layer", "open the gallery, s", "another class, s", "scroll, s", "heat map, s", "scatter, s"]
        print_table("The evidence for 100,000 objects", header, list(views()))
    if "compiling" in parts:
        rows = [[when, *with_empty_cache(when)] for when in PRESSED]
        print_table("The first run after installing", ["Run is pressed", "after, s", "answer in, s"], rows)


if __name__ == "__main__":
    asked = sys.argv[1:] or PARTS
    if asked[0] in PRESSED:
        first_run(asked[0] == "once compiled")
    elif set(asked) <= set(PARTS):
        main(asked)
    else:
        sys.exit(__doc__)
