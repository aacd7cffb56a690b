"""The result figures of the paper, simulated and drawn."""
