"""Any two features against each other, with a selection that is the canvas's too."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.path import Path as Outline
from matplotlib.widgets import LassoSelector
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QWidget

from scap_napari._gui.controls import checkbox, column, row
from scap_napari._gui.figure import Plot
from scap_napari._gui.lists import Menu
from scap_napari._layers.colors import NO_CLUSTER
from scap_napari._measure.intensities import MEAN
from scap_napari._teaching.overview import Overview

NEAR = 8  # Screen pixels within which a click hits an object, and a drag is still a click.


class Scatter(QWidget):
    picked = Signal(object)  # Rows of the overview.

    def __init__(self, overview: Overview) -> None:
        super().__init__()
        self._overview, self._marked = overview, np.empty(0, int)
        self.across, self.up = Menu(), Menu()
        self.log = checkbox("Log", "Use logarithmic axes, with a linear stretch around 0.")
        self.plot = Plot()
        self.plot.setToolTip("Click an object to go to it, or draw around several. Then name them.")
        self._lasso: LassoSelector | None = None
        column(row(self.across, self.up, self.log), self.plot, stretch=self.plot, into=self)
        for changed in (self.across.currentIndexChanged, self.up.currentIndexChanged, self.log.toggled):
            changed.connect(self._draw)

    def show_overview(self, overview: Overview) -> None:
        self._overview, self._marked = overview, np.empty(0, int)
        features = sorted(overview.features, key=lambda name: not str(name).startswith(MEAN))
        titles = [overview.titles.get(name, str(name)) for name in features]
        self.across.fill(features, titles, self.across.value)
        self.up.fill(features, titles, self.up.value if self.up.value in features else [None, *features[:2]][-1])
        self._draw()

    def mark(self, rows: np.ndarray) -> None:
        """Ring the selected objects."""
        self._marked = rows
        self.rings.set_data(*self.points[rows].T)
        self.plot.draw_idle()

    def _draw(self) -> None:
        overview, axes = self._overview, self.plot.axes
        self.points = overview.values.reindex(columns=[self.across.value, self.up.value]).to_numpy()
        self.plot.start(self.across.currentText(), self.up.currentText())
        size = np.clip(200 / np.sqrt(len(self.points) + 1), 1, 4)
        for name in ["", *overview.classes]:
            color = overview.colors.get(name, NO_CLUSTER)
            axes.plot(*self.points[overview.names == name].T, "o", color=color, markersize=size, markeredgewidth=0)
        ring: dict[str, Any] = {"marker": "o", "linestyle": "", "fillstyle": "none"}
        axes.plot(*self.points[overview.known != ""].T, color=self.plot.ink, markersize=size + 1.5, **ring)
        (self.rings,) = axes.plot([], [], color="magenta", markersize=size + 7, **ring)
        if self.log.isChecked():
            for set_scale, values in zip((axes.set_xscale, axes.set_yscale), np.abs(self.points.T), strict=True):
                linear_width = np.quantile(values[values > 0], 0.05) if (values > 0).any() else 1
                set_scale("asinh", linear_width=linear_width, base=0, subs=None)
        self._lasso = LassoSelector(axes, self._on_lasso, props={"color": "magenta"})
        self.mark(self._marked)

    def _on_lasso(self, vertices: list[tuple[float, float]]) -> None:
        outline, points = map(self.plot.axes.transData.transform, (vertices, self.points))
        if np.ptp(outline, axis=0).max() > NEAR:
            self.picked.emit(np.flatnonzero(Outline(outline).contains_points(points)))
        else:
            distances = np.linalg.norm(points - outline[0], axis=1)
            self.picked.emit([np.nanargmin(distances)] if (distances <= NEAR).any() else [])
