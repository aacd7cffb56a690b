"""A transmitter with several phase-coherent ports, each with an antenna of its own.

`model` describes the surface as every port sees it, `survey` measures that, and `beam` and
`relaxation` choose the beam together with the patterns.
"""
