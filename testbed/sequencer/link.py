"""What the sequencer needs of a backend: play one frame and say what came back."""

from collections.abc import Iterator
from dataclasses import dataclass
from threading import Event as Flag
from typing import Protocol

import numpy as np

from calibration.model import Patterns
from drivers.protocols import Recording
from testbed.errors import Stopped
from testbed.radio.frame import Frame
from testbed.radio.receiver import Reception
from testbed.records import Status

ADVICE = {
    Status.NO_SYNC: "Raise the power, and check the antennas, the trigger cable and the shared "
    "10 MHz reference.",
    Status.OVERLOAD: "Lower the power, or raise analyser.max_level_dbm in the bench file.",
    Status.MISSED_EDGES: "Check the marker cable to the controller, or lower "
    "signal.symbol_rate_hz.",
}


@dataclass(frozen=True)
class Shot:
    frame: Frame
    table: Patterns
    reference_row: int
    power_dbm: float
    seed: tuple[int, ...] = ()
    """Names this shot, so that the simulator draws the same noise for it every time."""


@dataclass(frozen=True)
class Outcome:
    status: Status
    reception: Reception | None = None
    """Present exactly when the status is OK."""
    recording: Recording | None = None
    level_dbm: float = np.nan
    max_level_dbm: float = np.nan


class Link(Protocol):
    def play(self, shot: Shot) -> Outcome: ...


def tries(link: Link, shot: Shot, retries: int, stop: Flag) -> Iterator[Outcome]:
    """Every try at a shot, up to the first that works."""
    for _ in range(1 + retries):
        if stop.is_set():
            raise Stopped("stopped on request")
        outcome = link.play(shot)
        yield outcome
        if outcome.status is Status.OK:
            return
