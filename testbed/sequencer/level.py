"""Read the received level of one pattern at a time, with no use of phase."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from calibration.model import Patterns
from drivers.errors import DeviceError
from drivers.protocols import Recording
from sim.units import to_db
from testbed.bench.limits import check_amplifier_count
from testbed.radio.frame import Frame, Slot, known_symbols
from testbed.radio.matched import MatchedFilter
from testbed.radio.receiver import SEARCH_SYMBOLS
from testbed.radio.sync import find
from testbed.records import Status
from testbed.sequencer.bench_player import BenchPlayer
from testbed.sequencer.player import ADVICE, Take

SYMBOLS = 256
_QUIET = 128


@dataclass(frozen=True)
class Level:
    signal_mw: float
    """Within the symbols' bandwidth, without the noise."""
    noise_mw: float
    found: bool
    """Whether the burst stood out of the noise; if not, `signal_mw` is little but noise."""
    frequency_offset_hz: float

    @property
    def signal_dbm(self) -> float:
        return to_db(self.signal_mw)


class LevelMeter:
    """One short burst of known symbols, and one capture, for each reading."""

    def __init__(self, player: BenchPlayer, power_dbm: float) -> None:
        self._player, self._power_dbm = player, power_dbm
        kinds = np.repeat([Slot.SYNC, Slot.GUARD, Slot.QUIET], [SYMBOLS, SEARCH_SYMBOLS, _QUIET])
        symbols = np.pad(known_symbols("level", SYMBOLS), (0, len(kinds) - SYMBOLS))
        self.burst = Frame(kinds.astype(np.uint8), symbols, np.zeros(len(kinds), np.uint16))
        self._loaded_at: int | None = None
        self._level_dbm = np.nan
        self.readings = 0
        self.noise_mw = 0.0
        """The mean over all readings."""

    def read(self, pattern: Patterns, before: Callable[[], None] = lambda: None) -> Level:
        """`before` is called just ahead of the burst."""
        check_amplifier_count(self._player.bench.config, pattern)
        for _ in range(1 + self._player.campaign.capture.retries):
            take = self._player.attempt(lambda: self._capture(pattern, before))
            if take.status is Status.OK and take.recording:
                return self._level(take.recording)
            self._loaded_at = None
        raise take.error or DeviceError("Bench", take.status.label, ADVICE[take.status])

    def _capture(self, pattern: Patterns, before: Callable[[], None]) -> Take:
        player, bench = self._player, self._player.bench
        player.show(pattern)
        if self._loaded_at != bench.power.generation:
            self._level_dbm = player.load(self.burst, self._power_dbm)
            self._loaded_at = bench.power.generation
        before()
        bench.analyser.arm(
            (len(self.burst) + SEARCH_SYMBOLS) / player.campaign.signal.symbol_rate_hz
        )
        bench.generator.trigger()
        return player.fetch(self._level_dbm)

    def _level(self, recording: Recording) -> Level:
        signal, known = self._player.campaign.signal, self.burst.symbols[:SYMBOLS]
        rate_hz = signal.symbol_rate_hz
        matched = MatchedFilter(recording.samples, recording.sample_rate_hz / rate_hz, signal.taper)
        lock = find(matched, known, -SEARCH_SYMBOLS / 4, SEARCH_SYMBOLS)
        start, frequency = (lock.start, lock.frequency) if lock else (0.0, 0.0)
        received = matched.at(start + np.arange(len(self.burst), dtype=np.float64), frequency)
        self.readings += 1
        self.noise_mw += (
            float(np.mean(np.abs(received[-_QUIET:]) ** 2)) - self.noise_mw
        ) / self.readings
        noise_mw = self.noise_mw
        # In short runs, so that what is left of the frequency offset costs nothing.
        runs = (received[:SYMBOLS] * known.conj()).reshape(-1, 32).mean(axis=1)
        signal_mw = max(float(np.mean(np.abs(runs) ** 2)) - noise_mw / 32, noise_mw / SYMBOLS)
        return Level(signal_mw, noise_mw, bool(lock), frequency * rate_hz)
