"""What a calibration hands back."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from calibration.model import SurfaceModel


@dataclass(frozen=True)
class Estimate:
    model: SurfaceModel
    uncertainty: NDArray[np.float64]
    """√E|error|² of each entry of `model.response`, in its shape."""
    phase_error_deg: float
    """The rms standard error of the elements' phases.

    With amplifiers, both responses are judged against the amplified one, and this is the worse.
    """
    symbols: int
    """The readings spent, patterns × repeats; those of the reference are not among them."""
    notes: tuple[str, ...] = ()
