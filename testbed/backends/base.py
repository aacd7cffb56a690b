"""What the sequencer needs of a backend: send one transmission and return what was received."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from drivers.errors import DeviceError
from drivers.protocols import Recording
from testbed.radio.estimators.gaps import SamplesLost
from testbed.radio.reception import Reception
from testbed.radio.transmit.transmission import Transmission
from testbed.records import Status

ADVICE = {
    Status.NO_SYNC: "Raise the power, and run ris check.",
    Status.OVERLOAD: "Lower the power, or raise analyser.max_level_dbm in the bench file. On a "
    "software radio, lower the receive gain instead.",
    Status.MISSED_EDGES: "Check the marker cable to the controller, or lower "
    "signal.symbol_rate_hz.",
    Status.TOO_SLOW: "Close other programs, or lower sweep.block_symbols.",
    Status.LOST_SAMPLES: "The recordings have gaps. Lower the sample rate or sweep.block_symbols, "
    "close other programs, and give the radio a USB or network port of its own.",
    Status.PORTS_MOVED: "The phase between the ports does not stay. They must share one "
    "oscillator or reference, and their cables must lie still.",
}
# Gaps come at random and say little about the next attempt, so four count as one failure.
_GAPS_A_TRY = 4


class KeepsFailing(DeviceError):
    """Every attempt at a recording was rejected, although no device reported a failure."""


@dataclass(frozen=True)
class Acquisition:
    """The result of one attempt to send a transmission and record it.

    Demodulating takes time, so it is put off until `received` is called. A run can then do it while
    the next block is on the air.

    Attributes:
        status: Whether the attempt has worked so far.
        receiver: The function that will demodulate the recording.
        reception: The demodulated symbols.
        recording: The analyser's samples.
        level_dbm: The generator's level, as it was read back.
        max_level_dbm: The analyser's input range.
        error: The failure, if the status is `DEVICE_FAULT`.
    """

    status: Status
    receiver: Callable[[Recording], Reception | None] | None = None
    reception: Reception | None = None
    recording: Recording | None = None
    level_dbm: float = np.nan
    max_level_dbm: float = np.nan
    error: DeviceError | None = None

    def received(self) -> "Acquisition":
        """Demodulate the recording. The result has a reception exactly when its status is OK."""
        if self.status is not Status.OK or self.receiver is None or self.recording is None:
            return self
        try:
            reception = self.receiver(self.recording)
        except SamplesLost:
            return replace(self, status=Status.LOST_SAMPLES, receiver=None)
        status = Status.OK if reception else Status.NO_SYNC
        return replace(self, status=status, receiver=None, reception=reception)


class Backend(Protocol):
    overlaps: bool
    """Whether a transmission takes air time, during which other work can be done."""

    def play(
        self, transmission: Transmission, meanwhile: Callable[[], object] = ...
    ) -> Acquisition:
        """Send `transmission` and record it.

        `meanwhile` may be called while the signal is on the air, or before a pause. The caller
        cannot count on that.
        """


def tries(backend: Backend, transmission: Transmission, count: int) -> Iterator[Acquisition]:
    """Send a transmission up to `count` times until it works, and yield each attempt."""
    return keep_trying(lambda: backend.play(transmission).received(), count)


def keep_trying(record: Callable[[], Acquisition], count: int) -> Iterator[Acquisition]:
    """Call `record` up to `count` times until it works, and yield each attempt."""
    left = count * _GAPS_A_TRY
    while left > 0:
        acquisition = record()
        yield acquisition
        left -= 1 if acquisition.status is Status.LOST_SAMPLES else _GAPS_A_TRY
        if acquisition.status is Status.OK:
            return
