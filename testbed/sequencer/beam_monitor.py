"""Notice from a block's pilots that the phases between the transmitter's ports have moved.

A beam adds the ports' waves in phase, so any move makes the reference pattern weaker. Two equal
ports that have moved φ apart keep the amplitude cos(φ/2). Only a measurement of each port can tell
that from other causes, so a weak block is a reason to measure, and is rejected only if they moved.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sim.common.units import from_db
from testbed.backends.base import Acquisition
from testbed.radio.reception import Reception
from testbed.radio.transmit.frame import SlotKind
from testbed.records import Codebook, Status

# A change of 0.13 dB, which two ports give when they are 20° apart.
_CHANGE = 0.015
_SIGMAS = 3.0


class BeamMonitor:
    """`align` measures the ports again, and returns another codebook if they have moved."""

    def __init__(self, align: Callable[[Codebook], Codebook]) -> None:
        self._align, self._usual = align, 1.0

    def check(
        self, acquisition: Acquisition, codebook: Codebook, power_dbm: float
    ) -> tuple[Acquisition, Codebook]:
        """Return the acquisition, rejected if the ports had moved, and the next codebook."""
        acquisition, share = acquisition.received(), self._usual
        if reception := acquisition.reception:
            expected = codebook.reference_field * math.sqrt(from_db(power_dbm))
            share, error = reception.gain / expected, _gain_error(reception) / expected
            if abs(share - self._usual) < _CHANGE * self._usual + _SIGMAS * error:
                return acquisition, codebook
        elif acquisition.status is not Status.NO_SYNC:
            return acquisition, codebook
        if (aligned := self._align(codebook)) is codebook:
            # Something else changed the level, and the next block need not ask again.
            self._usual = share
            return acquisition, codebook
        return replace(acquisition, status=Status.PORTS_MOVED, reception=None), aligned


def _gain_error(reception: Reception) -> float:
    known = reception.pilots[np.isin(reception.pilots["kind"], (SlotKind.SYNC, SlotKind.PILOT))]
    return float(np.std((known["received"] * known["sent"].conj()).real) / math.sqrt(len(known)))
