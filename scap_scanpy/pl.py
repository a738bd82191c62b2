"""Plots, as in `scanpy.pl`."""

from scap_scanpy._plot_exemplars import scap_exemplars
from scap_scanpy._plot_scan import scap_scan

__all__ = ["scap_exemplars", "scap_scan"]
