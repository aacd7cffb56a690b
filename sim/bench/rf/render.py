"""Compute the IQ samples that an analyser records, from what was sent and latched meanwhile.

At each of the analyser's sample times t::

    r(t) = s(t) · F(t) · exp(j·(2π·Δf·t + φ(t))) + noise + interferers

Here s is the generator's output in √mW, Δf the carrier offset and φ the phase noise. F is the field
of the latched pattern (see `scene`), which settles exponentially after each change. The defects of
the two radios (see `front_ends`) act on s and on r.
"""

import math
from bisect import bisect_right
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from sim.bench.rf import front_ends, interferers
from sim.bench.rf.dispersion import DEFAULT_HZ
from sim.bench.rf.scene import Scene
from sim.bench.settings import VirtualSettings
from sim.common.units import from_db

# The interpolation filter: a sinc with a Kaiser window (β = 7), tabulated for 512 fractional
# delays.
_TAPS = 12
_PHASES = 512
_OFFSETS = np.arange(_TAPS) - (_TAPS // 2 - 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
_KERNEL = np.sinc(_OFFSETS) * np.i0(7 * np.sqrt(1 - (2 * _OFFSETS / _TAPS) ** 2))
_KERNEL = (_KERNEL / _KERNEL.sum(axis=1, keepdims=True)).astype(np.complex64)
_CHUNK = 2048  # Samples interpolated at a time, so that the work fits in the processor's cache.
_PHASE_NOISE_CORNER_HZ = 1e3
_STRETCH, _STRETCH_RATE_HZ, _WHITE = 250_000, 10e3, 1 << 21


@dataclass
class Emission:
    """What the generator puts out from `start_s` to `stop_s`."""

    samples: NDArray[np.complex64]
    """In √mW."""
    rate_hz: float
    frequency_hz: float
    repeats: bool
    origin_s: float
    """When the first sample was played."""
    start_s: float = -math.inf
    stop_s: float = math.inf
    antenna: int = 0

    @cached_property
    def peak(self) -> float:
        return float(np.abs(self.samples).max())

    @cached_property
    def padded(self) -> NDArray[np.complex64]:
        """The samples with room for the filter. A stream needs them again for every piece."""
        edges = (_TAPS // 2 - 1, _TAPS // 2 + 1)
        return np.pad(self.samples, edges, "wrap" if self.repeats else "constant")


@dataclass
class History:
    """A log of the surface's and the generator's changes during a recording.

    The lists of patterns and of power each start with the state before the recording.
    """

    latch_times_s: list[float]
    patterns: list[bytes]
    """One byte for each element: the state in bits 0-6, the amplifier's enable in bit 7."""
    power_times_s: list[float]
    powered: list[NDArray[np.bool_]]
    """The amplifiers that have power, and whose enable lines outside the board are on."""
    emissions: list[Emission] = field(default_factory=list)

    def between(self, from_s: float, to_s: float = math.inf) -> "History":
        """Return a copy of what was in force between two times. The log must be in order."""
        latches, powers = (
            slice(bisect_right(times_s, from_s) - 1, bisect_right(times_s, to_s))
            for times_s in (self.latch_times_s, self.power_times_s)
        )
        return History(
            [-math.inf, *self.latch_times_s[latches][1:]],
            self.patterns[latches],
            [-math.inf, *self.power_times_s[powers][1:]],
            self.powered[powers],
            [e for e in self.emissions if e.start_s <= to_s and e.stop_s > max(from_s, e.start_s)],
        )


class StreamNoise:
    """The random processes of a stream that is rendered piece by piece, in real time.

    One long stretch of phase noise is drawn and then repeated, with its ends made to meet. Drawing
    every sample's noise afresh would be too slow, so each piece adds two random cuts of one draw.
    """

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self.seed = int(rng.integers(2**32))
        self._drawn: tuple[VirtualSettings, NDArray[np.float64]] | None = None
        self._white = np.zeros(0, np.complex64)

    def white(self, count: int) -> NDArray[np.complex64]:
        """Return noise with a variance of 1 in each of I and Q."""
        if len(self._white) < 8 * count:
            self._white = _white(max(_WHITE, 8 * count), self._rng) * np.float32(math.sqrt(0.5))
        first, second = self._rng.integers(len(self._white) - count, size=2)
        turn = np.complex64(np.exp(2j * np.pi * self._rng.random()))
        return (
            self._white[first : first + count] * turn + self._white[second : second + count][::-1]
        )

    def phase(self, times_s: NDArray[np.float64], settings: VirtualSettings) -> NDArray[np.float64]:
        if self._drawn is None or self._drawn[0] is not settings:
            window = Window(0.0, _STRETCH_RATE_HZ, _STRETCH + 1, 0.0)
            drawn = _phase_noise(window, settings, self._rng)
            self._drawn = settings, drawn - np.linspace(0, drawn[-1] - drawn[0], len(drawn))
        position = times_s * _STRETCH_RATE_HZ
        knots = np.arange(math.floor(position[0]), math.floor(position[-1]) + 2)
        return np.asarray(np.interp(position, knots, self._drawn[1][knots % _STRETCH]))


@dataclass(frozen=True)
class Window:
    """When, at what rate and at what frequency the analyser takes its samples."""

    start_s: float
    rate_hz: float
    samples: int
    frequency_hz: float
    full_scale: float = math.inf
    """The largest amplitude that the converter takes, in √mW."""
    stream: StreamNoise | None = None
    """Given for a piece of a stream, which began at `start_s` with the sample 0."""
    first_sample: int = 0


def sample_step_s(rate_hz: float, settings: VirtualSettings) -> float:
    """Return the analyser's time from one sample to the next, by the generator's clock."""
    slow_ppm = settings.clock_offset_ppm - settings.reference_error_ppm
    return 1 / (rate_hz * (1 + 1e-6 * slow_ppm))


def render(
    history: History,
    window: Window,
    scene: Scene,
    settings: VirtualSettings,
    rng: np.random.Generator,
) -> NDArray[np.complex64]:
    """Return the recording in √mW, as it leaves the analyser's converter."""
    stream, first_s = window.stream, window.start_s - settings.delay_s
    first_s -= 0.0 if stream else rng.normal(0, settings.jitter_s)
    numbers = np.arange(window.first_sample, window.first_sample + window.samples)
    times_s = first_s + sample_step_s(window.rate_hz, settings) * numbers
    antennas = sorted({each.antenna for each in history.emissions})
    changes_s, by_antenna, noise_mw_hz = _surface(history, scene, antennas)
    # How many samples follow each change. There are far fewer changes than samples to search for.
    counts = np.diff(np.searchsorted(times_s, changes_s), append=window.samples)

    noise = stream.white(window.samples) if stream else _white(window.samples, rng)
    noise *= np.sqrt(noise_mw_hz * window.rate_hz / 2).astype(np.float32).repeat(counts)
    phase = stream.phase(times_s, settings) if stream else _phase_noise(window, settings, rng)
    change = np.arange(len(counts), dtype=np.int32).repeat(counts)
    offset_hz = 0.0
    for emission in history.emissions:
        carrier_hz = emission.frequency_hz * (1 + 1e-6 * settings.reference_error_ppm)
        offset_hz = carrier_hz - window.frequency_hz + settings.frequency_offset_hz
        during = _samples_during(emission, times_s)
        if abs(offset_hz) > window.rate_hz / 2 or during.start >= during.stop:
            continue
        now_s, last, fields = times_s[during], change[during], by_antenna[emission.antenna]
        reflected = fields.astype(np.complex64)[last]
        if settings.settle_s and changes_s[last[-1]] > now_s[0] - 50 * settings.settle_s:
            since = np.minimum((now_s - changes_s[last]) / settings.settle_s, 50)
            excess = _still_to_settle(changes_s, fields, settings.settle_s).astype(np.complex64)
            reflected += excess[last] * np.exp(-since.astype(np.float32))
        carrier = _phasor(phase[during] / (2 * np.pi) + offset_hz * (now_s - first_s))
        sent = front_ends.transmitted(
            _interpolate(emission, now_s), emission.peak, settings, scene.generator_phasors
        )
        noise[during] += sent * reflected * carrier
        if settings.signal_noise_db is not None and sent.any():
            level_mw = from_db(settings.signal_noise_db + settings.noise_dbm_hz) * window.rate_hz
            extra = rng.normal(0, math.sqrt(level_mw / 2), 2 * len(sent)).view(np.complex128)
            noise[during] += extra * sent / np.abs(sent).max()
    spur_hz = offset_hz + settings.spur_offset_hz
    if settings.spur_dbm is not None and abs(spur_hz) < window.rate_hz / 2:
        spur_rng = np.random.default_rng(stream.seed) if stream else rng
        noise += interferers.spur(times_s, spur_hz, settings.spur_dbm, spur_rng)
    if settings.wifi_dbm_hz is not None:
        sample_mw = from_db(settings.wifi_dbm_hz) * window.rate_hz
        noise += interferers.wifi(
            times_s, sample_mw, settings.wifi_duty, settings.wifi_packet_s, rng
        )
    return front_ends.digitised(
        noise, window.rate_hz, window.full_scale, settings, scene.analyser_phasors
    )


def _white(count: int, rng: np.random.Generator) -> NDArray[np.complex64]:
    return rng.standard_normal(2 * count, dtype=np.float32).view(np.complex64)


def _surface(
    history: History, scene: Scene, antennas: list[int]
) -> tuple[NDArray[np.float64], dict[int, NDArray[np.complex128]], NDArray[np.float64]]:
    """Return when the surface changed, and after each change the antennas' fields and the noise."""
    carrier_hz = history.emissions[-1].frequency_hz if history.emissions else DEFAULT_HZ
    if len(history.patterns) == len(history.powered) == 1:
        codes = np.frombuffer(history.patterns[0], np.uint8)[None]
        held = codes & np.uint8(0x7F), (codes >= 0x80) & history.powered[0]
        fields = {each: scene.field(*held, carrier_hz, each) for each in antennas}
        return np.array([-math.inf]), fields, scene.noise_mw_hz(*held)
    distinct: dict[bytes, int] = {}
    rows = np.array([distinct.setdefault(pattern, len(distinct)) for pattern in history.patterns])
    table = np.frombuffer(b"".join(distinct), dtype=np.uint8).reshape(len(distinct), -1)
    order = np.argsort(history.latch_times_s, kind="stable")
    latches_s = np.array(history.latch_times_s)[order]
    changes_s = np.union1d(latches_s, history.power_times_s)
    row = rows[order][np.searchsorted(latches_s, changes_s, "right") - 1]
    power = np.searchsorted(history.power_times_s, changes_s, "right") - 1

    pairs, which = np.unique(power * len(table) + row, return_inverse=True)
    codes = table[pairs % len(table)]
    amplifiers = (codes >= 0x80) & np.array(history.powered)[pairs // len(table)]
    states = codes & np.uint8(0x7F)
    return (
        changes_s,
        {each: scene.field(states, amplifiers, carrier_hz, each)[which] for each in antennas},
        scene.noise_mw_hz(states, amplifiers)[which],
    )


def _still_to_settle(
    changes_s: NDArray[np.float64], fields: NDArray[np.complex128], settle_s: float
) -> NDArray[np.complex128]:
    """Return how far the field is from its new value at the instant of each change."""
    excess = -np.diff(fields, prepend=fields[0])
    if settle_s:
        left = np.exp(-np.diff(changes_s) / settle_s)
        for index in np.flatnonzero(left > 1e-6):
            excess[index + 1] += excess[index] * left[index]
    return excess


def _phase_noise(
    window: Window, settings: VirtualSettings, rng: np.random.Generator
) -> NDArray[np.float64]:
    """Draw the carrier's phase at each sample, in radians: jitter, drift and a random start.

    Values are drawn at twice the corner frequency, and joined by straight lines. That keeps 2/3 of
    the jitter's variance (the mean of u² + (1 − u)² for u from 0 to 1), hence the factor 1.5.
    """
    knot_hz = 2 * _PHASE_NOISE_CORNER_HZ
    position = np.arange(window.samples) * (knot_hz / window.rate_hz)
    count = int(position[-1]) + 2
    knots = rng.normal(0, settings.phase_noise_deg * math.sqrt(1.5), count)
    knots += np.cumsum(rng.normal(0, settings.phase_drift_deg / math.sqrt(knot_hz), count))
    knots += rng.uniform(0, 360) * settings.random_phase
    phase = np.asarray(np.interp(position, np.arange(count), np.radians(knots)))
    if (dbc_hz := settings.oscillator_dbc_hz) is not None:
        phase += front_ends.oscillator_phase(window.samples, window.rate_hz, dbc_hz, rng)
    return phase


def _samples_during(emission: Emission, times_s: NDArray[np.float64]) -> slice:
    """Return the samples of the recording during which the emission is playing."""
    stop_s = emission.stop_s
    if not emission.repeats:
        stop_s = min(stop_s, emission.origin_s + len(emission.samples) / emission.rate_hz)
    return slice(*np.searchsorted(times_s, [max(emission.start_s, emission.origin_s), stop_s]))


def _interpolate(emission: Emission, times_s: NDArray[np.float64]) -> NDArray[np.complex64]:
    """Return the band-limited waveform at times that lie between its samples."""
    if len(emission.samples) == 1:
        return emission.samples.repeat(len(times_s))
    position = (times_s - emission.origin_s) * emission.rate_hz
    whole = position.astype(np.intp)
    phases = np.rint((position - whole) * _PHASES).astype(np.intp)
    whole %= len(emission.samples)
    windows = sliding_window_view(emission.padded, _TAPS)
    sent = np.empty(len(times_s), np.complex64)
    for start in range(0, len(sent), _CHUNK):
        part = slice(start, start + _CHUNK)
        sent[part] = np.einsum("nk,nk->n", windows[whole[part]], _KERNEL.take(phases[part], 0))
    return sent


def _phasor(cycles: NDArray[np.float64]) -> NDArray[np.complex64]:
    """Return exp(2πj·cycles) in single precision, dropping whole cycles first for accuracy."""
    angle = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    return np.asarray(np.cos(angle) + 1j * np.sin(angle))
