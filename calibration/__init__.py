"""From measurements to a model of the surface, and from the model to element states.

`coherent`, `power_only` and `table` are the three calibration methods. Each returns an
`estimate.Estimate`, which holds a `model.SurfaceModel`. `synthesis` and `targeting` choose patterns
from that model. Nothing here touches a device: a method is handed a function that measures.
`band` calibrates at many frequencies at once, and its result gives an `Estimate` at each of them.
"""
