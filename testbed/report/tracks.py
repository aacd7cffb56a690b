"""Lay out how a codebook's points moved as they were corrected, for the report and the app."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sim.common.mapping import compose, points_distance
from testbed.records import Codebook

# Points that span less than this share of the whole constellation's width are hard to tell apart.
_SMALL_CLUSTER = 0.3
# Points closer than this share of the strongest field run together in a small plot.
_CROWDED = 0.2


@dataclass(frozen=True)
class Zoom:
    """A square of the IQ plane, which reaches `reach` to each side of its centre."""

    centre: complex
    reach: float

    @classmethod
    def around(cls, values: NDArray[np.complex128]) -> "Zoom":
        low = complex(values.real.min(), values.imag.min())
        high = complex(values.real.max(), values.imag.max())
        return cls((low + high) / 2, max((high - low).real, (high - low).imag) / 2 or 1.0)

    @property
    def in_phase(self) -> tuple[float, float]:
        return self.centre.real - self.reach, self.centre.real + self.reach

    @property
    def quadrature(self) -> tuple[float, float]:
        return self.centre.imag - self.reach, self.centre.imag + self.reach


@dataclass(frozen=True)
class Tracks:
    """The designed and the measured points, in units of the strongest designed field.

    Attributes:
        designed: The designed points, shape (M,).
        measured: The points in each measurement, shape (measurements, M).
        enlarged: Whether only the P points of the first PSK symbol are given. The others are turned
            copies of them.
    """

    designed: NDArray[np.complex128]
    measured: NDArray[np.complex128]
    enlarged: bool

    @property
    def window(self) -> Zoom:
        """A window on all the points, with a margin."""
        tight = Zoom.around(np.vstack([self.designed, self.measured]))
        return Zoom(tight.centre, 1.1 * tight.reach)


def _clustered(fields: NDArray[np.complex128]) -> bool:
    """Return whether a strong static path gathers the patterns' fields far from the origin."""
    spread = np.abs(fields - Zoom.around(fields).centre).max()
    return bool(spread < _SMALL_CLUSTER * np.abs(fields).max())


def close_up(codebook: Codebook) -> Zoom | None:
    """Return a window on the first PSK symbol's `codebook.points`, if they need enlarging."""
    own = codebook.points[: codebook.patterns]
    if not _clustered(own) or (distance := points_distance(own, codebook.psk)) >= _CROWDED:
        return None
    window = Zoom.around(own)
    return Zoom(window.centre, window.reach + 0.75 * distance)


def tracks_of(codebook: Codebook) -> Tracks | None:
    """Return the tracks of the codebook's points, or None if they were not measured."""
    if (correction := codebook.correction) is None:
        return None
    designed, measured = correction.designed, np.array([r.fields for r in correction.rounds])
    if not codebook.calibration.knows_the_link:
        # It was measured with other instruments, so its level says nothing about this bench.
        designed = designed * np.linalg.norm(measured[0]) / np.linalg.norm(designed)
    unit, enlarged = designed[np.abs(designed).argmax()], _clustered(designed)
    psk = 1 if enlarged else codebook.psk
    rows = np.array([compose(fields / unit, psk) for fields in (designed, *measured)])
    return Tracks(rows[0], rows[1:], enlarged)
