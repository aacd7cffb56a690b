"""Estimate, without a calibration, the transmit power at which a constellation makes few errors.

Under random patterns, the fields of N elements add in power, and vary by σ. A focused pattern adds
them in amplitude, which gives

    F = √N · σ · sinc(1/S),

where the last factor is what rounding each phase to one of S states leaves. The outer ring is taken
to lie at F. This ignores the static path, so the result is good only to a few decibels.
"""

import numpy as np

from calibration.model import Patterns
from sim.common.units import to_db
from testbed.backends.hardware import HardwareBackend
from testbed.bench.limits import transmit_range
from testbed.calibrating.link_meter import LinkMeter
from testbed.checks.health_check import needed_snr
from testbed.common.levels import RELATIVE
from testbed.config.bench import BenchConfig
from testbed.config.campaign import Campaign, Modulation
from testbed.events import broadcast

# This many give σ to about 0.8 dB.
_PATTERNS, _REPEATS = 32, 256
# Error rates can be measured from about 10 dB below the power for an SER of 1e-3 to 2 dB above it.
# Both limits have a margin for the estimate of that power.
_SWEEP_FROM_DB, _SWEEP_TO_DB = -12.0, 4.0
# A place for that power within a radio's range, which leaves room to calibrate at a higher one.
_BELOW_TOP_DB = 17.0


def needed_power_dbm(
    backend: HardwareBackend, reference: Patterns, modulation: Modulation
) -> float:
    """Return the power for an SER of 1e-3. `reference` must be strong enough to be received."""
    panel, meter = backend.bench.surface.panel, LinkMeter(backend, broadcast())
    phases = [state for state in range(panel.states) if state != panel.off_state]
    states = np.random.default_rng(backend.campaign.seed).choice(
        phases, (_PATTERNS, panel.elements)
    )
    readings = meter.fields(Patterns.passive(states), reference, _REPEATS)
    noise = float(np.mean(readings.variance))
    spread = max(float(np.var(readings.fields, ddof=1)) - noise, noise / 4)
    focused = panel.elements * spread * float(np.sinc(1 / max(len(phases), 2))) ** 2
    # Each further antenna adds about as much as the first.
    focused *= backend.campaign.antennas
    noise_mw = meter.noise_per_hz.floor_mw * backend.campaign.signal.symbol_rate_hz
    return to_db(needed_snr(modulation) * noise_mw / focused)


def sweep_advice(config: BenchConfig, campaign: Campaign, needed_dbm: float) -> str:
    """Return what to change if no power of a radio's sweep can be measured, or else nothing."""
    if any(_SWEEP_FROM_DB < each - needed_dbm < _SWEEP_TO_DB for each in campaign.sweep.power_dbm):
        return ""
    more_db = round(needed_dbm - transmit_range(config, campaign)[1] + _BELOW_TOP_DB)
    more_db *= abs(more_db) > _BELOW_TOP_DB / 2
    relative = config.levels.transmit == RELATIVE
    top = round(needed_dbm) - more_db * relative
    advice = f"Set sweep.power_dbm = {[top - 6, top - 4, top - 2, top]}"
    if not more_db:
        return f"{advice}."
    way, again = (
        "raise" if more_db > 0 else "lower",
        " Measure its full scale again." * (not relative),
    )
    return f"{advice}, and {way} {config.gain_key('generator')} by {abs(more_db)} dB.{again}"
