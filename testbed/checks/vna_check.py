"""Test a bench's network analyser, and prove over the air that the surface switches."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from calibration.model import Patterns
from drivers.protocols import Sweep
from sim.common.units import to_db
from testbed.backends.clocked_sweeps import EdgesLost
from testbed.backends.sweeps import ReverseSweep, Sweeps, start_sweeps
from testbed.bench.devices import Bench
from testbed.calibrating.vna_meter import VnaMeter
from testbed.checks.board_check import Result, over_the_air
from testbed.config.campaign import Campaign
from testbed.control import Control
from testbed.events import Listener

# Each pattern is read three times in a row, and all of that twice.
_ROUNDS, _PATTERNS, _READINGS = 2, 16, 3
_IF_BANDWIDTH_HZ = 300.0
# Each test is a ratio of two variances with at least 30 degrees of freedom each. Noise alone makes
# such a ratio this large less than once in a million checks.
_SIGNIFICANT = 7.0
# A reading that is this far off, against the differences between patterns, spoils no calibration.
_UNSETTLED_DB = -35.0


def sweep_for(campaign: Campaign) -> Sweep:
    """Return the sweep of the check, which stays at the campaign's frequency."""
    frequency_hz = campaign.frequency_hz
    bandwidth_hz = min(campaign.calibration.if_bandwidth_hz, _IF_BANDWIDTH_HZ)
    return Sweep(frequency_hz, frequency_hz, 1, bandwidth_hz, campaign.calibration_power_dbm)


def check_vna(bench: Bench, campaign: Campaign, emit: Listener, control: Control) -> list[Result]:
    """Run the tests, each after those that it depends on, with the amplifiers off."""
    results: list[Result] = []
    try:
        with start_sweeps(
            bench, sweep_for(campaign), emit, control, retries=2, progress=False
        ) as sweeps:
            results += _setup(sweeps)
            results += _signal(sweeps, np.random.default_rng(campaign.seed))
            if not bench.config.has_link and all(passed for _, passed, _, _ in results):
                results += over_the_air(VnaMeter(sweeps), bench, campaign.seed)
    except ReverseSweep as error:
        results.append(("port 2", False, error.cause, error.advice))
    except EdgesLost as error:
        results.append(("marker cable", False, error.cause, error.advice))
    return results


def _setup(sweeps: Sweeps) -> Iterator[Result]:
    allowed = "it sends power too, which vna.allow_reverse_sweep allows"
    yield "port 2", True, allowed if sweeps.drives_port_2 else "it only receives", ""
    details = {
        "off": "the VNA's own calibration is off, so S21 includes its cables",
        "unknown": "the VNA does not say which calibration of its own is in force",
    }
    kept = f"the VNA's own calibration stays in force: {sweeps.correction}"
    yield "correction", True, details.get(sweeps.correction, kept), ""


def _signal(sweeps: Sweeps, rng: np.random.Generator) -> Iterator[Result]:
    panel = sweeps.bench.surface.panel
    states = rng.integers(panel.states, size=(_PATTERNS, panel.elements))
    patterns = Patterns.passive(np.tile(states.repeat(_READINGS, axis=0), (_ROUNDS, 1)))
    s21 = sweeps.measure(patterns).astype(np.complex128).reshape(_ROUNDS, _PATTERNS, _READINGS)
    if sweeps.clocked:
        yield "marker cable", True, "the controller counted one edge for each point", ""

    first, second, third = s21.transpose(2, 0, 1)
    signal, noise = _power(third), _power(third - second) / 2
    found = signal > _SIGNIFICANT * noise
    snr = f", {to_db(signal / noise):.0f} dB over the noise" if noise else ""
    yield (
        "level",
        found,
        f"S21 is {to_db(signal):.1f} dB{snr} at an IF bandwidth of "
        f"{sweeps.sweep.if_bandwidth_hz:g} Hz"
        if found
        else f"S21 does not rise above the noise of {to_db(noise):.0f} dB",
        "Check the antennas, their cables and frequency_hz, or raise calibration.power_dbm."
        * (not found),
    )
    if not found:
        return

    # The same pattern in another round differs by noise and drift, but not by the surface.
    change, scatter = _power(third - third.mean()), _power(third[0] - third[1]) / 2
    switches = change > _SIGNIFICANT * scatter
    share = (
        f"{_PATTERNS} random patterns change S21 by {100 * np.sqrt(change / signal):.3g} % (RMS)"
    )
    yield (
        "surface",
        switches,
        share if switches else f"{share}, which noise and drift alone can explain",
        "The surface does not change the signal. Check its supply and ribbon cables, aim both "
        "antennas at it, and choose a frequency_hz within its band." * (not switches),
    )
    if not switches:
        return

    early = _power(first - third) / 2
    settled = early <= _SIGNIFICANT * noise or to_db(early / change) < _UNSETTLED_DB
    yield (
        "settling",
        settled,
        f"the first reading of a pattern {'agrees with' if settled else 'differs from'} later ones",
        "The surface is still changing when the VNA measures. Raise surface.settle_s, and see that "
        "the board latches a pattern before it acknowledges it." * (not settled),
    )


def _power(values: NDArray[np.complex128]) -> float:
    return float(np.mean(np.abs(values) ** 2))
