"""Measure the fields of patterns with the link's own generator and analyser.

Each pattern is sent n times with known symbols xₖ at the power P_t. The pilots on the reference
pattern fix the phase. With σ² the noise power of one received value yₖ,

    field = Σₖ yₖ·xₖ* / (n·√P_t),    variance = σ² / (n·P_t).

This is the least-squares estimate of a constant in white noise (Kay, "Fundamentals of Statistical
Signal Processing: Estimation Theory", chapter 3). Values that interference has hit are left out.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from calibration.antennas.model import first_port
from calibration.measure import Readings, ReferenceTooWeak
from calibration.model import Patterns
from sim.common.arrays import Real
from sim.common.units import from_db
from testbed.backends.base import ADVICE, Acquisition, KeepsFailing, tries
from testbed.backends.hardware import HardwareBackend
from testbed.calibrating.level_meter import BURST_SYMBOLS, LevelMeter
from testbed.events import Calibrating, Listener, Warned
from testbed.radio.estimators.noise import Noise, NoiseMeter
from testbed.radio.estimators.outliers import inliers
from testbed.radio.estimators.phase_noise import PhaseNoiseMeter
from testbed.radio.reception import Reception
from testbed.radio.transmit.frame import SlotKind, balanced_symbols, stream
from testbed.radio.transmit.transmission import Transmission
from testbed.records import Status

# Two measurements of the noise count as equal within this share, beyond their sampling error.
_SAME_NOISE = 0.15
# A stepped burst reads as 0 when its energy is below about this many times the noise of a symbol.
_TOO_WEAK = 12.0
# If the mean burst has this many times the noise, one random pattern in twelve reads as 0.
_STRONG_BURST = 12 * _TOO_WEAK
# Setting a pattern takes longer than sending this many symbols, so shorter bursts save little.
_SHORTEST_BURST = 32
# A reading is an outlier if its squared distance from the median is this many times the noise.
# The limit is wide, since a median of few readings lies close to some of them.
_OUTLIER = 16.0


class LinkMeter:
    """The `Meter` that sends known symbols through a hardware backend."""

    def __init__(
        self, backend: HardwareBackend, emit: Listener, power_dbm: float | None = None
    ) -> None:
        self._backend, self._emit = backend, emit
        self._power_dbm = backend.campaign.calibration_power_dbm if power_dbm is None else power_dbm
        self._recordings = self._symbols = 0
        self._noise_meter, self._level_meter = NoiseMeter(), LevelMeter(backend, self._power_dbm)
        self._phase_meter = PhaseNoiseMeter()
        self.least_repeats = backend.recording_limits.least_repeats

    @property
    def symbol_s(self) -> float:
        return self._backend.recording_limits.symbol_s

    @property
    def noise_per_hz(self) -> Noise:
        levels = self._level_meter
        noise = Noise(levels.noise_mw) if levels.readings else self._noise_meter.noise
        return noise.scaled(1 / self._backend.campaign.signal.symbol_rate_hz)

    @property
    def phase_noise_rad(self) -> float:
        return self._phase_meter.rms_rad

    def shorten_bursts(self, patterns: Patterns) -> None:
        """In stepped timing, take fewer symbols a reading if patterns like these are strong."""
        if self.least_repeats <= _SHORTEST_BURST:
            return
        meter = LevelMeter(self._backend, self._power_dbm)
        levels_mw = [meter.read(patterns[row]).signal_mw for row in range(len(patterns))]
        # A burst that is missed loses the readings of every port.
        strong = _STRONG_BURST * self._backend.campaign.antennas
        while self.least_repeats > _SHORTEST_BURST and (
            np.mean(levels_mw) * self.least_repeats / 2 > strong * meter.noise_mw
        ):
            self.least_repeats //= 2

    def gains(self, patterns: Patterns) -> Real:
        levels_mw = []
        for row in range(len(patterns)):
            levels_mw.append(self._level_meter.read(patterns[row]).signal_mw)
            self._count(BURST_SYMBOLS)
        return np.divide(levels_mw, from_db(self._power_dbm), dtype=np.float64)

    def fields(self, patterns: Patterns, reference: Patterns, repeats: int) -> Readings:
        return self._readings(patterns, reference, repeats, 1)[0]

    def port_fields(self, patterns: Patterns, reference: Patterns, repeats: int) -> list[Readings]:
        """Measure the fields from each port alone, against the reference pattern from port 0."""
        beam = self._backend.beam
        self._backend.steer(first_port(len(beam)))
        try:
            return self._readings(patterns, reference, repeats, len(beam))
        finally:
            self._backend.steer(beam)

    def _readings(
        self, patterns: Patterns, reference: Patterns, repeats: int, ports: int
    ) -> list[Readings]:
        # How much a recording holds depends on what the first one finds out about the bench.
        self._backend.attempt(lambda: Acquisition(Status.OK), reference, self._power_dbm)
        repeats = max(repeats, self.least_repeats)
        limits = self._backend.limits_for(repeats * ports)
        # The ports of a pattern lie side by side, here and in each recording.
        sums, gains = np.zeros(len(patterns) * ports, dtype=np.complex128), []
        counts, scatter_mw, freedom, missed = np.zeros((4, len(sums)))
        for rows in _split(len(patterns), min(limits.patterns, limits.symbols // ports)):
            table = Patterns.join(patterns[rows], reference)
            chosen = (ports * rows[:, None] + np.arange(ports)).ravel()
            most = min(
                max(limits.symbols // len(rows), 2 * limits.least_repeats - 1, ports),
                limits.most_repeats,
            )
            for passes in _split(repeats, most // ports):
                fields, gain = self._record(table, len(passes), ports)
                kept = _undisturbed(fields)
                self._phase_meter.add(fields, kept)
                means = fields.mean(axis=0, where=kept)
                sums[chosen] += means * kept.sum(axis=0)
                counts[chosen] += kept.sum(axis=0)
                scatter_mw[chosen] += np.sum(np.abs(fields - means) ** 2, axis=0, where=kept)
                freedom[chosen] += (kept.sum(axis=0) - 1) * (means != 0)
                missed[chosen] += means == 0
                gains.append(gain)
        quiet_mw = self._noise_meter.noise.of(patterns).repeat(ports)
        noise_mw, power_mw = _noise_mw(quiet_mw, scatter_mw, freedom), from_db(self._power_dbm)
        fields = sums / (counts * np.sqrt(power_mw))
        variance = noise_mw * (1 + _TOO_WEAK * missed) / (counts * power_mw)
        # A burst is found by port 0 alone, so the other ports of a missed one may have been strong.
        variance += (missed > 0) * (np.arange(len(sums)) % ports > 0) * np.mean(np.abs(fields) ** 2)
        gain = float(np.mean(gains) / np.sqrt(power_mw))
        return [Readings(fields[k::ports], variance[k::ports], gain) for k in range(ports)]

    def _record(
        self, table: Patterns, repeats: int, ports: int
    ) -> tuple[NDArray[np.complex128], float]:
        """Take one recording of `table`, whose last pattern is the reference.

        Return the readings of the other patterns, with shape (repeats, patterns × ports), and the
        amplitude of the reference. Both are in √mW.
        """
        count = (len(table) - 1) * ports
        # With symbols and order at random, what leaks from a neighbouring slot averages out.
        keys = np.frombuffer(stream("calibration order", 4 * repeats * count), "<u4")
        rows = np.argsort(keys.reshape(repeats, count), axis=1)
        symbols = balanced_symbols("calibration", repeats, count)
        sent = np.take_along_axis(symbols, rows, axis=1).ravel()
        row, port = np.divmod(rows.ravel(), ports)
        transmission = Transmission(sent, row, table, len(table) - 1, self._power_dbm, known=True)
        reception = self._play(replace(transmission, ports=port) if ports > 1 else transmission)
        quiet = reception.pilots[reception.pilots["kind"] == SlotKind.QUIET]
        self._noise_meter.add(quiet["received"], quiet["pattern"], table)
        self._count(len(sent))
        fields = np.empty((repeats, count), np.complex128)
        np.put_along_axis(fields, rows, (reception.received * sent.conj()).reshape(rows.shape), 1)
        return fields, reception.gain

    def _count(self, symbols: int) -> None:
        self._recordings += 1
        self._symbols += symbols
        self._emit(Calibrating(self._recordings, self._symbols))

    def _play(self, transmission: Transmission) -> Reception:
        for acquisition in tries(
            self._backend, transmission, 1 + self._backend.campaign.capture.retries
        ):
            if acquisition.reception:
                return acquisition.reception
            if acquisition.status is not Status.NO_SYNC:
                cause = acquisition.error or f"{acquisition.status.label}."
                self._emit(Warned(f"A recording of the calibration was rejected: {cause}"))
        if acquisition.status is Status.NO_SYNC:
            raise ReferenceTooWeak(ADVICE[Status.NO_SYNC])
        raise acquisition.error or KeepsFailing(
            "Bench",
            f"calibration keeps failing ({acquisition.status.label})",
            ADVICE[acquisition.status],
        )


def _noise_mw(quiet_mw: Real, scatter_mw: Real, freedom: Real) -> Real:
    """Return each pattern's noise: that of the quiet slots, unless its repeats clearly differ.

    Quiet slots show neither the noise that comes with the signal, nor how much interference has
    been left out. Such scatter must not be mistaken for an error of the surface's model.
    """
    if not (freedom.any() and quiet_mw.all()):
        return quiet_mw
    ratio = float(scatter_mw.sum() / (freedom @ quiet_mw))
    if abs(ratio - 1) > _SAME_NOISE + 4 / np.sqrt(freedom.sum()):
        quiet_mw = quiet_mw * ratio
    freedom = np.maximum(freedom, 1)
    own_mw = scatter_mw / freedom
    higher = own_mw > quiet_mw * (1 + 3 / np.sqrt(freedom) + 8 / freedom)
    return np.where(higher, own_mw, quiet_mw)


def _undisturbed(fields: NDArray[np.complex128]) -> NDArray[np.bool_]:
    """Mark the readings that no interference has hit, or all if they are too few to tell."""
    if len(fields) < 3:
        return np.ones(fields.shape, bool)
    errors = fields - np.median(fields.real, axis=0) - 1j * np.median(fields.imag, axis=0)
    kept, received = np.ones(fields.shape, bool), fields != 0
    if received.any():
        kept[received] = inliers(errors[received], _OUTLIER)
    return np.asarray(kept | ~kept.any(axis=0))


def _split(count: int, most: int) -> list[NDArray[np.intp]]:
    """Split 0 … count - 1 into the fewest parts of nearly equal size, none longer than `most`."""
    return np.array_split(np.arange(count), -(-count // most))
