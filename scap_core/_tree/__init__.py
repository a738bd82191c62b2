"""What the data say by themselves: metacells, SCAP's runs on their walks, and the tree of clusters."""
