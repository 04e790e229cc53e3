"""Video with a known pulse."""
