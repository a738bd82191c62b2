"""Make docs/images/napari.png from the sample data, through the widget's own controls.

Without a screen: xvfb-run -a -s "-screen 0 1600x1200x24" python docs/make_napari_screenshot.py [file]
"""

import sys
from pathlib import Path

import napari
from qtpy.QtTest import QTest

from scap_napari._clustering.rehearsal import rehearsal

NAMED = ("interphase", "mitotic", "apoptotic")  # The fourth kind is left for SCAP to find.
EXAMPLES = 3


def run(widget) -> None:
    widget.run_button.click()
    while widget.jobs.busy:
        QTest.qWait(50)


def main(path: Path) -> None:
    viewer = napari.Viewer()
    viewer.window.resize(1440, 980)
    _, nuclei = viewer.open_sample("scap-clustering", "nuclei")
    _, widget = viewer.window.add_plugin_dock_widget("scap-clustering", "SCAP clustering")
    if compiling := rehearsal():  # Or its note would be in the picture.
        compiling.wait()
    QTest.qWait(300)
    for kind in NAMED:
        for label in nuclei.features.query("simulated_kind == @kind and label > 1")["label"].head(EXAMPLES):
            nuclei.selected_label = label
            widget.teaching.name.setEditText(kind)
            widget.teaching.assign_button.click()
    run(widget)
    widget.teaching.name.setEditText("")
    widget.teaching.uncertain_button.click()
    widget.teaching.legend.choose("new_0")
    nuclei.contour = 2  # The picture is shown smaller than the window.
    viewer.reset_view()
    QTest.qWait(500)
    path.parent.mkdir(parents=True, exist_ok=True)
    viewer.screenshot(str(path), canvas_only=False, flash=False)
    viewer.close()


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent / "images" / "napari.png")
