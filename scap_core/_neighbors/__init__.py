"""Each row's nearest rows, and the graph that they make."""
