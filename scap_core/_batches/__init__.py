"""Batch correction by mutual nearest neighbours among k-means centres, and the check for a batch that was not named."""
