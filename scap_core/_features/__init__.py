"""A user's feature table as checked rows, their similarities and their nearest neighbours."""

from scap_core._features._neighbors import nearest_neighbors
from scap_core._features._rows import Features, check_features
from scap_core._features._similarity import pair_distance, pair_similarity, similarity_block

__all__ = ["Features", "check_features", "nearest_neighbors", "pair_distance", "pair_similarity", "similarity_block"]
