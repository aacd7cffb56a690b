"""Focus or null the surface of a bench, and leave the pattern on it."""
