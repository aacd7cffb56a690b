"""Measure the field of any patterns over a link: what a calibration is handed."""

from threading import Event as Flag

import numpy as np

from calibration.measure import Readings, ReferenceTooWeak
from calibration.model import Patterns
from drivers.errors import DeviceError
from drivers.protocols import Clocking
from sim.units import from_db
from testbed.config.campaign import Campaign
from testbed.events import Calibrating, Listener, Notice
from testbed.radio.frame import Slot, build_frame, data_capacity, known_symbols
from testbed.radio.noise import NoiseMeter
from testbed.radio.receiver import Reception
from testbed.records import Status
from testbed.sequencer.link import ADVICE, Link, Shot, tries

# Longer captures save little overhead, and make a stop wait.
_LONGEST_CAPTURE = 16384


class FieldMeter:
    """A `calibration.measure.Measure` that also pools the noise of every capture."""

    def __init__(
        self, link: Link, clocking: Clocking, campaign: Campaign, emit: Listener, stop: Flag
    ) -> None:
        self._link, self._campaign, self._emit, self._stop = link, campaign, emit, stop
        slots = min(clocking.sequence_length, _LONGEST_CAPTURE)
        self._symbols_at_once = data_capacity(slots, campaign.signal.pilot_spacing, probes=0)
        self._patterns_at_once = min(clocking.table_size - 1, self._symbols_at_once)
        self._captures = self._symbols = 0
        self.noise_meter = NoiseMeter()

    def __call__(self, patterns: Patterns, reference: Patterns, repeats: int) -> Readings:
        sums = np.zeros(len(patterns), dtype=np.complex128)
        gains = []
        for chosen in _split(len(patterns), self._patterns_at_once):
            table = Patterns.join(patterns[chosen], reference)
            for passes in _split(repeats, self._symbols_at_once // len(chosen)):
                total, gain = self._capture(table, len(passes))
                sums[chosen] += total
                gains.append(gain)
        power_mw = from_db(self._campaign.calibration_power_dbm)
        return Readings(
            fields=sums / (repeats * np.sqrt(power_mw)),
            variance=self.noise_meter.noise.of(patterns) / (repeats * power_mw),
            reference=float(np.mean(gains) / np.sqrt(power_mw)),
        )

    def _capture(self, table: Patterns, repeats: int) -> tuple[np.ndarray, float]:
        """The sum over `repeats` of each pattern but the last, which is the reference."""
        count = len(table) - 1
        symbols = known_symbols("calibration", count * repeats)
        frame = build_frame(
            symbols,
            np.tile(np.arange(count), repeats),
            reference_row=count,
            table_rows=len(table),
            pilot_spacing=self._campaign.signal.pilot_spacing,
            probes=0,
        )
        reception = self._play(Shot(frame, table, count, self._campaign.calibration_power_dbm))
        quiet = frame.slots(Slot.QUIET)
        self.noise_meter.add(reception.received[quiet], frame.rows[quiet], table)
        self._captures += 1
        self._symbols += len(symbols)
        self._emit(Calibrating(self._captures, self._symbols))
        fields = reception.received[frame.slots(Slot.DATA)] * symbols.conj()
        return fields.reshape(repeats, count).sum(axis=0, dtype=np.complex128), reception.gain

    def _play(self, shot: Shot) -> Reception:
        for outcome in tries(self._link, shot, self._campaign.capture.retries, self._stop):
            if outcome.reception:
                return outcome.reception
            if outcome.status is not Status.NO_SYNC:
                self._emit(Notice(f"A calibration capture was rejected: {outcome.status.label}."))
        if outcome.status is Status.NO_SYNC:
            raise ReferenceTooWeak(ADVICE[Status.NO_SYNC])
        raise DeviceError(
            "bench", f"calibration keeps failing ({outcome.status.label})", ADVICE[outcome.status]
        )


def _split(count: int, most: int) -> list[np.ndarray]:
    """0 … count - 1 in the fewest parts of nearly equal size."""
    return np.array_split(np.arange(count), -(-count // most))
