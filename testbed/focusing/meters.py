"""Switch a bench on, and give the meter of its VNA or of its link."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from calibration.measure import Readings
from calibration.model import Patterns
from drivers.protocols import Sweep
from sim.common.arrays import Real
from testbed.backends.sweeps import start_sweeps
from testbed.bench.devices import Bench
from testbed.calibrating.level_meter import BURST_SYMBOLS
from testbed.calibrating.link_meter import LinkMeter
from testbed.calibrating.meter import Meter
from testbed.calibrating.vna_meter import VnaMeter
from testbed.calibrating.with_vna import uses_vna
from testbed.config.bench import BenchConfig
from testbed.config.campaign import Campaign
from testbed.control import Control
from testbed.events import Calibrating, Event, Listener
from testbed.radio.estimators.noise import Noise
from testbed.radio.transmit.bursts import LONGEST_BODY
from testbed.sequencer.start import start_backend

# A stepped burst is found reliably if its energy is this many times the noise of one symbol.
_FINDABLE = 40.0
_LEVEL_PATTERNS = 4


def one_point(campaign: Campaign) -> Sweep:
    hertz, power_dbm = campaign.frequency_hz, float(campaign.calibration_power_dbm)
    return Sweep(hertz, hertz, 1, campaign.calibration.if_bandwidth_hz, power_dbm)


def relative_to(campaign: Campaign, config: BenchConfig) -> str:
    if uses_vna(campaign, config):
        return "the VNA's S21: the power at port 2 over that from port 1"
    levels = config.levels
    text = (
        f"the received power over the {levels.sent(campaign.calibration_power_dbm)} that was sent"
    )
    return text + f", in {levels}, so only differences are meaningful" * levels.relative


class TimedMeter:
    """A `Meter` that adds up how long another one transmits."""

    def __init__(self, meter: Meter, power_symbols: int, stepped: bool) -> None:
        self._meter, self._power_symbols = meter, power_symbols
        self.faintest = _FINDABLE / LONGEST_BODY * stepped
        self.least_repeats, self.air_s = meter.least_repeats, 0.0

    @property
    def symbol_s(self) -> float:
        return self._meter.symbol_s

    @property
    def noise_per_hz(self) -> Noise:
        return self._meter.noise_per_hz

    @property
    def phase_noise_rad(self) -> float:
        return self._meter.phase_noise_rad

    def fields(self, patterns: Patterns, reference: Patterns, repeats: int) -> Readings:
        self.air_s += len(patterns) * max(repeats, self.least_repeats) * self.symbol_s
        return self._meter.fields(patterns, reference, repeats)

    def gains(self, patterns: Patterns) -> Real:
        self.air_s += len(patterns) * self._power_symbols * self.symbol_s
        return self._meter.gains(patterns)


@contextmanager
def start_meter(
    campaign: Campaign, bench: Bench, emit: Listener, control: Control
) -> Iterator[TimedMeter]:
    """Switch the bench on, and yield the meter of its VNA or of its link."""
    amplified, retries = campaign.modulation.amplified, campaign.capture.retries

    def in_sweeps(event: Event) -> None:
        # A search cannot know how many sweeps are still to come.
        emit(
            replace(event, planned_sweeps=event.captures)
            if isinstance(event, Calibrating)
            else event
        )

    if uses_vna(campaign, bench.config):
        with start_sweeps(
            bench, one_point(campaign), in_sweeps, control, amplified=amplified, retries=retries
        ) as sweeps:
            yield TimedMeter(VnaMeter(sweeps), 1, stepped=False)
        return
    with start_backend(bench, campaign, None, emit, control) as backend:
        meter, panel = LinkMeter(backend, emit), bench.surface.panel
        shape = _LEVEL_PATTERNS, panel.elements
        states = np.random.default_rng(campaign.seed).integers(panel.states, size=shape)
        meter.shorten_bursts(Patterns(states.astype(np.uint8), np.full(shape, amplified)))
        yield TimedMeter(meter, BURST_SYMBOLS, backend.timing == "stepped")
