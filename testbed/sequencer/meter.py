"""Measure the field of any patterns with a player: what a calibration is handed."""

import numpy as np
from numpy.typing import NDArray

from calibration.measure import Readings, ReferenceTooWeak
from calibration.model import Patterns
from drivers.errors import DeviceError
from sim.units import from_db
from testbed.events import Calibrating, Listener, Warned
from testbed.radio.frame import Slot, known_symbols
from testbed.radio.noise import NoiseMeter
from testbed.radio.shot import Reception, Shot
from testbed.records import Status
from testbed.sequencer.bench_player import BenchPlayer
from testbed.sequencer.player import ADVICE, tries


class FieldMeter:
    """A `calibration.measure.Measure` that also pools the noise of every capture."""

    def __init__(self, player: BenchPlayer, emit: Listener) -> None:
        self._player, self._emit = player, emit
        self._power_dbm = player.campaign.calibration_power_dbm
        self._captures = self._symbols = 0
        self.noise_meter = NoiseMeter()

    def __call__(self, patterns: Patterns, reference: Patterns, repeats: int) -> Readings:
        room = self._player.room
        repeats = max(repeats, room.least_repeats)
        sums = np.zeros(len(patterns), dtype=np.complex128)
        gains = []
        for chosen in _split(len(patterns), room.patterns):
            table = Patterns.join(patterns[chosen], reference)
            most = min(
                max(room.symbols // len(chosen), 2 * room.least_repeats - 1), room.most_repeats
            )
            for passes in _split(repeats, most):
                total, gain = self._capture(table, len(passes))
                sums[chosen] += total
                gains.append(gain)
        power_mw = from_db(self._power_dbm)
        return Readings(
            fields=sums / (repeats * np.sqrt(power_mw)),
            variance=self.noise_meter.noise.of(patterns) / (repeats * power_mw),
            reference=float(np.mean(gains) / np.sqrt(power_mw)),
        )

    def _capture(self, table: Patterns, repeats: int) -> tuple[NDArray[np.complex128], float]:
        """The sum over `repeats` of each pattern but the last, which is the reference."""
        count = len(table) - 1
        symbols = known_symbols("calibration", repeats).repeat(count)
        rows = np.tile(np.arange(count), repeats)
        reception = self._play(Shot(symbols, rows, table, count, self._power_dbm, known=True))
        quiet = reception.pilots[reception.pilots["kind"] == Slot.QUIET]
        self.noise_meter.add(quiet["received"], quiet["pattern"], table)
        self._captures += 1
        self._symbols += len(symbols)
        self._emit(Calibrating(self._captures, self._symbols))
        fields = (reception.received * symbols.conj()).reshape(repeats, count)
        return fields.sum(axis=0, dtype=np.complex128), reception.gain

    def _play(self, shot: Shot) -> Reception:
        for take in tries(self._player, shot, 1 + self._player.campaign.capture.retries):
            if take.reception:
                return take.reception
            if take.status is not Status.NO_SYNC:
                cause = take.error or f"{take.status.label}."
                self._emit(Warned(f"A calibration capture was rejected: {cause}"))
        if take.status is Status.NO_SYNC:
            raise ReferenceTooWeak(ADVICE[Status.NO_SYNC])
        raise take.error or DeviceError(
            "Bench", f"calibration keeps failing ({take.status.label})", ADVICE[take.status]
        )


def _split(count: int, most: int) -> list[NDArray[np.intp]]:
    """0 … count - 1 in the fewest parts of nearly equal size."""
    return np.array_split(np.arange(count), -(-count // most))
