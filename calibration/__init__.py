"""From measurements to a model of the surface, and from the model to element states."""
