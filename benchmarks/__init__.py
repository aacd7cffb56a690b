"""Speed, accuracy and durability, each beside its target. Run with `make bench`."""
