"""Plots, as in `scanpy.pl`."""

from scap_scanpy._plots.composition import scap_composition
from scap_scanpy._plots.evidence import scap_evidence
from scap_scanpy._plots.exemplars import scap_exemplars
from scap_scanpy._plots.scan import scap_scan
from scap_scanpy._plots.tree import scap_tree

__all__ = ["scap_composition", "scap_evidence", "scap_exemplars", "scap_scan", "scap_tree"]
