"""Markers and references: from expression to each cell's similarity to each type."""
