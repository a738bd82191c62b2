"""What the data say by themselves: metacells, SCAP's runs on them, and the tree of clusters."""
