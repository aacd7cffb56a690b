"""The result of a calibration across a band, and the model that it gives at one frequency."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from calibration.band.interpolation import weights
from calibration.band.states import focused_amplitude
from calibration.estimate import Check, Estimate
from calibration.model import Board, CalibrationError, SurfaceModel

METHOD = "vna"
MOST_INTERPOLATION_ERROR = 0.05
"""As much error as phases that are good to 2° have. Beyond it, a step is too coarse."""
_SAME_FREQUENCY = 1e-6
_USABLE_DB = 3.0
_WORST_PHASE_DEG = 45.0


@dataclass(frozen=True)
class Band:
    """The static path and every element's response at each of F frequencies, from one VNA.

    Attributes:
        board: The surface that is described.
        frequencies_hz: The points of the sweep, rising, shape (F,).
        static: The static path at each point, as S21, shape (F,).
        response: The responses, shape (F, N, states, layers). They count from the OFF state, or
            from each element's mean over its states on a board without one.
        uncertainty: The rms size of the complex error of each response, in the same shape.
        phase_error_deg: The rms standard error of the elements' phases at each point, shape (F,).
        delays_s: The mean delays of the static path and of the responses.
        interpolation_error: For each of the F - 1 steps between points, how far interpolation
            missed a held-out frequency beyond the noise, as a share of the surface's field. It is
            NaN if that was not tested.
        sweeps: The number of sweeps that were spent.
        dead: The numbers, from 0, of the elements that are dead or stuck in one state.
        notes: Warnings and advice that hold for the whole band.
        checks: The held-out check at each point. It is empty if the calibration was cut short.
    """

    board: Board
    frequencies_hz: NDArray[np.float64]
    static: NDArray[np.complex128]
    response: NDArray[np.complex64]
    uncertainty: NDArray[np.float32]
    phase_error_deg: NDArray[np.float64]
    delays_s: tuple[float, float]
    interpolation_error: NDArray[np.float64]
    sweeps: int
    dead: tuple[int, ...] = ()
    notes: tuple[str, ...] = ()
    checks: tuple[Check, ...] = ()

    @cached_property
    def focused(self) -> NDArray[np.float64]:
        """The amplitude that the focused surface adds at each point, shape (F,).

        It is the mean over the phases that the surface could be focused on, with any amplifiers on.
        """
        return focused_amplitude(self.response[..., -1])

    @property
    def usable_hz(self) -> tuple[float, float] | None:
        """The first and last point of the usable band, or None if the surface hardly shows.

        That is the unbroken range around the peak of `focused` in which it stays within 3 dB of the
        peak. Points whose phases are not known to 45° do not count.
        """
        amplitude = np.where(self.phase_error_deg <= _WORST_PHASE_DEG, self.focused, 0)
        if not amplitude.any():
            return None
        peak = int(amplitude.argmax())
        weak = np.flatnonzero(amplitude < amplitude[peak] * 10 ** (-_USABLE_DB / 20))
        first = weak[weak < peak].max(initial=-1) + 1
        last = weak[weak > peak].min(initial=len(amplitude)) - 1
        return float(self.frequencies_hz[first]), float(self.frequencies_hz[last])

    def at(self, frequency_hz: float) -> Estimate:
        """Return the model at one frequency, interpolated unless a point lies within 1 ppm of it.

        Args:
            frequency_hz: A frequency inside the band.

        Returns:
            The model. Between points, its uncertainty includes the error of interpolating.

        Raises:
            CalibrationError: The frequency is outside the band, or lies between two points where
                interpolation missed by more than 5 % or was not tested.
        """
        points_hz = self.frequencies_hz
        point = int(np.abs(points_hz - frequency_hz).argmin())
        if math.isclose(points_hz[point], frequency_hz, rel_tol=_SAME_FREQUENCY):
            response = self.response[point].astype(complex)
            estimate = Estimate(
                SurfaceModel(self.board, complex(self.static[point]), response),
                self.uncertainty[point].astype(float),
                float(self.phase_error_deg[point]),
                self.sweeps,
                self.notes,
                METHOD,
                self.checks[point] if self.checks else None,
                self.dead,
            )
        elif points_hz[0] < frequency_hz < points_hz[-1]:
            estimate = self._interpolated(frequency_hz)
        else:
            raise CalibrationError(
                f"the calibration covers {points_hz[0] / 1e9:.9g} to {points_hz[-1] / 1e9:.9g} "
                f"GHz, and {frequency_hz / 1e9:.9g} GHz is outside that. Calibrate again."
            )
        if (check := estimate.check) and not check.linear:
            note = (
                f"The linear model does not hold at this frequency: fresh patterns miss it by "
                f"{check.excess:.1%} of their field, beyond the noise. The elements may affect "
                "each other, something may have moved, or the VNA's receiver may be compressed."
            )
            return replace(estimate, notes=(*estimate.notes, note))
        return estimate

    def _interpolated(self, frequency_hz: float) -> Estimate:
        step = int(np.searchsorted(self.frequencies_hz, frequency_hz)) - 1
        ends, error = slice(step, step + 2), float(self.interpolation_error[step])
        below, above = (f"{each / 1e9:.9g}" for each in self.frequencies_hz[ends])
        if not error <= MOST_INTERPOLATION_ERROR:
            found = "was not tested" if math.isnan(error) else f"misses by {error:.0%}"
            raise CalibrationError(
                f"{frequency_hz / 1e9:.9g} GHz lies between the calibration's points at {below} "
                f"and {above} GHz, where interpolation {found}. Use one of those frequencies, or "
                "calibrate again with more points."
            )
        points, factors = weights(self.frequencies_hz, frequency_hz, self.delays_s[0])
        static = complex(factors @ self.static[points])
        points, factors = weights(self.frequencies_hz, frequency_hz, self.delays_s[1])
        response = np.tensordot(factors, self.response[points], 1)
        variance = np.tensordot(np.abs(factors) ** 2, self.uncertainty[points] ** 2.0, 1)
        phase_rad = np.radians(self.phase_error_deg[ends].max())
        check = max(self.checks[ends], key=lambda check: (not check.linear, check.excess))
        missed = error * float(focused_amplitude(response[None, ..., -1])[0])
        note = (
            f"The model is interpolated between {below} and {above} GHz. On a held-out frequency "
            f"there, that missed by {error:.1%} beyond the noise."
        )
        return Estimate(
            SurfaceModel(self.board, static, response),
            np.sqrt(variance + np.abs(error * response) ** 2),
            math.degrees(math.hypot(phase_rad, error / math.sqrt(2))),
            self.sweeps,
            (*self.notes, note),
            METHOD,
            replace(check, field_error=math.hypot(check.field_error or 0, missed)),
            self.dead,
        )
