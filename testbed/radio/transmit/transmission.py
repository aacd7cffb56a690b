"""What is to be sent during one recording, whatever the timing."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from calibration.model import Patterns

QUIET_SLOTS = 256
"""The number of quiet slots, in which the noise is measured, at each end of a frame."""


@dataclass(frozen=True)
class Transmission:
    """The symbols and patterns of one block, before any known symbols are added."""

    symbols: NDArray[np.complexfloating]
    """The transmitter's symbol x for each slot, of magnitude 1."""
    rows: NDArray[np.integer]
    """For each symbol, the row of `table` that the surface shows."""
    table: Patterns
    reference_row: int
    """The row of `table` that holds the reference pattern, on which pilots are sent."""
    power_dbm: float
    known: bool = False
    """Whether the symbols are known ones, as in a calibration, so that the receiver may use them.
    """
    seed: tuple[int, ...] = ()
    """Identifies this transmission, so that the simulator draws the same noise for it every time.
    """
    quiet_slots: int = 2 * QUIET_SLOTS
    """About how many slots are spent on measuring the noise."""
    ports: NDArray[np.integer] | None = None
    """If given, the transmit port that sends each symbol alone. Pilots then come from port 0."""
