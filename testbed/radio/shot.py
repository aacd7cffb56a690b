"""What is to be sent in one capture, and what comes back, whatever the timing."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from calibration.model import Patterns

PILOT = np.dtype(
    [("received", "<c8"), ("sent", "<c8"), ("slot", "<u4"), ("pattern", "<u2"), ("kind", "u1")]
)


@dataclass(frozen=True)
class Shot:
    symbols: NDArray[np.complexfloating]
    """x."""
    rows: NDArray[np.integer]
    """The row of `table` on the surface for each symbol."""
    table: Patterns
    reference_row: int
    power_dbm: float
    known: bool = False
    """The symbols are no payload, so the receiver may use them."""
    seed: tuple[int, ...] = ()
    """Names this shot, so that the simulator draws the same noise for it every time."""


@dataclass(frozen=True)
class Reception:
    """Values are in √mW, turned so that the reference pattern has phase 0."""

    received: NDArray[np.complex64]
    """One for each symbol of the shot."""
    pilots: NDArray[np.void]
    gain: float
    """The amplitude of the reference pattern."""
    delay_s: float = 0.0
    frequency_offset_hz: float = 0.0
    clock_offset_ppm: float = 0.0
