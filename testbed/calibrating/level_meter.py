"""Read the received power of one pattern at a time, without relying on its phase.

A reading sends a burst of known symbols xₖ followed by silence, which gives the noise power σ². The
received values yₖ are averaged in short runs of L, and the noise of such an average is taken off:

    P = mean over the runs of |(1/L) Σₖ yₖ·xₖ*|² − σ² / L.

This is the usual unbiased estimate of a tone's power in noise, by coherent and then non-coherent
averaging.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from calibration.model import Patterns
from drivers.protocols import Recording
from sim.common.units import to_db
from testbed.backends.base import ADVICE, Acquisition, KeepsFailing, keep_trying
from testbed.backends.hardware import HardwareBackend
from testbed.bench.limits import check_amplifier_count
from testbed.radio.estimators import gaps
from testbed.radio.estimators.outliers import inliers
from testbed.radio.receivers.clocked import SEARCH_SYMBOLS, find_run, prepared
from testbed.radio.transmit.frame import Frame, SlotKind, known_symbols
from testbed.records import Status

# Averaging this many symbols gains 24 dB, and takes 26 ms at the default symbol rate.
BURST_SYMBOLS = 256
_QUIET = 128
# The L above. It is short, so that what is left of the carrier offset costs nothing.
_RUN = 32


@dataclass(frozen=True)
class Level:
    """One reading of the received level.

    Attributes:
        signal_mw: The power of the signal, with the noise taken off.
        noise_mw: The power of the noise in one symbol.
        found: Whether the burst stood out of the noise. If not, `signal_mw` is mostly noise.
        frequency_offset_hz: How far the carrier was above the campaign's frequency.
    """

    signal_mw: float
    noise_mw: float
    found: bool
    frequency_offset_hz: float

    @property
    def signal_dbm(self) -> float:
        """The power of the signal, in the bench's `levels.receive`: dBm or dBFS."""
        return to_db(self.signal_mw)


class LevelMeter:
    """Takes each reading with one short burst and one recording.

    Attributes:
        burst: The frame that is sent.
        readings: The number of readings so far.
        noise_mw: The mean noise of the latest readings, leaving out bursts of interference.
    """

    def __init__(self, backend: HardwareBackend, power_dbm: float) -> None:
        self._backend, self._power_dbm = backend, power_dbm
        kinds = np.repeat(
            [SlotKind.SYNC, SlotKind.GUARD, SlotKind.QUIET], [BURST_SYMBOLS, SEARCH_SYMBOLS, _QUIET]
        )
        symbols = np.pad(known_symbols("level", BURST_SYMBOLS), (0, len(kinds) - BURST_SYMBOLS))
        self.burst = Frame(kinds.astype(np.uint8), symbols, np.zeros(len(kinds), np.uint16))
        self.readings = 0
        self.noise_mw = 0.0
        self._noises_mw: deque[float] = deque(maxlen=256)

    def read(self, pattern: Patterns, before: Callable[[], None] = lambda: None) -> Level:
        """Set `pattern` and read its level. `before` is called just before the burst is sent."""
        check_amplifier_count(self._backend.bench.config, pattern)
        backend, levels = self._backend, []

        def once() -> Acquisition:
            acquisition = backend.attempt(
                lambda: self._record(pattern, before), pattern, self._power_dbm
            )
            if acquisition.status is Status.OK and acquisition.recording:
                try:
                    levels.append(self._level(acquisition.recording))
                except gaps.SamplesLost:
                    return Acquisition(Status.LOST_SAMPLES)
            return acquisition

        *_, acquisition = keep_trying(once, 1 + backend.campaign.capture.retries)
        if not levels:
            raise acquisition.error or KeepsFailing(
                "Bench", acquisition.status.label, ADVICE[acquisition.status]
            )
        return levels[0]

    def _record(self, pattern: Patterns, before: Callable[[], None]) -> Acquisition:
        backend = self._backend
        backend.set_pattern(pattern)
        backend.load(self.burst, self._power_dbm)
        before()
        backend.fire(self.burst)
        return backend.fetch()

    def _level(self, recording: Recording) -> Level:
        signal, recorder = self._backend.campaign.signal, self._backend.recorder
        rate_hz, known = signal.symbol_rate_hz, self.burst.symbols[:BURST_SYMBOLS]
        matched, _ = prepared(recording, signal)
        lock = find_run(matched, self.burst, np.arange(BURST_SYMBOLS))
        start, frequency = (lock.start, lock.frequency) if lock else (0.0, 0.0)
        times = start + np.arange(len(self.burst), dtype=np.float64)
        received = matched.at(times, frequency)
        plain, quiet = received[:BURST_SYMBOLS] * known.conj(), received[-_QUIET:]
        # The signal biases the estimate of the DC offset, so the silence has a mean to remove.
        quiet = quiet[inliers(quiet)]
        quiet = quiet - quiet.mean()
        quiet_mw = float(np.mean(np.abs(quiet) ** 2))
        offset_hz = recorder.offset_hz + frequency * rate_hz
        if lock:
            places = times * recording.sample_rate_hz / rate_hz
            gaps.check_filled(recording.samples, places[[0, -1]], places[-_QUIET:])
            gaps.check_runs(plain[None], quiet_mw)
            recorder.follow(start / rate_hz, offset_hz)
        self.readings += 1
        self._noises_mw.append(quiet_mw)
        noises_mw = np.array(self._noises_mw)
        # A long burst of interference can cover all the silence of one reading.
        self.noise_mw = float(
            noises_mw[noises_mw <= 2 * np.sort(noises_mw)[(len(noises_mw) - 1) // 2]].mean()
        )
        kept = inliers(plain).reshape(-1, _RUN)
        runs = (plain.reshape(kept.shape) * kept).sum(axis=1)[kept.any(axis=1)]
        runs /= kept.sum(axis=1)[kept.any(axis=1)]
        signal_mw = float(np.mean(np.abs(runs) ** 2)) - min(self.noise_mw, 2 * quiet_mw) / _RUN
        return Level(
            max(signal_mw, self.noise_mw / BURST_SYMBOLS), self.noise_mw, bool(lock), offset_hz
        )
