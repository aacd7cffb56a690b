"""The result of a calibration."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from calibration.model import SurfaceModel

__all__ = ["Check", "Estimate"]


@dataclass(frozen=True)
class Check:
    """The held-out check: how well the model predicts patterns that it was not fitted to.

    Attributes:
        patterns: The number of different patterns in the check.
        r2: R² of the predicted powers, in linear units. It is 1 for a perfect prediction.
        rms_db: The rms error of the predicted powers in dB, with the noise of the readings in it.
        excess: The rms error that neither noise nor the model's uncertainty explains, as a share of
            the rms field.
        linear: False if the excess is above 2 % and too large to be chance, so that the linear
            model does not hold.
        field_error: The same error as a field, for the kind of pattern in which it is largest. It
            is None unless the check included focused patterns.
    """

    patterns: int
    r2: float
    rms_db: float
    excess: float
    linear: bool
    field_error: float | None = None


@dataclass(frozen=True)
class Estimate:
    """A model of the surface, and how far it can be trusted.

    Attributes:
        model: The static path and the responses.
        uncertainty: The rms size of the complex error of each entry of `model.response`, in the
            same shape and unit.
        phase_error_deg: The rms standard error of the elements' phases in degrees, leaving out very
            faint elements. With amplifiers, the errors of both layers are taken relative to the
            amplified response, and this is the larger.
        symbols: The symbols or readings that were spent, not counting those on the reference
            pattern.
        notes: Warnings and advice for the user, as sentences.
        method: "coherent", "power", "vna", "table-complex" or "table-power".
        check: The held-out check, or None if no patterns could be spared for it.
        dead: The numbers, from 0, of the elements that are dead or stuck in one state.
        ambiguous_mirror: True if the readings fit the model's complex conjugate equally well.
    """

    model: SurfaceModel
    uncertainty: NDArray[np.float64]
    phase_error_deg: float
    symbols: int
    notes: tuple[str, ...] = ()
    method: str = "coherent"
    check: Check | None = None
    dead: tuple[int, ...] = ()
    ambiguous_mirror: bool = False
