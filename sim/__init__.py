"""The link as mathematics on arrays. No I/O."""
