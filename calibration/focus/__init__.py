"""Find the pattern with the most or the least power, from a model and by measurement."""
