"""The default route: from the tree and the labels to an answer."""
