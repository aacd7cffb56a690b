"""SCPI as an instrument understands it."""
