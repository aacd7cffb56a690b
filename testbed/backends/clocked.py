"""Clocked timing: the controller moves to the next pattern on each edge of the marker."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from calibration.model import Patterns
from drivers.protocols import ClockedSurface, Clocking, Recording
from testbed.backends.base import Acquisition
from testbed.backends.hardware import HardwareBackend, RecordingLimits
from testbed.bench.devices import Bench
from testbed.config.campaign import Campaign
from testbed.control import Control
from testbed.errors import InputError
from testbed.events import Listener, Note, Warned
from testbed.radio.receivers import pattern_lag
from testbed.radio.receivers.clocked import receive
from testbed.radio.reception import Impairments, Reception
from testbed.radio.transmit.frame import Frame, data_capacity, frame_of, frame_slots
from testbed.radio.transmit.transmission import QUIET_SLOTS, Transmission
from testbed.records import Status

# Longer calibration frames would save little overhead, and would delay a stop.
_MOST_SLOTS = 16384
# An X-series analyser records for 100 s at most.
_LONGEST_RECORDING_S, _FEWEST_SLOTS = 60.0, 2048
# A lag counts as steady when three readings agree. Some recordings may give no reading.
_LAG_READINGS, _LAG_TRIES = 3, 8


class ClockedBackend(HardwareBackend):
    """Sends a block as one frame, in which every slot can have its own pattern.

    Attributes:
        lags: By how many symbols the patterns were late, each time that this was measured.
    """

    timing = "clocked"

    def __init__(
        self,
        bench: Bench,
        surface: ClockedSurface,
        campaign: Campaign,
        control: Control,
        emit: Listener,
    ) -> None:
        _check(campaign, surface.clocking)
        super().__init__(bench, campaign, control, emit)
        self._surface, self._lag_tries = surface, _LAG_TRIES
        self.lags: list[int] = []

    @property
    def recording_limits(self) -> RecordingLimits:
        clocking, slots = self._surface.clocking, self._most_slots
        symbols = data_capacity(slots, self.campaign.signal.pilot_spacing, probes=0)
        # Pilots and quiet slots take about a sixth of the air time.
        symbol_s = 1.2 / self.campaign.signal.symbol_rate_hz
        return RecordingLimits(min(clocking.table_size - 1, symbols), symbols, symbol_s)

    @property
    def _most_slots(self) -> int:
        """The greatest length of a frame whose length the user did not choose."""
        in_time = max(
            int(_LONGEST_RECORDING_S * self.campaign.signal.symbol_rate_hz), _FEWEST_SLOTS
        )
        return min(self._surface.clocking.sequence_length, _MOST_SLOTS, in_time)

    def _play(self, transmission: Transmission, meanwhile: Callable[[], object]) -> Acquisition:
        if failed := self._align(transmission):
            return failed
        signal, spare = self.campaign.signal, self._most_slots
        spare -= frame_slots(len(transmission.symbols), signal.pilot_spacing) - 2 * QUIET_SLOTS
        frame = frame_of(
            replace(transmission, quiet_slots=min(transmission.quiet_slots, spare)),
            signal.pilot_spacing,
        )

        def receiver(iq: Recording) -> Reception | None:
            reception = receive(iq, frame, signal, transmission.known)
            if reception is None:
                if not self.lags:
                    # The lag was looked for on a reference pattern too weak to receive.
                    self._lag_tries = _LAG_TRIES
                return None
            return replace(reception, impairments=self._noted(reception.impairments))

        return self._record(transmission.table, frame, transmission.power_dbm, meanwhile, receiver)

    @property
    def _lag(self) -> int:
        """By how many slots the sequence is moved ahead. Only a settled, steady lag counts."""
        return self.lags[0] if len(set(self.lags)) == 1 and not self._lag_tries else 0

    def _arm(self, steps: int) -> None:
        self._surface.arm()

    def _noted(self, impairments: Impairments) -> Impairments:
        return replace(impairments, pattern_lag_symbols=self._lag or math.nan)

    def _align(self, transmission: Transmission) -> Acquisition | None:
        """Find out when patterns take effect. Return an acquisition if nothing can be sent."""
        if self._lag_tries and self.carrier_found:
            self._measure_lag(transmission)
        return None

    def _record(
        self,
        table: Patterns,
        frame: Frame,
        power_dbm: float,
        meanwhile: Callable[[], object] = lambda: None,
        receiver: Callable[[Recording], Reception | None] | None = None,
    ) -> Acquisition:
        surface = self._surface
        surface.load_table(table.states, table.amplifiers)
        surface.load_sequence(np.roll(frame.rows, -self._lag))
        self.load(frame, power_dbm)
        self.recorder.configure()
        self._arm(len(frame))
        self.fire(frame)
        # Other work could keep the host from reading a stream, which would then overflow.
        if not self.recorder.streams:
            meanwhile()
        acquisition = self.fetch(receiver)
        if surface.disarm() != len(frame) and acquisition.status is Status.OK:
            return replace(acquisition, status=Status.MISSED_EDGES)
        return acquisition

    def _measure_lag(self, transmission: Transmission) -> None:
        """Measure the pattern lag with a few of the transmission's own patterns.

        A lag other than zero is measured several times, because only a steady one is made up for.
        """
        clocking, others = self._surface.clocking, pattern_lag.PATTERNS - 1
        rows = [
            transmission.reference_row,
            *np.linspace(0, len(transmission.table) - 1, others).astype(int),
        ]
        table = transmission.table[np.array(rows[: clocking.table_size])]
        frame = pattern_lag.lag_frame(len(table), self._most_slots)
        while self._lag_tries:
            self.checkpoint()
            acquisition, lag = self._record(table, frame, transmission.power_dbm), None
            if acquisition.status is Status.OK and acquisition.recording:
                lag = pattern_lag.measure_lag(acquisition.recording, frame, self.campaign.signal)
            self._lag_tries -= 1
            if lag is not None:
                self.lags.append(lag)
            elif not self.lags:
                return
            if self.lags == [0] or len(self.lags) == _LAG_READINGS:
                self._lag_tries = 0
        if any(self.lags):
            steady = len(set(self.lags)) == 1
            self._emit((Note if steady else Warned)(f"The {lag_in_words(self.lags)}."))


def lag_in_words(lags: list[int]) -> str:
    """Describe the measured pattern lags, as a clause that can follow "The"."""
    if len(set(lags)) > 1:
        return (
            f"patterns are late by {min(lags)} to {max(lags)} symbols, which is not steady enough "
            "to make up for"
        )
    if not lags[0]:
        return "patterns arrive with their own symbols"
    when = "late" if lags[0] > 0 else "early"
    symbols = "1 symbol" if abs(lags[0]) == 1 else f"{abs(lags[0])} symbols"
    return f"patterns are {symbols} {when}, and the sequence is moved to make up for it"


def _check(campaign: Campaign, clocking: Clocking) -> None:
    """Refuse a campaign whose patterns or blocks do not fit into the controller's memory."""
    signal, sweep, patterns = campaign.signal, campaign.sweep, campaign.modulation.patterns
    if patterns > clocking.table_size:
        raise InputError(
            f"the constellation needs {patterns} patterns, but the controller holds "
            f"{clocking.table_size}. Raise modulation.psk, or use fewer points."
        )
    capacity = data_capacity(clocking.sequence_length, signal.pilot_spacing)
    if min(sweep.block_symbols, sweep.max_symbols) > capacity:
        raise InputError(
            f"sweep.block_symbols is {sweep.block_symbols}, but the controller's sequence has room "
            f"for {max(capacity, 0)} beside the pilots"
        )
