"""Marker genes and references, turned into hints."""
