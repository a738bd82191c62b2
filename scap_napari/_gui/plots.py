"""The plots: gates' histograms, clusters against resolution, two features against each other, and class means."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.path import Path as Outline
from matplotlib.widgets import LassoSelector
from qtpy.QtCore import Qt, Signal
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QTableWidget, QTableWidgetItem, QWidget

from scap_core import Scan
from scap_napari._clustering.run import Run
from scap_napari._gui.controls import Menu, checkbox, column, plain_label, row
from scap_napari._layers.paint import NO_CLUSTER, PALETTE
from scap_napari._measure.channel_names import plain_headings
from scap_napari._measure.intensities import MEAN
from scap_napari._teaching.overview import Overview, class_means, short

SNAP = 6  # Screen pixels around a plateau that still count as on it.
NEAR = 8  # Screen pixels within which a click hits an object, and a drag is still a click.
FULL_COLOR = 1.5  # The z-score at which the scale ends.
TITLE_WIDTH = 160  # Screen pixels. Longer titles would push the classes out of view.


class Plot(FigureCanvasQTAgg):
    def __init__(self) -> None:
        super().__init__(Figure(figsize=(2, 1.5), layout="constrained", facecolor="none"))
        self.axes = self.figure.add_subplot()
        self.ink = "gray"

    def start(self, across: str, up: str) -> None:
        """Clear the plot, and title its axes with text that is never read as a formula."""
        self.ensurePolished()
        self.ink = self.palette().color(self.foregroundRole()).name()
        self.figure.set_facecolor(self.palette().color(self.backgroundRole()).name())
        self.axes.clear()
        self.axes.set_facecolor("none")
        self.axes.set_xlabel(across, color=self.ink, fontsize=9, parse_math=False)
        self.axes.set_ylabel(up, color=self.ink, fontsize=9, parse_math=False)
        self.axes.tick_params(which="both", colors=self.ink, labelsize=8)
        self.axes.spines[:].set_color(self.ink)
        self.axes.spines[["top", "right"]].set_visible(False)
        self.draw_idle()


class Histograms(Plot):
    """Each gated channel's values, with its threshold."""

    def show_run(self, run: Run | None) -> None:
        self.setVisible(bool(run and run.problem.markers))
        if run and (markers := run.problem.markers) and (gates := markers.gates):
            self.figure.clear()
            self.setFixedHeight(115 * (n_rows := (len(markers.features) + 1) // 2))
            for index, (name, threshold) in enumerate(zip(markers.features, gates.thresholds, strict=True)):
                self.axes = self.figure.add_subplot(n_rows, 2, index + 1)
                self.start(f"{plain_headings(run.channels).get(name, name)}: + from {short(threshold)}", "")
                values = np.ma.masked_invalid(run.problem.values[name][: run.problem.n_objects]).compressed()
                width = gates.cofactor or abs(values).max()  # The axis is the arcsinh on which the gate was found.
                self.axes.hist(values, width * np.sinh(np.histogram_bin_edges(np.arcsinh(values / width), 25)))
                self.axes.set_xscale("asinh", linear_width=width, base=0, subs=None)
                self.axes.axvline(threshold, color=PALETTE[1], linestyle="--" if gates.unclear[index] else "-")
                self.axes.set(yticks=[], xticks=[float(f"{x:.2g}") for x in (values.min(), threshold, values.max())])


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


class HeatMap(QWidget):
    """A table rather than a plot, so that it scrolls through a hundred features and takes names in any script."""

    def __init__(self, overview: Overview) -> None:
        super().__init__()
        self._overview = overview
        self.all_features = checkbox("All features", "Show every ticked feature, and not only each channel's mean.")
        self.table = QTableWidget()
        self.table.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.table.setSelectionMode(QTableWidget.SelectionMode.NoSelection)
        self.table.verticalHeader().setMaximumWidth(TITLE_WIDTH)  # type: ignore[union-attr]
        key = plain_label(f"Class means. Red is above the mean of all objects and blue below, up to {FULL_COLOR} SD.")
        column(self.all_features, self.table, key, stretch=self.table, into=self)
        self.all_features.toggled.connect(lambda: self.show_overview(self._overview))

    def show_overview(self, overview: Overview) -> None:
        self._overview = overview
        has_channels = any(name in overview.titles and str(name).startswith(MEAN) for name in overview.features)
        self.all_features.setVisible(has_channels)
        means, scores = class_means(overview, has_channels and not self.all_features.isChecked())
        self.table.setRowCount(len(means))
        self.table.setColumnCount(len(overview.classes))
        self.table.setVerticalHeaderLabels([overview.titles.get(name, str(name)) for name in means.index])
        self.table.setHorizontalHeaderLabels(overview.classes)
        for (feature, name), score in np.ndenumerate(np.nan_to_num(scores.to_numpy(dtype=float)) / FULL_COLOR):
            item = QTableWidgetItem(short(means.iat[feature, name]))
            item.setTextAlignment(Qt.AlignmentFlag.AlignCenter)
            item.setBackground(QColor(to_hex(colormaps["RdBu_r"](0.5 + score / 2))))
            item.setForeground(QColor("white" if abs(score) > 0.6 else "black"))
            self.table.setItem(feature, name, item)
        self.table.resizeColumnsToContents()
        self.table.resizeRowsToContents()
