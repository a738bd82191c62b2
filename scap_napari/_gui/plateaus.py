"""The plot of cluster count against resolution, where a click picks a level."""

from __future__ import annotations

from typing import Any

import numpy as np
from qtpy.QtCore import Signal

from scap_core import Scan
from scap_napari._gui.figure import Plot
from scap_napari._layers.colors import PALETTE

SNAP = 6  # Screen pixels around a plateau that still count as on it.


class PlateauPlot(Plot):
    picked = Signal(float)  # A resolution.

    def __init__(self) -> None:
        super().__init__()
        self.scan: Scan | None = None
        self.setFixedHeight(130)
        self.setToolTip("A flat stretch is a number of clusters that the data support. Click to switch to it.")
        self.mpl_connect("button_press_event", self._on_click)
        self.hide()

    def show_scan(self, scan: Scan | None, resolution: float | None = None, n_clusters: int = 0) -> None:
        """Draw a scan, with a dot at the level that the layers show. A single level leaves nothing to draw."""
        self.scan = scan if scan is not None and len(set(scan.counts)) > 1 else None
        self.setVisible(self.scan is not None)
        if scan is None or self.scan is None:
            return
        if resolution is None:  # The scale was set in another way.
            misses = np.abs(scan.counts - n_clusters)
            resolution = float(np.median(scan.resolutions[misses == misses.min()]))
        self.start("resolution", "clusters")
        self.axes.loglog(scan.resolutions, scan.counts, color=self.ink, linewidth=1)
        for plateau in scan.plateaus:
            self.axes.plot([plateau.low, plateau.high], [plateau.n_clusters] * 2, color=PALETTE[0], linewidth=4)
        self.axes.plot(resolution, max(n_clusters, 1), "o", color=PALETTE[1])
        counts = sorted({scan.counts.max(), *(plateau.n_clusters for plateau in scan.plateaus[:2])})
        self.axes.set(xticks=[], yticks=counts, yticklabels=counts)
        self.axes.minorticks_off()

    def _on_click(self, event: Any) -> None:
        if self.scan is None:
            return

        def distance(low: float, high: float) -> float:
            left, right = self.axes.transData.transform([(low, 1), (high, 1)])[:, 0]
            return max(left - event.x, event.x - right, 0)

        plateau = min(self.scan.plateaus, key=lambda one: distance(one.low, one.high), default=None)
        if plateau is not None and distance(plateau.low, plateau.high) <= SNAP:
            self.picked.emit(float(plateau.resolution))
        else:
            self.picked.emit(float(min(self.scan.resolutions, key=lambda one: distance(one, one))))
