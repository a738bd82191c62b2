"""Features from images."""
