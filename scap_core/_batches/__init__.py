"""Lay batches on one another, so that a kind is one group of points."""
