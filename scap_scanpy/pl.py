"""Plots, as in `scanpy.pl`."""

from scap_scanpy._plots.exemplars import scap_exemplars
from scap_scanpy._plots.scan import scap_scan

__all__ = ["scap_exemplars", "scap_scan"]
