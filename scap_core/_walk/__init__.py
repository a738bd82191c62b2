"""The default affinity: graph, metacells, walks, votes, the tree of clusters, and back to points."""
