"""Test each device and cable of a bench in turn, and say how to fix what fails."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field

import numpy as np

from calibration.measure import ReferenceTooWeak
from calibration.model import Patterns
from drivers.errors import DeviceError, NoTrigger
from drivers.protocols import ClockedSurface, TimedSurface
from sim.common.units import to_db
from testbed.analysis import summaries
from testbed.analysis.diagnosis.health import Health
from testbed.analysis.diagnosis.ranking import NAMED_DB
from testbed.backends.clocked import ClockedBackend, lag_in_words
from testbed.backends.hardware import HardwareBackend
from testbed.backends.stepped import SteppedBackend
from testbed.backends.timed import TimedBackend
from testbed.bench import opening
from testbed.bench.connect import BenchLike, config_of, connect
from testbed.bench.driver_call import OpenDevices
from testbed.bench.limits import check_sweep, check_transmission
from testbed.calibrating.level_meter import BURST_SYMBOLS, Level, LevelMeter
from testbed.calibrating.link_meter import LinkMeter
from testbed.checks import board_check, vna_check
from testbed.checks.health_check import measure_health
from testbed.checks.needed_power import needed_power_dbm, sweep_advice
from testbed.checks.port_check import check_each_port
from testbed.common.display import ShownInNotebooks
from testbed.config import toml_io
from testbed.config.bench import BenchConfig
from testbed.config.campaign import Campaign
from testbed.control import Control
from testbed.events import Listener, broadcast
from testbed.sequencer.run import CampaignLike, bench_for, campaign_of
from testbed.sequencer.start import start_backend

# Three readings of each pattern give a median that one spoilt reading cannot move.
_PATTERNS, _READINGS = 8, 3
# The range of eight Gaussian values is about 3σ, so noise alone stays far below this.
_SIGMAS = 8
# The RMS field of a random pattern is at most this many standard deviations of the amplitude, with
# a margin for the few patterns that are read.
_SPREADS = 3.0


@dataclass(frozen=True)
class Finding(ShownInNotebooks):
    """The result of one test of a bench.

    Attributes:
        check: What was tested, such as "marker cable".
        passed: Whether it is in order.
        detail: What was seen, in words.
        fix: What to try if the test failed.
        health: The noise spectrum, and every impairment with its cost. Only the finding whose
            `check` is "noise" has it.
    """

    check: str
    passed: bool
    detail: str
    fix: str = ""
    health: Health | None = field(default=None, repr=False)


class FindingList(list[Finding], ShownInNotebooks):
    """A list of findings, which a notebook shows as one table."""


def check(
    campaign: CampaignLike = None,
    bench: BenchLike = None,
    *,
    listeners: Iterable[Listener] = (),
    control: Control | None = None,
) -> list[Finding]:
    """Test the bench's devices, cables, signal level and health.

    It transmits briefly at the campaign's calibration power, with the amplifiers off. A test that
    depends on one that failed is left out.

    Args:
        campaign: A `Campaign`, the path of a campaign file, or None for the built-in campaign.
        bench: A connected `Bench`, a `BenchConfig`, the path of a bench file, or None for the
            built-in virtual bench.
        listeners: Functions that are called with each event of `testbed.events`.
        control: Lets another thread pause or stop the work.

    Returns:
        One finding for each test, in order. A device that fails gives a finding, not an exception.

    Raises:
        InputError: If a file is wrong, or transmitting would break one of the bench's limits.
        Stopped: If the work was stopped.
    """
    bench = bench_for(campaign, bench)
    asked = campaign_of(campaign, bench)
    changes = {
        "modulation": {"mode": "passive", "scheme": "apsk", "rings": "2", "psk": 1},
        "sweep": {"power_dbm": [asked.calibration_power_dbm]},
        "capture": {"retries": 2},
    }
    campaign = toml_io.changed(asked, changes)
    config = config_of(bench)
    if config.has_link:
        check_transmission(config, campaign, campaign.calibration_power_dbm, None)
    if config.vna:
        check_sweep(config, vna_check.sweep_for(asked))
    findings = FindingList()
    with ExitStack() as stack:
        try:
            devices = stack.enter_context(connect(bench))
        except DeviceError as error:
            return FindingList(_who_answers(config, error))
        findings += [Finding(role, True, str(d.identity)) for role, d in devices.devices.items()]
        findings += [Finding(*each) for each in board_check.read_back(devices)]
        try:
            emit, control = broadcast(*listeners), control or Control()
            if config.vna:
                for name, passed, detail, fix in vna_check.check_vna(devices, asked, emit, control):
                    findings.append(Finding("VNA " * config.has_link + name, passed, detail, fix))
            if config.has_link:
                backend = stack.enter_context(start_backend(devices, campaign, None, emit, control))
                findings.extend(_walk(backend, asked))
        except NoTrigger as error:
            findings.append(Finding("trigger cable", False, error.cause, error.advice))
        except ReferenceTooWeak:
            detail = "the signal is too weak, or too disturbed, to receive a frame"
            findings.append(Finding("noise", False, detail, "Raise calibration.power_dbm."))
        except DeviceError as error:
            findings.append(Finding(error.device, False, error.cause, error.advice))
    return findings


def _who_answers(config: BenchConfig, first: DeviceError) -> list[Finding]:
    """After one device has failed, try the instruments too, so that all faults are seen at once."""
    findings = [Finding(first.device, False, first.cause, first.advice)]
    if config.emulated or "in use" in first.cause:
        return findings
    for role, settings in config.instruments.items():
        if settings.resource not in first.device:
            try:
                with OpenDevices() as opened:
                    device = opening.instrument_call(role, settings).open(opened)
                    findings.append(Finding(role, True, str(device.identity)))
            except DeviceError as error:
                findings.append(Finding(error.device, False, error.cause, error.advice))
    return findings


def _walk(backend: HardwareBackend, asked: Campaign) -> Iterator[Finding]:
    """Run the tests that need a signal, each after those that it depends on."""
    bench, campaign = backend.bench, backend.campaign
    if bench.config.receiver.shared_reference:
        locked = bench.analyser.reference_locked()
        yield _finding(
            "reference",
            locked,
            f"the analyser is {'' if locked else 'not '}locked to the external reference",
            "Connect the generator's 10 MHz output to the analyser's reference input.",
        )
        if not locked:
            return

    panel, meter = bench.surface.panel, LevelMeter(backend, campaign.calibration_power_dbm)
    rng = np.random.default_rng(campaign.seed)
    patterns = Patterns.passive(rng.integers(panel.states, size=(_PATTERNS, panel.elements)))
    # Each is read several times, to see how much the level varies without the surface.
    levels = [meter.read(patterns[row]) for row in range(_PATTERNS) for _ in range(_READINGS)]
    if not (bench.config.transmitter.is_radio or bench.config.receiver.is_radio):
        yield _trigger(backend)
    needed = []
    if backend.timing == "clocked" and isinstance(bench.surface, ClockedSurface):
        needed.append(_marker(bench.surface, meter, patterns[0], isinstance(backend, TimedBackend)))
        yield needed[0]

    best = max(levels, key=lambda level: level.signal_mw)
    snr_db = to_db(best.signal_mw) - to_db(best.noise_mw)
    received = bench.config.levels.received
    yield _finding(
        "level",
        best.found,
        f"{received(best.signal_dbm)} received, {snr_db:.0f} dB over the noise, "
        f"{best.frequency_offset_hz:+.0f} Hz off"
        if best.found
        else f"no signal above the noise of {received(to_db(best.noise_mw), 0)}",
        "Check the antennas, their cables and frequency_hz, or raise calibration.power_dbm.",
    )
    if best.found:
        needed += [_headroom(backend, levels), _surface(levels)]
        yield from needed[-2:]
        if all(finding.passed for finding in needed) and bench.config.surface.frames:
            link = LinkMeter(backend, broadcast())
            link.shorten_bursts(patterns)
            for result in board_check.over_the_air(link, bench, campaign.seed):
                needed.append(Finding(*result))
                yield needed[-1]
        if all(finding.passed for finding in needed):
            reference = patterns[levels.index(best) // _READINGS]
            health = measure_health(backend, reference, asked.modulation)
            yield from _timing(backend)
            yield from _health(health)
            if campaign.antennas > 1:
                yield from (Finding(*each) for each in check_each_port(backend, reference))
            if bench.config.transmitter.is_radio and not asked.modulation.amplified:
                yield _sweep(backend, reference, asked)


def _trigger(backend: HardwareBackend) -> Finding:
    recorder = backend.recorder
    if error := recorder.missing_trigger:
        fix = f"{error.advice} If there is none, set analyser.triggered = false."
        return Finding("trigger cable", False, error.cause, fix)
    if recorder.triggered and not recorder.lead_s:
        return Finding("trigger cable", True, "the marker triggers the analyser")
    when = f", up to {1e3 * recorder.latest_s:.3g} ms into its recording" * bool(recorder.latest_s)
    return Finding("trigger cable", True, f"not relied on: each frame is searched for{when}")


def _timing(backend: HardwareBackend) -> Iterator[Finding]:
    if isinstance(backend, ClockedBackend) and backend.lags:
        yield _finding(
            "pattern lag",
            len(set(backend.lags)) == 1,
            lag_in_words(backend.lags),
            "Shorten or terminate the marker cable, or lower signal.symbol_rate_hz.",
        )
    if isinstance(backend, SteppedBackend) and backend.latency_s is not None:
        detail = f"each pattern is held {1e3 * backend.latency_s:.2g} ms longer, for the generator"
        yield Finding("latency", True, detail)


def _health(health: Health) -> Iterator[Finding]:
    floor = (
        f"the floor is {health.floor_dbm_hz:.1f} {health.unit}/Hz" if health.spectrum_hz else "none"
    )
    yield Finding("noise", True, floor, health=health)
    for each in health.impairments:
        detail = f"{summaries.cost(each)}: {each.finding}"
        yield Finding(each.name, each.cost_db <= NAMED_DB, detail, each.cure)


def _sweep(backend: HardwareBackend, reference: Patterns, asked: Campaign) -> Finding:
    """Test whether the sweep suits a radio, whose levels no link budget could foretell."""
    config, powers = backend.bench.config, asked.sweep.power_dbm
    needed_dbm = needed_power_dbm(backend, reference, asked.modulation)
    if not np.isfinite(needed_dbm):
        return Finding("sweep", True, "there is no noise, so any power will do")
    detail = (
        f"an SER of 1e-3 needs roughly {needed_dbm:.0f} {config.levels.transmit}; the sweep goes "
        f"from {min(powers):g} to {max(powers):g}"
    )
    fix = sweep_advice(config, asked, needed_dbm)
    return Finding("sweep", not fix, detail, fix)


def _marker(surface: ClockedSurface, meter: LevelMeter, pattern: Patterns, timed: bool) -> Finding:
    surface.load_table(pattern.states, pattern.amplifiers)
    surface.load_sequence(np.zeros(1, dtype=np.uint16))
    if timed and isinstance(surface, TimedSurface):
        period_s = 1 / surface.clocking.max_rate_hz
        meter.read(pattern, before=lambda: surface.arm_timed(period_s, 0.0, 1))
        started = bool(surface.disarm())
        return _finding(
            "marker cable",
            started,
            f"the radio's pin {'starts' if started else 'does not start'} the controller's timer",
            "Connect the pin that the option marker_pin names to the controller's start input.",
        )
    meter.read(pattern, before=surface.arm)
    edges, sent = surface.disarm(), len(meter.burst)
    return _finding(
        "marker cable",
        edges == sent,
        f"the controller counted {edges} of {sent} edges",
        "Connect the generator's marker output to the controller; if some edges arrive, "
        "shorten or terminate the cable, or lower signal.symbol_rate_hz.",
    )


def _headroom(backend: HardwareBackend, levels: list[Level]) -> Finding:
    """Test whether a focused pattern would overload the analyser.

    The reflections of N elements add in power under a random pattern and in amplitude under a
    focused one, which can therefore be N times as strong. What does not vary from one pattern to
    the next is the static path, which gains nothing.
    """
    bench, now = backend.bench, backend.recorder.range
    unit = bench.config.levels.receive
    lowered = f"; the range is lowered to {now.level_dbm:g} {unit} for less noise" * bool(
        now.lowered_db
    )
    amplitudes, gain = (
        np.sqrt([each.signal_mw for each in levels]),
        bench.surface.panel.elements**0.5,
    )
    focused = min(gain * amplitudes.max(), amplitudes.max() + gain * _SPREADS * amplitudes.std())
    spare_db = bench.config.receiver.range_dbm - 2 * to_db(float(focused))
    cure = "Raise analyser.max_level_dbm"
    if bench.config.receiver.is_radio:
        cure = f"Lower {bench.config.gain_key('analyser')}"
    return _finding(
        "headroom",
        spare_db > 0,
        f"about {spare_db:.0f} dB below the analyser's range with the surface focused, "
        f"before any amplifier gain{lowered}",
        f"{cure} by {3 - spare_db:.0f} dB, or lower the power.",
    )


def _surface(levels: list[Level]) -> Finding:
    """Test whether the level differs more between patterns than between repeats of one."""
    amplitudes = np.sqrt([level.signal_mw for level in levels]).reshape(-1, _READINGS)
    # Medians, since a gap or a burst of interference spoils a reading now and then.
    steps = np.median(np.abs(np.diff(amplitudes))) / 0.6745
    scatter = np.sqrt(steps**2 / 2 + levels[-1].noise_mw / BURST_SYMBOLS / 2)
    means = np.median(amplitudes, axis=1)
    changes = bool(np.ptp(means) > _SIGMAS * scatter / np.sqrt(2))
    span = f"{_PATTERNS} random patterns span {20 * np.log10(means.max() / means.min()):.1f} dB"
    return _finding(
        "surface",
        changes,
        span if changes else f"{span}, which noise alone can explain",
        "The surface does not change the signal. Check its supply and ribbon cables, and aim "
        "both antennas at it.",
    )


def _finding(check: str, passed: bool, detail: str, fix: str) -> Finding:
    return Finding(check, passed, detail, "" if passed else fix)
