"""Metrics: a checked table's rows in one frame, and the similarities between them."""
