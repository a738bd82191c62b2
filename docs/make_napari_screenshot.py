"""Make docs/images/napari.png and napari_views.png from the sample data, through the widget's own controls.

Without a screen: xvfb-run -a -s "-screen 0 1600x1200x24" python docs/make_napari_screenshot.py [folder]
"""

import sys
from pathlib import Path

import napari
import numpy as np
from qtpy.QtTest import QTest
from scipy.ndimage import gaussian_filter
from skimage.io import imsave

from scap_napari._clustering.rehearsal import rehearsal

NAMED = ("interphase", "mitotic", "apoptotic")  # The fourth class is left for SCAP to find.
EXAMPLES = 3
MARKERS = {
    "pH3": ("mitotic", "green"),
    "caspase-3": ("apoptotic", "red"),
}  # The class that each stains, and its colour.


def press(widget, button) -> None:
    button.click()
    while widget.jobs.busy:
        QTest.qWait(50)
    QTest.qWait(300)


def teach(widget, nuclei, truth) -> None:
    for class_name in NAMED:
        for label in truth.index[truth == class_name][:EXAMPLES]:
            widget.teaching.selection.select(nuclei, (-1, label))
            widget.teaching.name.setEditText(class_name)
            widget.teaching.assign_button.click()
    press(widget, widget.run_button)
    widget.teaching.name.setEditText("")


def in_three_channels(viewer, dna, pixels, truth):
    """Replace the layers by the same nuclei with two simulated markers, not yet measured."""
    rng = np.random.default_rng(0)
    viewer.layers.clear()
    viewer.add_image(dna, name="DNA", colormap="blue", contrast_limits=(0, 160))
    for name, (class_name, color) in MARKERS.items():
        levels = np.where(truth == class_name, 120, 15) * rng.lognormal(0, 0.4, len(truth))
        stain = gaussian_filter(np.append(5, levels)[pixels], 1) + rng.normal(0, 4, pixels.shape)
        viewer.add_image(stain, name=name, colormap=color, blending="additive", contrast_limits=(0, 200))
    return viewer.add_labels(pixels, name="nuclei")


def panel(viewer, widget, tab: int) -> np.ndarray:
    widget.tabs.setCurrentIndex(tab)
    QTest.qWait(500)
    left = widget.mapTo(widget.window(), widget.rect().topLeft())
    return viewer.screenshot(canvas_only=False, flash=False)[left.y() : left.y() + widget.height(), left.x() :]


def main(folder: Path) -> None:
    viewer = napari.Viewer()
    viewer.window.resize(1280, 800)
    dna, nuclei = viewer.open_sample("scap-clustering", "nuclei")
    truth = nuclei.features.set_index("label")["simulated_kind"]
    _, widget = viewer.window.add_plugin_dock_widget("scap-clustering", "SCAP clustering")
    if compiling := rehearsal():  # Or its note would be in the picture.
        compiling.wait()
    QTest.qWait(300)
    teach(widget, nuclei, truth)
    press(widget, widget.teaching.uncertain_button)
    widget.teaching.legend.choose("new_0")
    nuclei.contour = 2  # The picture is shown smaller than the window.
    viewer.reset_view()
    QTest.qWait(500)
    viewer.screenshot(str(folder / "napari.png"), canvas_only=False, flash=False)

    nuclei.features = nuclei.features.assign(scap_label="")  # Or the panel would offer to restore the layer.
    nuclei = in_three_channels(viewer, dna.data, nuclei.data, truth)
    QTest.qWait(300)
    teach(widget, nuclei, truth)
    widget.notices.clear()
    widget.teaching.legend.choose("mitotic")
    panels = [panel(viewer, widget, tab) for tab in (2, 3, 4)]
    widget.inputs.gates.setPlainText("mitotic: pH3+ caspase-3-\napoptotic: caspase-3+ pH3-")
    press(widget, widget.run_button)
    widget.notices.clear()
    panels.append(panel(viewer, widget, 1))
    imsave(str(folder / "napari_views.png"), np.hstack(panels))
    viewer.close()


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent / "images")
