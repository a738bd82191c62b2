"""Results into an AnnData, and back out."""
