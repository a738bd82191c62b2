"""Semi-supervised SCAP: what the user knows, as similarities to label nodes, and the run that names the points."""
