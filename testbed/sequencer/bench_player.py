"""What both timings do on a real bench: set the instruments up, load, and fetch."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from calibration.model import Patterns
from drivers.errors import DeviceError
from sim.units import to_db
from testbed.bench.devices import Bench
from testbed.bench.limits import check_amplifier_count
from testbed.config.campaign import Campaign
from testbed.control import Control
from testbed.errors import Stopped
from testbed.radio.frame import Frame
from testbed.radio.pulse import duty_db, modulate
from testbed.radio.shot import Shot
from testbed.records import Status
from testbed.sequencer.player import Take

T = TypeVar("T")

_RANGE_STEP_DB = 10.0
_HIGHEST_RANGE_DBM = 30.0


@dataclass(frozen=True)
class Room:
    """What one calibration capture takes."""

    patterns: int
    symbols: int
    symbol_s: float
    """The air time of one of them, with its share of pilots and gaps."""
    least_repeats: int = 1
    most_repeats: int = 1 << 30


class BenchPlayer(ABC):
    """Building one configures the instruments, with RF off. Playing needs the bench's power on."""

    overlaps = True
    timing: str

    def __init__(self, bench: Bench, campaign: Campaign, control: Control) -> None:
        self.bench, self.campaign, self._control = bench, campaign, control
        self._max_level_dbm = bench.config.analyser.max_level_dbm
        self._range_set = False
        self.insist(lambda: bench.generator.configure(campaign.frequency_hz))
        self.insist(self._set_range)

    @property
    @abstractmethod
    def room(self) -> Room: ...

    @abstractmethod
    def _play(self, shot: Shot, meanwhile: Callable[[], object]) -> Take: ...

    def play(self, shot: Shot, meanwhile: Callable[[], object] = lambda: None) -> Take:
        check_amplifier_count(self.bench.config, shot.table)
        return self.attempt(lambda: self._play(shot, meanwhile), meanwhile)

    def attempt(
        self, capture: Callable[[], Take], idle: Callable[[], object] = lambda: None
    ) -> Take:
        """A device's failure becomes a rejected take. `idle` is called when a pause begins."""
        if self._control.paused:
            with self.bench.power.paused():
                idle()
                self._control.checkpoint()
        self._control.checkpoint()
        try:
            self._set_range()
            return capture()
        except DeviceError as error:
            return Take(Status.DEVICE_FAULT, error=error)

    def insist(self, action: Callable[[], T]) -> T:
        """Try an exchange as often as a block."""
        for _ in range(self.campaign.capture.retries):
            try:
                return action()
            except DeviceError:
                self._control.checkpoint()
        return action()

    def show(self, pattern: Patterns) -> None:
        """Put one pattern on the surface."""
        self.bench.surface.set_pattern(pattern.states[0])
        if self.bench.amplifiers and self.campaign.modulation.amplified:
            self.bench.amplifiers.select(pattern.amplifiers[0])

    def load(self, frame: Frame, power_dbm: float) -> float:
        """Returns the generator's level, as read back."""
        generator = self.bench.generator
        with self.bench.power.muted():
            generator.load(modulate(frame, self.campaign.signal))
            return generator.set_level(round(power_dbm + duty_db(frame), 2))

    def fetch(self, level_dbm: float) -> Take:
        """An overload widens the analyser's range for the next capture."""
        recording = self.bench.analyser.fetch()
        # A block that was cut short by a switch-off must not be scored.
        self.bench.power.confirm_amplifiers()
        take = Take(
            Status.OK, recording=recording, level_dbm=level_dbm, max_level_dbm=self._max_level_dbm
        )
        if (
            self.bench.config.analyser.shared_reference
            and not self.bench.analyser.reference_locked()
        ):
            raise DeviceError(
                f"Analyser at {self.bench.config.analyser.resource}",
                "it is not locked to the external reference",
                "Check the 10 MHz cable from the generator, or set "
                "analyser.shared_reference = false.",
            )
        peak_dbm = to_db(float(np.abs(recording.samples).max()) ** 2)
        limits = self.bench.config.limits
        if limits and peak_dbm > limits.analyser_dbm:
            raise Stopped(
                f"the analyser saw {peak_dbm:.1f} dBm, above limits.analyser_dbm = "
                f"{limits.analyser_dbm:g}. Lower the power, or add an attenuator."
            )
        self._follow(peak_dbm, recording.overloaded)
        return replace(take, status=Status.OVERLOAD) if recording.overloaded else take

    def _follow(self, peak_dbm: float, overloaded: bool) -> None:
        """A range that one spike has raised comes down again, since it costs noise."""
        now_dbm = self._max_level_dbm
        least_dbm = (
            now_dbm + _RANGE_STEP_DB if overloaded else self.bench.config.analyser.max_level_dbm
        )
        wanted_dbm = min(
            max(least_dbm, float(np.round(peak_dbm)) + _RANGE_STEP_DB), _HIGHEST_RANGE_DBM
        )
        if overloaded or wanted_dbm < now_dbm - _RANGE_STEP_DB:
            self._max_level_dbm, self._range_set = wanted_dbm, False

    def _set_range(self) -> None:
        if not self._range_set:
            rate_hz = self.campaign.signal.sample_rate_hz
            self.bench.analyser.configure(self.campaign.frequency_hz, rate_hz, self._max_level_dbm)
            self._range_set = True
