"""A matplotlib plot in napari's colours."""

from __future__ import annotations

from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure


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
