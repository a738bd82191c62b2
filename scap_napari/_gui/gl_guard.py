"""Keep the removal of a layer, such as our arrows, from crashing napari.

On removing a layer, napari 0.9 sends the canvas's pending OpenGL commands without making the canvas's context
current. If Qt has just drawn a panel they go to another context, and the next frame ends in a segmentation fault.
"""

from typing import Any

import napari
from vispy.gloo import get_current_canvas


def guard_layer_removal(viewer: napari.Viewer) -> None:
    # A plugin's callbacks run after napari's. So `removing` is in time for one layer, and `removed` for a batch.
    viewer.layers.events.removing.connect(_make_current)
    viewer.layers.events.removed.connect(_make_current)


def _make_current(event: Any) -> None:
    if (canvas := get_current_canvas()) is not None:
        canvas.set_current()
